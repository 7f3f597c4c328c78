//! What the outputs see of a metering, its problems included.

use std::sync::Arc;
use std::time::Duration;

use meterhop_health::{Trouble, codes};
use meterhop_obis::{Obis, Readout};

use super::Metering;
use crate::consumption::Sums;
use crate::judge::Withheld;
use crate::line::LineStatus;
use crate::settings::MeterSettings;
use crate::succession::Succession;

/// A metering at one moment. It never changes; the next telegram makes another.
#[derive(Debug)]
pub struct MeterView {
    pub line: LineStatus,
    pub succession: Succession,
    pub settings: MeterSettings,
    /// Whether its values are current.
    pub is_read: bool,
    /// Whether a telegram should have come by now.
    pub is_overdue: bool,
    /// Why its values are not current.
    pub outage: Option<Trouble>,
    /// The outage, or else why a value is withheld.
    pub trouble: Option<Trouble>,
    /// What is worth knowing, but loses nothing.
    pub hint: Option<Trouble>,
    /// Import and export, once a value has been believed.
    pub sums: [Option<Sums>; 2],
    /// When the day of `sums` ends.
    pub midnight: Option<Duration>,
    /// Counts the readouts of the device's own meter.
    pub edition: u64,
    /// Counts every other change that an output has to follow.
    pub revision: u64,
    /// Counts how often the sums were worked out anew.
    pub recounts: u64,
    /// When a problem last ended.
    pub recovered_at: Option<Duration>,
    readout: Option<Arc<Readout>>,
    withheld: Vec<Withheld>,
}

impl Metering {
    pub fn view(&self, now: Duration) -> MeterView {
        let (sums, midnight) = self.sums(now).unzip();
        let outage = self.outage(now);
        MeterView {
            line: self.line.clone(),
            succession: self.judge.memory.succession.clone(),
            settings: self.settings,
            is_read: self.line.heard_at.is_some() && outage.is_none(),
            is_overdue: self.line.is_overdue(now),
            trouble: outage.clone().or_else(|| self.suspicion()),
            outage,
            hint: self.line.is_locked.then(locked_hint),
            sums: sums.unwrap_or_default(),
            midnight: midnight.filter(|time| *time > now),
            edition: self.edition,
            revision: self.revision,
            recounts: self.recounts,
            recovered_at: self.recovered_at,
            readout: self.readout.clone(),
            withheld: self.judge.withheld.clone(),
        }
    }

    fn outage(&self, now: Duration) -> Option<Trouble> {
        self.line.trouble(now).or_else(|| self.other_meter_trouble())
    }

    pub(super) fn trouble(&self, now: Duration) -> Option<Trouble> {
        self.outage(now).or_else(|| self.suspicion())
    }

    fn suspicion(&self) -> Option<Trouble> {
        // Merging may copy the whole readout.
        self.judge.suspects().next()?;
        let records = &self.readout.as_ref()?.merged().records;
        let as_written =
            |code| Some(records.iter().find(|record| record.obis == Some(code))?.code());
        let codes: Vec<String> = self.judge.suspects().filter_map(as_written).collect();
        let uplinks =
            if self.settings.has_uplinks { ", but uplinks carry it unmarked" } else { "" };
        let cause = format!(
            "{} fell or rose too fast: MQTT, the metrics and the sums leave it out and the history marks it{uplinks}",
            codes.join(", ")
        );
        let remedy =
            "compare it with the meter's display; a value that holds for ten minutes is believed";
        (!codes.is_empty()).then(|| Trouble::new(codes::SUSPECT_COUNTER, cause, remedy))
    }
}

fn locked_hint() -> Trouble {
    Trouble::new(
        codes::METER_LOCKED,
        "the meter seems locked: it sends whole kWh and no power",
        "ask your grid operator for its PIN, enter it on the meter, and set InF to on",
    )
}

impl MeterView {
    /// Whether a new one would say the same, if nothing but time has passed.
    pub fn still_holds(&self, now: Duration) -> bool {
        self.is_overdue == self.line.is_overdue(now) && self.midnight.is_none_or(|time| now < time)
    }

    /// The latest of every value as the outputs show it: with net power and the factor.
    pub fn shown(&self) -> Option<Readout> {
        let shown = self.readout.as_ref()?.merged().with_net_power();
        match self.settings.factor {
            Some(factor) => shown.scaled(factor),
            None => Some(shown),
        }
    }

    /// The registers whose latest value is not believed.
    pub fn withheld(&self) -> impl Iterator<Item = Obis> {
        self.withheld.iter().map(|each| each.code)
    }

    /// Whether a register's value is in doubt. A first value is not: it only waits to be confirmed.
    pub fn doubts(&self, code: Obis) -> bool {
        self.withheld.iter().any(|each| each.code == code && each.is_doubted())
    }
}
