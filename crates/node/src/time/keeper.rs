//! A device's clock in use: it stamps readings, corrects their stamps when it learns better, and
//! is stored.

use std::time::Duration;

use meterhop_engine::Now;
use meterhop_health::{Trouble, codes};
use meterhop_metering::{DeviceTime, SampleTime};
use meterhop_store::{Edit, Stamp, StoreError};

use super::clock::{DeviceClock, SLACK_MS};
use super::departure::Departure;
use super::unverified::{self, Unverified, WRONG_MS};
use crate::Moment;
use crate::write_buffer::WriteBuffer;

/// After a boot, NTP is waited for this long on a machine that has had it.
const WAIT_FOR_NTP: Duration = Duration::from_secs(600);

/// What becomes of a time that the network gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NetworkTimeVerdict {
    Taken,
    /// It only repeats our own unconfirmed clock, and NTP may come by then.
    NotBefore(Duration),
    /// It repeats our own clock, which is behind a reading already taken.
    Refused,
}

pub(crate) struct Timekeeper {
    device: String,
    clock: DeviceClock,
    stored: DeviceClock,
    /// The lowest skew that a guessed time may have, so that it is later than every stored reading.
    least_skew_ms: i64,
    latest_before_start_ms: i64,
    started_at: Duration,
    /// The network has given the time in this run.
    pub(crate) has_network_time: bool,
}

impl Timekeeper {
    pub(crate) fn load(
        device: &str,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) -> Result<Timekeeper, StoreError> {
        let stored: DeviceClock = buffer.load(&format!("clock/{device}"))?.unwrap_or_default();
        let latest_ms =
            buffer.read_with_retries(|store| store.latest_unix_ms(device))?.unwrap_or(0);
        let mut clock = stored;
        let of_earlier_boot = clock.unverified.take_if(|sent| sent.boot != moment.boot);
        if let Some(loss) = of_earlier_boot.and_then(|sent| sent.give_up()) {
            buffer.lose(Some(device), loss);
        }
        Ok(Timekeeper {
            device: device.to_owned(),
            clock,
            stored,
            least_skew_ms: latest_ms + 1000 - moment.monotonic_ms(),
            latest_before_start_ms: latest_ms,
            started_at: moment.monotonic,
            has_network_time: false,
        })
    }

    pub(crate) fn last_sync(&self) -> u32 {
        self.clock.last_sync
    }

    pub(crate) fn network_gives_time(&self) -> bool {
        self.clock.network_gives_time
    }

    pub(crate) fn note_whether_network_gives_time(&mut self, gives_time: bool) {
        self.clock.network_gives_time = gives_time;
    }

    fn after_every_reading(&self, now: Now, moment: Moment) -> Now {
        let least_ms = self.least_skew_ms + moment.monotonic_ms();
        if now.is_known { now } else { Now { unix_ms: now.unix_ms.max(least_ms), ..now } }
    }

    pub(crate) fn now(&mut self, moment: Moment, buffer: &mut WriteBuffer) -> Now {
        let before = self.clock;
        let now = self.clock.read(moment);
        if moment.is_synchronised {
            self.correct(&before, moment, buffer);
            self.clock.unverified = None;
        }
        self.after_every_reading(now, moment)
    }

    /// As `now`, without changing anything.
    pub(crate) fn peek(&self, moment: Moment) -> Now {
        let mut clock = self.clock;
        self.after_every_reading(clock.read(moment), moment)
    }

    /// As `peek`, with where the time comes from.
    pub(crate) fn device_time(&self, moment: Moment) -> DeviceTime {
        let mut clock = self.clock;
        let now = self.after_every_reading(clock.read(moment), moment);
        DeviceTime::new(moment.monotonic, now.unix_ms, clock.origin(moment), moment.boot)
    }

    /// Something has been stored with this time, which no guess may go back behind.
    pub(crate) fn note_stamp(&mut self, time: SampleTime) {
        self.least_skew_ms = self.least_skew_ms.max(time.unix_ms - time.monotonic_ms);
    }

    /// Gives the clock's present time to what was stamped since `since_ms`, or else with a guess.
    fn restamp(&self, since_ms: Option<i64>, moment: Moment, buffer: &mut WriteBuffer) {
        if let Some(skew_ms) = self.clock.skew_ms(moment.boot) {
            let (device, origin) = (self.device.clone(), self.clock.origin(moment));
            buffer.change(Edit::Restamp { device, boot: moment.boot, since_ms, skew_ms, origin });
        }
    }

    /// Called when the clock has become more certain than `before`. Corrects the stored stamps, and
    /// reports messages that went out with a wrong time.
    fn correct(&mut self, before: &DeviceClock, moment: Moment, buffer: &mut WriteBuffer) {
        let boot = moment.boot;
        let Some(skew_ms) = self.clock.skew_ms(boot) else { return };
        match (before.skew_ms(boot), before.on_trust_since_ms(boot)) {
            (None, _) => self.restamp(None, moment, buffer),
            (Some(old_ms), Some(monotonic_ms)) if (skew_ms - old_ms).abs() > WRONG_MS => {
                tracing::warn!(
                    "the time that the network gave was {} s wrong",
                    (old_ms - skew_ms) / 1000
                );
                self.restamp(Some(monotonic_ms), moment, buffer);
            }
            _ => {}
        }
        if let Some(loss) = self.clock.unverified.and_then(|sent| sent.judge(skew_ms)) {
            buffer.lose(Some(&self.device), loss);
            self.clock.unverified = None;
        }
    }

    /// If the clock is back from a mistaken Set DateTime, corrects the stamps since, and says so.
    fn undo_departure(&mut self, moment: Moment, buffer: &mut WriteBuffer) -> bool {
        self.clock.departure.take_if(|departure| !departure.can_be_undone(moment));
        let skew_ms = self.clock.skew_ms(moment.boot);
        let is_undone =
            |departure: &mut Departure| skew_ms.is_some_and(|skew| departure.is_undone_by(skew));
        let Some(departure) = self.clock.departure.take_if(is_undone) else { return false };
        tracing::info!("the clock is back, and the readings since it was set get their right time");
        self.restamp(Some(departure.monotonic_ms), moment, buffer);
        if let Some(loss) = departure.loss() {
            buffer.lose(Some(&self.device), loss);
        }
        true
    }

    /// Set DateTime.
    pub(crate) fn set(&mut self, unix_ms: i64, moment: Moment, buffer: &mut WriteBuffer) {
        let now = self.now(moment, buffer);
        let before = self.clock;
        self.clock.set_by_hand(moment, unix_ms);
        // A clock that was known may be set to another time on purpose.
        if !now.is_known {
            self.correct(&before, moment, buffer);
        } else if !self.undo_departure(moment, buffer) && self.clock.departure.is_none() {
            let skews = before.skew_ms(moment.boot).zip(self.clock.skew_ms(moment.boot));
            self.clock.departure = skews.and_then(|(from, to)| Departure::new(from, to, moment));
        }
        self.clock.unverified = None;
        tracing::info!("the clock is set, and moves by {} s", (unix_ms - now.unix_ms) / 1000);
    }

    /// Takes a time from the network. A server on this machine shares its clock, so a time that
    /// equals the system's confirms nothing.
    pub(crate) fn offer(
        &mut self,
        unix_ms: i64,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) -> NetworkTimeVerdict {
        let now = self.now(moment, buffer);
        let before = self.clock;
        let is_echo = (unix_ms - moment.system_ms).abs() < SLACK_MS;
        if is_echo && !now.is_known {
            if self.clock.has_had_ntp && moment.monotonic < WAIT_FOR_NTP {
                return NetworkTimeVerdict::NotBefore(WAIT_FOR_NTP);
            }
            if unix_ms + WRONG_MS < self.latest_before_start_ms {
                tracing::warn!(
                    "the network's time is this machine's own, and before an earlier reading"
                );
                return NetworkTimeVerdict::Refused;
            }
        }
        self.has_network_time = true;
        self.clock.set_by_network(moment, unix_ms, is_echo);
        self.correct(&before, moment, buffer);
        self.undo_departure(moment, buffer);
        if !is_echo {
            self.clock.unverified = None;
        }
        if let Some(sent) = &mut self.clock.unverified {
            sent.has_guesses = false;
        }
        let moved_seconds = (unix_ms - now.unix_ms) / 1000;
        if moment.is_synchronised && !is_echo {
            let ahead = (unix_ms - moment.system_ms) / 1000;
            tracing::info!(
                "the network's time is {ahead} s from the synchronised system clock, which stands"
            );
        } else if !now.is_known || moved_seconds.abs() > 1 {
            tracing::info!("the clock is set, and moves by {moved_seconds} s");
        }
        NetworkTimeVerdict::Taken
    }

    /// A message that carries this stamp's time has gone out.
    pub(crate) fn note_sent(&mut self, stamp: Stamp, moment: Moment, buffer: &mut WriteBuffer) {
        let boot = moment.boot;
        let skew_ms = stamp.unix_ms - stamp.monotonic_ms;
        if stamp.boot != boot {
            if !stamp.is_timed {
                buffer.lose(Some(&self.device), unverified::guessed(1));
            }
            return;
        }
        if let Some(departure) =
            self.clock.departure.as_mut().filter(|each| each.can_be_undone(moment))
        {
            departure.note_sent(stamp);
        }
        let known_ms = self.clock.skew_ms(boot);
        let mut sent = Unverified::new(boot, skew_ms);
        let since_ms = self.clock.on_trust_since_ms(boot);
        if known_ms.is_none() || since_ms.is_some_and(|since_ms| stamp.monotonic_ms >= since_ms) {
            self.clock.unverified.get_or_insert(sent).add(skew_ms, known_ms.is_none());
        } else if let Some(known_ms) = known_ms.filter(|_| !stamp.is_timed) {
            // It was half sent when the time became known.
            sent.add(skew_ms, true);
            if let Some(loss) = sent.judge(known_ms) {
                buffer.lose(Some(&self.device), loss);
            }
        }
    }

    pub(crate) fn trouble(&self, moment: Moment) -> Option<Trouble> {
        let has_sent_guesses = self.clock.unverified.is_some_and(|sent| sent.has_guesses);
        let is_overdue = has_sent_guesses || moment.monotonic > self.started_at + WAIT_FOR_NTP;
        (is_overdue && !self.peek(moment).is_known).then(|| {
            Trouble::new(
                codes::CLOCK_UNKNOWN,
                "the time is not known, so readings carry a guess",
                "give the machine NTP, or a battery clock and clock = \"system\"",
            )
        })
    }

    pub(crate) fn save_changes(&mut self, buffer: &mut WriteBuffer) {
        if self.clock.has_moved_from(&self.stored) {
            self.save(buffer);
        }
    }

    pub(crate) fn save(&mut self, buffer: &mut WriteBuffer) {
        buffer.put(format!("clock/{}", self.device), &self.clock);
        self.stored = self.clock;
    }
}
