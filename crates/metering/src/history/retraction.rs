//! Values that were believed for a while, and then turned out to be a glitch.

use std::ops::RangeInclusive;

use meterhop_obis::Obis;

use super::reading::{KeptReading, Quality};
use crate::limits::thousandths;
use crate::registers::direction_of;

/// It names the readings by their values, as a clock may have been set since they were taken.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Retraction {
    pub code: Obis,
    /// What the register showed during the glitch, in thousandths of its unit.
    pub values: RangeInclusive<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retracted {
    Marked,
    /// It has no believed value of the register.
    Untouched,
    /// It is from before the glitch, and so are all earlier ones.
    Before,
}

impl Retraction {
    /// Apply it to a device's readings from the newest back, until one is from before.
    pub fn apply(&self, reading: &mut KeptReading) -> Retracted {
        let totals = &mut reading.totals;
        let direction = direction_of(self.code);
        let register = reading.values.iter_mut().find_map(|value| {
            let counter = value.counter().filter(|counter| counter.obis == self.code)?;
            Some((counter.value, &mut value.quality))
        });
        // The filters may have left the register out of the values.
        let shown = match (&register, direction) {
            (Some((value, quality)), _) => Some(*value).filter(|_| **quality == Quality::Believed),
            (None, Some(direction)) => totals.believed()[direction],
            (None, None) => None,
        };
        let Some(shown) = shown.and_then(thousandths) else { return Retracted::Untouched };
        if !self.values.contains(&shown) {
            return Retracted::Before;
        }
        if let Some((_, quality)) = register {
            *quality = Quality::Suspect;
        }
        if let Some(direction) = direction {
            totals.energy_quality[direction] = Quality::Suspect;
        }
        Retracted::Marked
    }
}
