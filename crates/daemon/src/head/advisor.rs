//! Tells of readouts that are sound, but of little use until a setting or a PIN is given.

use std::borrow::Cow;

use meterhop_health::{Trouble, codes};
use meterhop_obis::Readout;
use meterhop_reader::{advice, needs_pin};

use super::reporter::HeadReporter;

#[derive(Default)]
pub(super) struct Advisor {
    /// How many live records the last readout had.
    length: usize,
    holding: Vec<Trouble>,
    logged: Vec<Cow<'static, str>>,
}

impl Advisor {
    /// While all is well, a readout is only examined if its number of records has changed.
    pub(super) fn review(&mut self, readout: &Readout, reporter: &HeadReporter) {
        let length = readout.records.iter().filter(|record| record.live).count();
        if length == self.length && self.holding.is_empty() {
            return;
        }
        self.length = length;
        let readout = readout.merged();
        let troubles = advice(&readout);
        if troubles == self.holding {
            return;
        }
        for trouble in &troubles {
            if !self.logged.contains(&trouble.code) {
                tracing::warn!("{trouble}");
                self.logged.push(trouble.code.clone());
            }
        }
        // A locked meter's values are coarse, but none is lost: that is only a hint.
        reporter.metering.edit(|metering| metering.line.is_locked = needs_pin(&readout));
        let problem = troubles.iter().find(|trouble| trouble.code != codes::METER_LOCKED);
        reporter.set_trouble("meter-settings", problem.cloned());
        self.holding = troubles;
    }
}
