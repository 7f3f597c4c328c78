//! The energy of today and of this month, added up from rises that the guard believes.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::usage::Total;
use meterhop_metering::LocalCalendar;
use meterhop_metering::Rise;

/// The energy of one direction, in mWh as the meter counts them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EnergySums {
    pub(crate) today: i64,
    pub(crate) month: i64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct EnergyTally {
    /// Any second of the day that the sums are for.
    time: i64,
    /// Import and export, for a meter that has them.
    sums: [Option<EnergySums>; 2],
    #[serde(skip)]
    day: Range<i64>,
    #[serde(skip)]
    month_start: i64,
}

impl EnergyTally {
    pub(super) fn starting_with(time: i64, sums: [Option<EnergySums>; 2]) -> EnergyTally {
        EnergyTally { time, sums, ..EnergyTally::default() }
    }

    pub(super) fn sums(&self) -> [Option<EnergySums>; 2] {
        self.sums
    }

    /// When today is over.
    pub(super) fn day_end(&self) -> i64 {
        self.day.end
    }

    /// Moves to the day of `time`, and tells whether that is another.
    pub(super) fn turn_to(&mut self, time: i64, calendar: &LocalCalendar) -> bool {
        if self.day.contains(&time) {
            return false;
        }
        self.day = calendar.day(time);
        self.month_start = calendar.month(time).start;
        let earlier = std::mem::replace(&mut self.time, time);
        let is_same_day = self.day.contains(&earlier);
        let is_same_month = calendar.month(earlier).start == self.month_start;
        for sums in self.sums.iter_mut().flatten() {
            sums.today = if is_same_day { sums.today } else { 0 };
            sums.month = if is_same_month { sums.month } else { 0 };
        }
        !is_same_day
    }

    /// Books a rise that ends at `time`. The reading nearest to a midnight stands for it, so a
    /// rise across one belongs to the side that has most of its time.
    pub(super) fn add(&mut self, direction: Total, time: i64, rise: Rise) {
        let middle = time.saturating_sub(rise.over_ms / 2000);
        let sums = self.sums[direction as usize].get_or_insert_default();
        for (sum, start) in [(&mut sums.today, self.day.start), (&mut sums.month, self.month_start)]
        {
            if middle >= start {
                *sum = sum.saturating_add(rise.amount);
            }
        }
    }
}
