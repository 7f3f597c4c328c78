//! A device's end of its metering: it gives the clock and the history, and takes the samples.

use std::time::Duration;

use meterhop_engine::{Input, pairing_in};
use meterhop_health::{Loss, codes};
use meterhop_metering::{
    LocalCalendar, MeterSettings, Metering, Outcome, SampleTime, SharedMetering, Tally,
};
use meterhop_obis::{ReadFailure, Readout};
use meterhop_store::{Edit, Store, StoreError, StoredSample};

use super::EndDevice;
use crate::Moment;
use crate::write_buffer::WriteBuffer;

const STATE: &str = "metering";
/// The counters' values go along with a reading this often. The sums do not depend on them, and
/// after a crash the guard only has an older value to go by.
const STATE_INTERVAL: Duration = Duration::from_secs(3600);

impl EndDevice {
    /// Its metering as it was stored, by this release or an earlier one.
    pub(super) fn load_metering(
        &self,
        settings: MeterSettings,
        calendar: &LocalCalendar,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) -> Result<SharedMetering, StoreError> {
        let now = moment.monotonic;
        let mut metering =
            Metering::new(settings, calendar.clone(), self.time.device_time(moment), now);
        if let Some(stored) = buffer.text(&self.key(STATE))? {
            if metering.restore(now, &stored).is_err() {
                let cause = "the stored pairing and counters were unreadable, so the next meter is taken for the device's";
                let loss =
                    Loss::new(codes::SETTINGS_UNREADABLE, 0, cause, "check which meter is read");
                buffer.lose(Some(&self.name), loss);
            }
        } else {
            let released = buffer.text(&self.key("source-state"))?;
            if let Some(Err(error)) = released.map(|stored| metering.restore(now, &stored)) {
                tracing::warn!(
                    "{}: the counters' state cannot be read, and starts anew: {error}",
                    self.name
                );
            }
            metering
                .restore_pairing(self.saved.as_deref().and_then(pairing_in).unwrap_or_default());
        }
        Ok(SharedMetering::new(metering))
    }

    pub(super) fn save_metering(&self, moment: Moment, buffer: &mut WriteBuffer) {
        if let Some(metering) = &self.metering {
            buffer.put_text(
                self.key(STATE),
                metering.edit(|metering| metering.state(moment.monotonic)),
            );
        }
    }

    /// Shows the profile the pairing, and clears it if the profile was asked to.
    pub(super) fn mirror_pairing(&mut self) {
        if let (Some(metering), Some(mirror)) = (&self.metering, self.profile.pairing_mirror()) {
            metering.edit(|metering| mirror.synchronise(metering));
        }
    }

    /// From a caller that reads the meter and guards its counters itself.
    pub(crate) fn take_answer(&mut self, answer: Result<&Readout, ReadFailure>, moment: Moment) {
        let _span = self.enter_span();
        if let Some(metering) = &self.metering {
            metering.edit(|metering| metering.handle_answer(moment.monotonic, answer));
        }
    }

    pub(crate) fn take_timed(
        &mut self,
        time: SampleTime,
        readout: &Readout,
        buffer: &mut WriteBuffer,
    ) {
        let Some(metering) = &self.metering else { return };
        let (reading, max_power_kw) = metering.read(|metering| {
            (metering.timed_reading(time, readout), metering.settings().max_power_kw)
        });
        let sample = StoredSample { device: self.name.clone(), time, reading };
        buffer.change(Edit::KeepTimed { sample, max_power_kw });
        self.is_tally_stale = true;
    }

    /// Brings the metering's clock up to date, and stores and passes on all that it has.
    pub(crate) fn serve_metering(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        let Some(metering) = self.metering.clone() else { return };
        let now = moment.monotonic;
        // It may correct stored times, which must come before any that it gives.
        self.time.now(moment, buffer);
        let clock = self.time.device_time(moment);
        if !metering.read(|metering| metering.has_news(now) || metering.is_behind(&clock)) {
            return;
        }
        let _span = self.enter_span();
        metering.edit(|metering| metering.set_clock(now, clock));
        let mut interval = None;
        while let Some(outcome) =
            metering.edit(|metering| metering.poll(|readout| self.profile.wanted_values(readout)))
        {
            if outcome.retraction.is_some() {
                metering.edit(Metering::forget_tally);
            }
            interval = interval.or((!outcome.readings.is_empty()).then_some(STATE_INTERVAL));
            self.take_outcome(outcome, moment, buffer);
        }
        self.mirror_pairing();
        if metering.read(|metering| metering.is_state_due(now, interval)) {
            self.save_metering(moment, buffer);
        }
    }

    fn take_outcome(&mut self, outcome: Outcome, moment: Moment, buffer: &mut WriteBuffer) {
        if outcome.dropped > 0 {
            let fate = "dropped while the daemon waited for the disk";
            let loss =
                Loss::new(codes::HISTORY_UNSTORED, outcome.dropped, fate, "check the SD card");
            buffer.lose(Some(&self.name), loss.counting("history row"));
        }
        if let Some(retraction) = outcome.retraction {
            buffer.change(Edit::Retract { device: self.name.clone(), retraction });
        }
        for (time, reading) in outcome.readings {
            self.time.note_stamp(time);
            buffer.change(Edit::Keep(StoredSample { device: self.name.clone(), time, reading }));
        }
        if let Some(answer) = outcome.answer {
            let heard_at = answer.as_ref().map_or(moment.monotonic, |sample| sample.heard_at());
            self.tell_of(
                Input::Sample(answer.as_ref().map_err(|failure| *failure)),
                heard_at,
                moment,
                buffer,
            );
        }
    }

    fn count(
        &self,
        metering: &SharedMetering,
        store: &Store,
        moment: Moment,
    ) -> Result<Tally, StoreError> {
        let mut tally = metering.read(|metering| metering.empty_tally(moment.monotonic));
        let span = tally.start_ms()..self.now(moment).unix_ms.saturating_add(1);
        store.counter_points(&self.name, span, &mut |point| tally.push(point))?;
        Ok(tally)
    }

    /// Works the sums out anew where that is needed. The store must have all changes so far.
    pub(crate) fn recount_history(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        let is_needed = |metering: &&SharedMetering| {
            self.is_tally_stale || metering.read(Metering::needs_tally)
        };
        let Some(metering) = self.metering.as_ref().filter(is_needed) else { return };
        let count = |store: &Store| self.count(metering, store, moment);
        if let Some(tally) =
            buffer.read(moment.monotonic, |store| count(store).or_else(|_| count(store)))
        {
            metering.edit(|metering| metering.set_tally(moment.monotonic, tally));
            self.is_tally_stale = false;
        }
    }

    /// On a disk that cannot be written, a device still starts with the sums that can be read.
    pub(super) fn count_despite_failure(&self, moment: Moment, buffer: &WriteBuffer) {
        if let Some(metering) = &self.metering
            && buffer.failure().is_some()
            && !buffer.holds_history()
            && let Ok(tally) = self.count(metering, buffer.store(), moment)
        {
            metering.edit(|metering| metering.set_tally(moment.monotonic, tally));
        }
    }
}
