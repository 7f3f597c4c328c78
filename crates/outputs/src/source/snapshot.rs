//! What the outputs see of one source.

use std::sync::Arc;
use std::time::Duration;

use meterhop_health::Trouble;
use meterhop_obis::{Decimal, Obis, Readout};

use super::identity::Identity;
use super::{SourceMonitor, Withheld};
use crate::usage::watt_hours;
use meterhop_metering::LineStatus;
use meterhop_metering::Plausibility;

/// The length of the day on which summer time ends.
const LONGEST_DAY: Duration = Duration::from_secs(25 * 3600);

/// The energy of one direction in Wh, with the transformer factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Used {
    pub(crate) today: Decimal,
    pub(crate) month: Decimal,
}

/// A source at one moment. It never changes; the next telegram makes another.
#[derive(Debug)]
pub(crate) struct MeterSnapshot {
    pub(crate) line: LineStatus,
    pub(crate) identity: Identity,
    pub(crate) factor: Option<Decimal>,
    /// Whether its values are current.
    pub(crate) is_read: bool,
    /// Whether a telegram should have come by now.
    pub(crate) is_overdue: bool,
    /// Why its values are not current.
    pub(crate) outage: Option<Trouble>,
    /// The outage, or else why a value is withheld.
    pub(crate) trouble: Option<Trouble>,
    pub(crate) hint: Option<Trouble>,
    /// Import and export, once a value has been believed.
    pub(crate) used: [Option<Used>; 2],
    /// When the day of `used` ends.
    pub(crate) midnight: Option<Duration>,
    /// These three are as in [`SourceMonitor`].
    pub(crate) edition: u64,
    pub(crate) revision: u64,
    pub(crate) recovered_at: i64,
    readout: Option<Arc<Readout>>,
    withheld: Vec<Withheld>,
}

impl SourceMonitor {
    pub(crate) fn snapshot(&self, now: Duration) -> MeterSnapshot {
        let factor = self.config.as_ref().and_then(|config| config.factor);
        let mut used = [None; 2];
        let mut midnight = None;
        if self.readout.is_some() {
            // A day may have begun since the last telegram.
            let time = self.clock.unix(now);
            let mut tally = self.memory.tally.clone();
            tally.turn_to(time, &self.calendar);
            used = tally.sums().map(|sums| {
                let today = watt_hours(sums?.today, factor)?;
                let month = watt_hours(sums?.month, factor)?;
                Some(Used { today, month })
            });
            let left = self.clock.time_until(now, tally.day_end());
            midnight = left.map(|left| now + left.min(LONGEST_DAY));
        }
        MeterSnapshot {
            line: self.line.clone(),
            identity: self.memory.identity.clone(),
            factor,
            is_read: self.is_read(now),
            is_overdue: self.line.is_overdue(now),
            outage: self.outage(now),
            trouble: self.trouble(now),
            hint: self.hint(),
            used,
            midnight,
            edition: self.edition,
            revision: self.revision,
            recovered_at: self.recovered_at,
            readout: self.readout.clone(),
            withheld: self.withheld.clone(),
        }
    }
}

impl MeterSnapshot {
    /// Whether a new one would say the same, if nothing but time has passed.
    pub(crate) fn still_holds(&self, now: Duration) -> bool {
        self.is_overdue == self.line.is_overdue(now) && self.midnight.is_none_or(|time| now < time)
    }

    /// The latest of every value as the outputs show it: with net power and the factor.
    pub(crate) fn shown(&self) -> Option<Readout> {
        let shown = self.readout.as_ref()?.merged().with_net_power();
        match self.factor {
            Some(factor) => shown.scaled(factor),
            None => Some(shown),
        }
    }

    /// The registers whose latest value is not believed.
    pub(crate) fn withheld(&self) -> impl Iterator<Item = Obis> {
        self.withheld.iter().map(|each| each.code)
    }

    /// Whether a register's value is in doubt. A first value is not: it only waits to be confirmed.
    pub(crate) fn doubts(&self, code: Obis) -> bool {
        let is_doubted = |each: &Withheld| each.plausibility != Plausibility::First;
        self.withheld.iter().any(|each| each.code == code && is_doubted(each))
    }
}
