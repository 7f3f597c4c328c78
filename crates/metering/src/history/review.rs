//! The verdict on readings that bring their own time, and come late, twice or in any order.
//!
//! Each is judged by the digits of its neighbours in time, and never by their verdicts. So the
//! outcome depends only on which readings there are.

use meterhop_obis::{Counter, Decimal};

use super::reading::{KeptReading, KeptValue, Quality};
use crate::limits::{RiseLimits, is_cut_to_whole_kwh, thousandths};

/// So many readings on each side have a say.
pub const REVIEW_REACH: usize = 2;

#[derive(Clone, Copy)]
struct Shown {
    unix_ms: i64,
    value: i64,
}

struct Register {
    limits: RiseLimits,
    may_fall: bool,
}

impl Register {
    fn leads(&self, from: &Shown, to: &Shown) -> bool {
        let rise = to.value.saturating_sub(from.value);
        let rise = if self.may_fall { rise.saturating_abs() } else { rise };
        let most = self.limits.possible.over(to.unix_ms.saturating_sub(from.unix_ms));
        (0..=most).contains(&rise) || is_cut_to_whole_kwh(from.value, to.value)
    }

    fn is_suspect(&self, before: &[Shown], own: &Shown, after: &[Shown]) -> bool {
        let is_bypassed = |earlier: &Shown| {
            let bypasses = |later: &Shown| {
                self.leads(earlier, later) && !(self.leads(earlier, own) && self.leads(own, later))
            };
            after.iter().any(bypasses)
        };
        let has_support = before.iter().any(|earlier| self.leads(earlier, own))
            || after.iter().any(|later| self.leads(own, later));
        // Of only two that disagree, the first is believed.
        let has_opponents = !before.is_empty() || after.len() > 1;
        before.iter().any(is_bypassed) || has_opponents && !has_support
    }

    fn judge(
        &self,
        readings: &[(i64, KeptReading)],
        index: usize,
        value_in: impl Fn(&KeptReading) -> Option<Decimal>,
    ) -> Quality {
        let shown = |(unix_ms, reading): &(i64, KeptReading)| {
            Some(Shown { unix_ms: *unix_ms, value: thousandths(value_in(reading)?)? })
        };
        let before = &readings[index.saturating_sub(REVIEW_REACH)..index];
        let before: Vec<Shown> = before.iter().filter_map(shown).collect();
        let after = readings[index + 1..].iter().take(REVIEW_REACH);
        let after: Vec<Shown> = after.filter_map(shown).collect();
        let own = shown(&readings[index]);
        Quality::suspect_if(own.is_none_or(|own| self.is_suspect(&before, &own, &after)))
    }
}

/// `readings[index]` with its verdicts. `readings` are those of one meter, with their times in Unix
/// milliseconds and in that order.
pub fn review(readings: &[(i64, KeptReading)], index: usize, max_power_kw: u32) -> KeptReading {
    let mut reading = readings[index].1.clone();
    for value in &mut reading.values {
        let Some(counter) = value.counter() else { continue };
        let is_same = |other: &Counter| (other.obis, other.unit) == (counter.obis, counter.unit);
        let value_in = |other: &KeptReading| {
            Some(other.values.iter().filter_map(KeptValue::counter).find(is_same)?.value)
        };
        let limits = RiseLimits::of(&counter, max_power_kw);
        value.quality =
            Register { limits, may_fall: counter.may_fall }.judge(readings, index, value_in);
    }
    let total = Register { limits: RiseLimits::of_electricity(max_power_kw), may_fall: false };
    for direction in [0, 1] {
        if reading.totals.energy_wh[direction].is_some() {
            let value_in = |other: &KeptReading| other.totals.energy_wh[direction];
            reading.totals.energy_quality[direction] = total.judge(readings, index, value_in);
        }
    }
    reading
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::Totals;

    /// For whole Wh, a quarter of an hour apart: believed or suspect.
    fn verdicts(values: &[i128]) -> String {
        let reading = |(index, wh): (i64, &i128)| {
            let totals = Totals::believing([Some(Decimal::new(*wh, 0)), None, None]);
            (index * 900_000, KeptReading { meter_id: None, values: Vec::new(), totals })
        };
        let readings: Vec<_> = (0..).zip(values).map(reading).collect();
        let letter = |index| match review(&readings, index, 1000).totals.energy_quality[0] {
            Quality::Believed => 'b',
            Quality::Suspect => 's',
        };
        (0..values.len()).map(letter).collect()
    }

    #[test]
    fn one_or_two_glitches_are_outvoted_wherever_they_stand() {
        for glitch in [0, 5_030_001, 9_000_001] {
            let [a, b, c, d] = [5_000_001, 5_000_101, 5_000_201, 5_000_301];
            assert_eq!(verdicts(&[a, b, glitch, c, d]), "bbsbb", "{glitch}");
            assert_eq!(verdicts(&[a, b, glitch, glitch, c, d]), "bbssbb", "{glitch}");
            assert_eq!(verdicts(&[glitch, a, b, c]), "sbbb", "{glitch}");
        }
        assert_eq!(verdicts(&[5_000_001, 5_000_101, 9_000_001]), "bbs");
    }

    #[test]
    fn a_roll_over_and_a_lock_are_believed() {
        assert_eq!(verdicts(&[999_999_801, 999_999_901, 1, 101]), "bbbb");
        assert_eq!(verdicts(&[5_000_801, 5_000_901, 5_000_000, 5_001_101]), "bbbb");
    }
}
