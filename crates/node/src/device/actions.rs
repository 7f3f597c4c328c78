//! Calling a profile, and carrying out what it asks for.

use std::time::Duration;

use meterhop_engine::{Action, Context, Link, Message, Now, Profile, Remembered};
use meterhop_metering::{KeptReading, KeptValue, Quality, SampleTime, Totals};
use meterhop_store::{Edit, Lane, Queued, Stamp, StoredSample};

use super::EndDevice;
use crate::Moment;
use crate::scheduler::UplinkScheduler;
use crate::write_buffer::WriteBuffer;

impl EndDevice {
    /// Its messages and readings get the time at `heard_at`, which is a monotonic one.
    pub(super) fn with_profile<T>(
        &mut self,
        heard_at: Duration,
        moment: Moment,
        buffer: &mut WriteBuffer,
        run: impl FnOnce(&mut dyn Profile, &mut Context) -> T,
    ) -> T {
        let _span = self.enter_span();
        let mut context = Context {
            now: self.time.now(moment, buffer),
            link: self.scheduler.as_ref().map_or(Link::Active, UplinkScheduler::link),
            last_sync: self.time.last_sync(),
            has_network_time: self.time.has_network_time,
            queued: self.scheduler.as_ref().map_or(0, UplinkScheduler::queued),
            store_was_damaged: buffer.store().set_aside().is_some(),
            random: self.random.u64(..),
            actions: Vec::new(),
        };
        let time = self.time.device_time(moment).at(heard_at.min(moment.monotonic));
        self.mirror_pairing();
        let result = run(self.profile.as_mut(), &mut context);
        self.mirror_pairing();
        if context
            .actions
            .iter()
            .any(|action| matches!(action, Action::Save | Action::Send(_) | Action::Remember(_)))
        {
            self.save_profile(buffer);
        }
        for action in context.actions {
            self.perform(action, context.now, time, moment, buffer);
        }
        for loss in self.profile.take_losses() {
            buffer.lose(Some(&self.name), loss);
        }
        result
    }

    fn perform(
        &mut self,
        action: Action,
        now: Now,
        time: SampleTime,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) {
        match (action, &mut self.scheduler) {
            (Action::Source(action), _) => self.requests.push_back(action),
            (Action::SetTime { unix, from_network: true }, _) => {
                self.take_network_time(i64::from(unix) * 1000, moment, buffer)
            }
            (Action::SetTime { unix, .. }, _) => {
                self.time.set(i64::from(unix) * 1000, moment, buffer)
            }
            (Action::Remember(remembered), _) => {
                self.time.note_stamp(time);
                let reading = to_kept(remembered);
                buffer.change(Edit::Keep(StoredSample {
                    device: self.name.clone(),
                    time,
                    reading,
                }));
            }
            (Action::Save, _) | (_, None) => {}
            (Action::Send(message), Some(scheduler)) => {
                let id = buffer.next_id();
                self.time.note_stamp(time);
                scheduler.enqueue(
                    to_queued(message, id, &self.name, self.kind.name, time.into()),
                    buffer,
                );
            }
            (Action::Release { port }, Some(scheduler)) => scheduler.release(port, moment, buffer),
            (Action::Activate, Some(scheduler)) => scheduler.activate(now.monotonic),
            (Action::Deactivate, Some(scheduler)) => scheduler.deactivate(),
            (Action::AskNetworkTime, Some(scheduler)) => scheduler.ask_time(now),
        }
    }
}

fn to_kept(Remembered { meter_id, records, totals }: Remembered) -> KeptReading {
    let values = records.iter().map(|record| KeptValue::of(record, Quality::Believed)).collect();
    KeptReading { meter_id, values, totals: Totals::believing(totals) }
}

fn to_queued(message: Message, id: i64, device: &str, profile: &str, stamp: Stamp) -> Queued {
    let Message { kind, port, body, confirmed, is_urgent, is_held, attempts, max_age } = message;
    let lane = match (is_held, is_urgent) {
        (true, _) => Lane::Held,
        (_, true) => Lane::Urgent,
        _ => Lane::Normal,
    };
    Queued {
        id,
        device: device.to_owned(),
        lane,
        profile: profile.to_owned(),
        kind,
        port,
        body,
        confirmed,
        attempts,
        max_age_ms: max_age.map(|age| age.as_millis() as i64),
        progress: None,
        stamp,
    }
}
