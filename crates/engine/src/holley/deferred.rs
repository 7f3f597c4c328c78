//! Meters that send their registers only now and then. A message has no time stamp, so an hour-old
//! register would be taken for a current one. The message is deferred until the next list instead.

use std::time::Duration;

use meterhop_obis::{Group, Readout, Record};

use super::timers::Reason;
use crate::lists::{FirstRegisters, REGISTER_PERIOD, lacks_registers, with_recent};

/// A value from an earlier list that is no older than this may still be sent.
const FRESH: Duration = Duration::from_secs(2 * 60);
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// The values that may be sent.
pub(super) struct Fresh {
    pub(super) readout: Readout,
    /// Of the oldest register among them.
    pub(super) age: Duration,
}

fn is_energy(record: &Record) -> bool {
    record
        .obis
        .is_some_and(|o| matches!(o.get(Group::C), Some(1 | 2)) && o.get(Group::D) == Some(8))
}

fn energy_age(readout: &Readout) -> Duration {
    let merged = readout.merged();
    let registers = merged.records.iter().filter(|record| is_energy(record));
    registers.filter_map(|record| readout.age(record)).max().unwrap_or_default()
}

impl Fresh {
    /// If one register is too old all are left out, as the message would give that one as 0.
    pub(super) fn of(readout: &Readout) -> Fresh {
        let mut fresh = with_recent(readout, |_, age| age <= FRESH);
        let age = energy_age(readout);
        fresh.records.retain(|record| age <= FRESH || !is_energy(record));
        Fresh { readout: fresh, age: if age <= FRESH { age } else { Duration::ZERO } }
    }
}

/// The message whose values are still to come.
#[derive(Default)]
pub(super) struct DeferredReading {
    pub(super) reason: Option<Reason>,
    retry_at: Duration,
    first_registers: FirstRegisters,
}

impl DeferredReading {
    /// Whether the values for `reason` must wait for the next list. If so, the message is noted as
    /// deferred.
    pub(super) fn postpones(&mut self, reason: Reason, readout: &Readout, now: Duration) -> bool {
        let age = energy_age(readout);
        let must_wait =
            self.first_registers.are_awaited(readout, now) || age > FRESH && age < REGISTER_PERIOD;
        self.reason = must_wait.then_some(reason);
        self.retry_at = now + RETRY_INTERVAL;
        must_wait
    }

    /// Whether a message is deferred, and this has the registers that it waits for.
    pub(super) fn is_answered_by(&self, readout: &Readout) -> bool {
        self.reason.is_some() && !lacks_registers(readout) && energy_age(readout) <= FRESH
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.reason.map(|_| self.retry_at)
    }

    /// Whether it is time to read the meter again.
    pub(super) fn take_retry(&mut self, now: Duration) -> bool {
        let is_due = self.deadline().is_some_and(|time| time <= now);
        if is_due {
            self.retry_at = now + RETRY_INTERVAL;
        }
        is_due
    }
}
