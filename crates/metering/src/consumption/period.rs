//! What was used between two times, and how far that can be relied on.

use std::ops::Range;

use meterhop_obis::Decimal;
use serde::Serialize;

/// A reading this close to a period's end stands for it. A quarter-hourly one always is.
pub(crate) const NEAR_MS: u64 = 8 * 60 * 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SumQuality {
    /// Readings lie near both ends, and nothing between them is unknown.
    Measured,
    Estimated,
}

impl SumQuality {
    pub fn name(self) -> &'static str {
        match self {
            SumQuality::Measured => "measured",
            SumQuality::Estimated => "estimated",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Consumption {
    /// In mWh, as the meter counts them.
    pub amount: i64,
    pub quality: SumQuality,
}

impl Consumption {
    /// Times the transformer factor, without zeros after the point.
    pub fn watt_hours(&self, factor: Option<Decimal>) -> Option<Decimal> {
        let counted = Decimal::new(self.amount.into(), -3);
        let mut number = factor.map_or(Some(counted), |factor| counted.checked_mul(factor))?;
        while number.exponent < 0 && number.mantissa % 10 == 0 {
            number = Decimal::new(number.mantissa / 10, number.exponent + 1);
        }
        Some(number)
    }
}

/// When a reading was taken, and how exact it is.
#[derive(Clone, Copy, Debug)]
pub(super) struct StepEnd {
    pub(super) unix_ms: i64,
    pub(super) is_guess: bool,
    pub(super) is_coarse: bool,
}

impl StepEnd {
    fn stands_for(&self, unix_ms: i64) -> bool {
        !self.is_coarse && !self.is_guess && self.unix_ms.abs_diff(unix_ms) <= NEAR_MS
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Period {
    start_ms: i64,
    end_ms: i64,
    amount: i64,
    has_flaw: bool,
}

impl Period {
    pub(super) fn new(seconds: &Range<i64>) -> Period {
        let [start_ms, end_ms] = [seconds.start, seconds.end].map(|time| time.saturating_mul(1000));
        Period { start_ms, end_ms, amount: 0, has_flaw: false }
    }

    fn contains(&self, unix_ms: i64) -> bool {
        (self.start_ms..self.end_ms).contains(&unix_ms)
    }

    /// Nothing is known of the time before this reading.
    pub(super) fn begin_at(&mut self, first: &StepEnd) {
        self.has_flaw |= first.unix_ms >= self.start_ms && !first.stands_for(self.start_ms);
    }

    /// The reading nearest to a period's end stands for it. So a step across one belongs whole to
    /// the side that has most of its time, and adjacent periods add up exactly.
    pub(super) fn add(&mut self, from: &StepEnd, to: &StepEnd, amount: Option<i64>) {
        if to.unix_ms < self.start_ms || from.unix_ms >= self.end_ms {
            return;
        }
        let middle_ms = from.unix_ms.midpoint(to.unix_ms);
        for bound_ms in [self.start_ms, self.end_ms] {
            if from.unix_ms < bound_ms && bound_ms <= to.unix_ms {
                let nearest = if middle_ms >= bound_ms { from } else { to };
                self.has_flaw |= !nearest.stands_for(bound_ms);
            }
        }
        self.has_flaw |= from.is_guess || to.is_guess;
        if self.contains(middle_ms) {
            self.amount = self.amount.saturating_add(amount.unwrap_or(0));
            self.has_flaw |= amount.is_none();
        }
    }

    /// Marks it if this time lies within.
    pub(super) fn doubt(&mut self, unix_ms: i64) {
        self.has_flaw |= self.contains(unix_ms);
    }

    /// Takes a sum up to this time from elsewhere, unless the readings give a measured one.
    pub(super) fn take_over(&mut self, unix_ms: i64, amount: i64) {
        if self.has_flaw && self.contains(unix_ms) {
            self.amount = amount;
        }
    }

    /// A period that is still running counts up to its `last` reading.
    pub(super) fn consumption(&self, last: &StepEnd, now_ms: i64) -> Consumption {
        let has_end = if last.unix_ms >= self.end_ms {
            true
        } else if now_ms >= self.end_ms {
            last.stands_for(self.end_ms)
        } else {
            last.stands_for(last.unix_ms.max(self.start_ms))
        };
        let is_measured = has_end && !self.has_flaw;
        let quality = if is_measured { SumQuality::Measured } else { SumQuality::Estimated };
        Consumption { amount: self.amount, quality }
    }
}
