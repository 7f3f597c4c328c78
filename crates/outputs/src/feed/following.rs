//! A feed's metering, in step with the node and the history.

use std::path::Path;
use std::time::Duration;

use meterhop_engine::Pairing;
use meterhop_metering::{
    DeviceTime, LocalCalendar, MeterSettings, Metering, SharedMetering, TimeOrigin,
};
use meterhop_store::History;

/// What the board remembers of a meter's feed.
#[derive(Clone, Debug, Default)]
pub(crate) struct Following {
    /// The node's, as it was last seen.
    pairing: Option<Pairing>,
    /// A stored state or the history has been taken up.
    has_past: bool,
}

/// The caller need not have a history, so the sums are part of the state.
pub(crate) fn state_with_sums(metering: &mut Metering, now: Duration) -> String {
    metering.carry_sums(now);
    metering.state(now)
}

fn clock(now: Duration, unix_ms: i64) -> DeviceTime {
    DeviceTime::new(now, unix_ms, TimeOrigin::Unrecorded, 0)
}

impl Following {
    pub(crate) fn begin(
        settings: MeterSettings,
        calendar: LocalCalendar,
        stored: Option<&str>,
        now: Duration,
        unix_ms: i64,
    ) -> (Following, Metering) {
        let mut metering = Metering::new(settings, calendar, clock(now, unix_ms), now);
        let restored = stored.map(|stored| metering.restore(now, stored));
        if let Some(Err(error)) = &restored {
            tracing::warn!("the counters' state cannot be read, and starts anew: {error}");
        }
        metering.set_tally(now, metering.empty_tally(now));
        (Following { pairing: None, has_past: matches!(restored, Some(Ok(()))) }, metering)
    }

    /// Whether the metering knows nothing that is worth storing.
    pub(crate) fn is_blank(&self, metering: &Metering) -> bool {
        !self.has_past && metering.line.heard_at.is_none()
    }

    pub(crate) fn follow_pairing(&mut self, metering: &SharedMetering, pairing: Pairing) {
        if self.pairing.as_ref() != Some(&pairing) {
            let paired =
                if let Pairing::With(meter) = &pairing { Some(meter.clone()) } else { None };
            metering.edit(|metering| metering.set_pairing(pairing != Pairing::Off, paired));
            self.pairing = Some(pairing);
        }
    }

    /// It may read the history of `device`.
    pub(crate) fn follow_clock(
        &mut self,
        metering: &SharedMetering,
        device: &str,
        state_dir: Option<&Path>,
        now: Duration,
        unix_ms: i64,
    ) {
        let clock = clock(now, unix_ms);
        let empty = metering.edit(|metering| {
            if metering.is_behind(&clock) {
                metering.carry_sums(now);
                metering.set_clock(now, clock);
            }
            (self.is_blank(metering) || metering.needs_tally()).then(|| metering.empty_tally(now))
        });
        self.has_past = true;
        let Some(mut tally) = empty else { return };
        let span = tally.start_ms()..unix_ms.saturating_add(1);
        let count = |folder| {
            History::open(folder)?.counter_points(device, span, &mut |point| tally.push(point))
        };
        if let Some(Err(error)) = state_dir.map(count) {
            tracing::debug!("{device}: no history for today: {error}");
        }
        metering.edit(|metering| metering.set_tally(now, tally));
    }
}
