//! What is known about one device's source: a state machine, which gets the time as an argument.

mod clock;
mod config;

mod identity;

mod memory;
mod snapshot;
mod tally;
#[cfg(test)]
pub(crate) mod tests;
mod troubles;

use std::sync::Arc;
use std::time::Duration;

use meterhop_obis::{MeterId, Obis, Readout, Record, Value};

use clock::SourceClock;
pub use config::FeedConfig;
use identity::Admission;
pub(crate) use identity::{Identity, PairingRule, channel_of};
use memory::Memory;
pub(crate) use memory::Past;
pub(crate) use meterhop_metering::LineStatus;
use meterhop_metering::LocalCalendar;
use meterhop_metering::{CounterGuard, Plausibility};
pub(crate) use snapshot::MeterSnapshot;

const STORE_INTERVAL: Duration = Duration::from_secs(15 * 60);
/// A meter that keeps glitching must not wear the card out.
const SHORTEST_STORE_INTERVAL: Duration = Duration::from_secs(60);

/// The cause and remedy of a failed attempt to read a meter.
pub fn read_trouble(failure: meterhop_obis::ReadFailure) -> meterhop_health::Trouble {
    meterhop_metering::read_trouble(failure)
}

/// What came of one telegram.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(alias("plausibility check", "validated reading"))]
pub struct Seen {
    /// The meter's own digits, with the suspect ones marked.
    pub readout: Arc<Readout>,
    /// Whether any is marked.
    pub is_suspect: bool,
    /// Whether a value waits for the next telegram, so that a polled meter should be asked again.
    /// Never twice in a row.
    pub wants_another: bool,
    /// To be stored, and handed to [`crate::Board::add_meter`] at the next start.
    pub state: Option<String>,
}

/// A register whose latest value is not believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Withheld {
    code: Obis,
    plausibility: Plausibility,
}

#[derive(Debug)]
pub(crate) struct SourceMonitor {
    pub(crate) line: LineStatus,
    /// `None` for a receiver.
    config: Option<FeedConfig>,
    calendar: LocalCalendar,
    clock: SourceClock,
    memory: Memory,
    /// The latest of the device's own meter.
    readout: Option<Arc<Readout>>,
    withheld: Vec<Withheld>,
    /// The meter on the line, if it is not the device's.
    other_meter: Option<MeterId>,
    has_asked_again: bool,
    stored_at: Option<Duration>,
    is_worth_storing: bool,
    /// Whether the history may know more than the memory does.
    is_blank: bool,
    /// Counts the readouts that were admitted.
    pub(crate) edition: u64,
    /// Counts every other change that an output has to follow.
    pub(crate) revision: u64,
    /// When a problem last ended, in seconds of the system's clock.
    pub(crate) recovered_at: i64,
}

impl SourceMonitor {
    pub(crate) fn receiver(
        name: String,
        calendar: LocalCalendar,
        now: Duration,
        system_ms: i64,
    ) -> SourceMonitor {
        SourceMonitor {
            line: LineStatus::new(name, None),
            config: None,
            calendar,
            clock: SourceClock::new(now, 0, system_ms),
            memory: Memory::default(),
            readout: None,
            withheld: Vec::new(),
            other_meter: None,
            has_asked_again: false,
            stored_at: None,
            is_worth_storing: false,
            is_blank: false,
            edition: 0,
            revision: 0,
            recovered_at: 0,
        }
    }

    pub(crate) fn meter(
        name: String,
        config: FeedConfig,
        calendar: LocalCalendar,
        now: Duration,
        system_ms: i64,
    ) -> SourceMonitor {
        let blank = SourceMonitor::receiver(String::new(), calendar, now, system_ms);
        SourceMonitor {
            line: LineStatus::new(name, Some(now)),
            config: Some(config),
            is_blank: true,
            ..blank
        }
    }

    pub(crate) fn restore(
        &mut self,
        stored: &str,
        now: Duration,
        system_ms: i64,
    ) -> serde_json::Result<()> {
        let (memory, guard_ms) = Memory::restore(stored, system_ms)?;
        self.memory = memory;
        self.clock = SourceClock::new(now, guard_ms, system_ms);
        self.is_blank = false;
        Ok(())
    }

    pub(crate) fn state(&mut self, now: Duration, system_ms: i64) -> Option<String> {
        if self.config.is_none() || self.is_blank {
            return None;
        }
        self.memory.store(self.clock.guard_ms(now), system_ms)
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.is_blank
    }

    pub(crate) fn begin_with(&mut self, past: Option<Past>) {
        if self.is_blank
            && let Some(past) = past
        {
            self.memory.begin_with(past);
        }
        self.is_blank = false;
    }

    /// Tells whether the time has jumped.
    pub(crate) fn set_time(&mut self, now: Duration, unix_seconds: i64) -> bool {
        self.clock.set_unix(now, unix_seconds)
    }

    pub(crate) fn set_rule(&mut self, rule: PairingRule) {
        self.memory.identity.set_rule(rule);
    }

    pub(crate) fn telegram(&mut self, now: Duration, system_ms: i64, mut readout: Readout) -> Seen {
        self.revision += u64::from(self.line.heard_at.is_none() || self.line.is_troubled(now));
        self.line.hear(now);
        self.is_blank = false;
        let admission = self.memory.identity.admit(readout.meter_id.as_ref());
        self.note_other_meter(&readout, admission);
        if admission == Admission::Replacement {
            self.memory.guard = CounterGuard::default();
            self.withheld = Vec::new();
            self.stored_at = None;
            self.revision += 1;
        }
        let is_own = self.other_meter.is_none() && admission != Admission::Candidate;
        if is_own {
            self.judge(now, &mut readout);
        }
        let readout = Arc::new(readout);
        if is_own {
            self.readout = Some(Arc::clone(&readout));
            self.edition += 1;
        }
        let is_waiting = admission == Admission::Candidate || is_own && !self.withheld.is_empty();
        self.has_asked_again = is_waiting && !self.has_asked_again;
        Seen {
            is_suspect: readout.has_suspects(),
            wants_another: self.has_asked_again,
            state: if is_own { self.state_if_due(now, system_ms) } else { None },
            readout,
        }
    }

    /// A list without an id is from the same meter as the one before it.
    fn note_other_meter(&mut self, readout: &Readout, admission: Admission) {
        let other_meter = readout.meter_id.as_ref().filter(|_| admission == Admission::Other);
        if readout.meter_id.is_some() && self.other_meter.as_ref() != other_meter {
            self.other_meter = other_meter.cloned();
            self.revision += 1;
        }
    }

    fn judge(&mut self, now: Duration, readout: &mut Readout) {
        let Memory { identity, guard, .. } = &mut self.memory;
        identity.note_sub_meters(readout, |channel| {
            guard.forget(|code| channel_of(code) == Some(channel));
        });
        let is_held =
            |code| readout.age(&Record::new(code, Value::Bytes(Vec::new()), None)).is_some();
        let mut withheld: Vec<Withheld> =
            self.withheld.iter().copied().filter(|each| is_held(each.code)).collect();
        let max_power_kw = self.config.as_ref().map_or(0, |config| config.max_power_kw);
        let now_ms = self.clock.guard_ms(now);
        for counter in readout.counters() {
            let code = counter.obis;
            let earlier = &readout.records[..counter.index];
            if earlier.iter().any(|record| record.live && record.obis == Some(code)) {
                continue;
            }
            withheld.retain(|each| each.code != code);
            match (guard.judge(now_ms, &counter, max_power_kw), channel_of(code)) {
                (Plausibility::Believed, Some(channel)) => identity.confirm(channel),
                (Plausibility::Believed, None) => {}
                (plausibility, _) => withheld.push(Withheld { code, plausibility }),
            }
        }
        for each in withheld.iter().filter(|each| each.plausibility == Plausibility::Suspect) {
            readout.mark_code_suspect(each.code);
        }
        if self.withheld != withheld {
            self.withheld = withheld;
            self.is_worth_storing = true;
            self.revision += 1;
        }
        self.turn_day(now);
        let whole = self.withheld.is_empty().then_some(&*readout);
        self.memory.count_energy(whole, self.clock.unix(now));
    }

    fn turn_day(&mut self, now: Duration) {
        self.is_worth_storing |= self.memory.tally.turn_to(self.clock.unix(now), &self.calendar);
    }

    fn state_if_due(&mut self, now: Duration, system_ms: i64) -> Option<String> {
        let interval = if self.is_worth_storing { SHORTEST_STORE_INTERVAL } else { STORE_INTERVAL };
        let is_due = match self.stored_at {
            Some(time) => now >= time + interval,
            // Before that, there is nothing new to remember.
            None => self.withheld.iter().all(|each| each.plausibility == Plausibility::Suspect),
        };
        if !is_due {
            return None;
        }
        self.stored_at = Some(now);
        self.is_worth_storing = false;
        self.state(now, system_ms)
    }

    /// Whether its values are current.
    pub(crate) fn is_read(&self, now: Duration) -> bool {
        self.line.heard_at.is_some() && !self.line.is_troubled(now) && self.other_meter.is_none()
    }

    /// Shows a readout without judging it.
    pub(crate) fn show(&mut self, readout: Readout) {
        self.readout = Some(Arc::new(readout));
        self.edition += 1;
    }
}
