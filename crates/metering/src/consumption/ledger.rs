//! Adds up the steps of one register, from reading to reading.
//!
//! Nothing is known of a step to another meter, of a fall, or of a rise that no connection could
//! make. If the register then returns to where it was, all since is a detour, and is undone.

use std::ops::Range;
use std::sync::Arc;

use super::period::{Consumption, Period, StepEnd};
use super::point::CounterPoint;
use crate::limits::{KWH, LONGEST_DETOUR_MS, RiseLimits, is_cut_to_whole_kwh};

/// A lock takes up to a kWh from each of the tariffs that make up a total.
const MOST_CUT: i64 = 2 * KWH;

#[derive(Clone, Debug)]
struct Level {
    value: i64,
    end: StepEnd,
    boot: i64,
    meter: Option<Arc<str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    Ordinary,
    Unusual,
    Impossible,
    /// The two values have nothing to do with each other.
    Unrelated,
}

impl Step {
    fn is_known(self) -> bool {
        matches!(self, Step::Ordinary | Step::Unusual)
    }
}

#[derive(Clone, Debug)]
struct Account<const N: usize> {
    level: Level,
    periods: [Period; N],
}

/// The account as it was before a step that may turn out to be a glitch.
#[derive(Clone, Debug)]
struct Fallback<const N: usize> {
    account: Account<N>,
    step: Step,
}

/// One direction's consumption in `N` periods, which may overlap.
#[derive(Clone, Debug)]
pub struct Ledger<const N: usize> {
    direction: usize,
    limits: RiseLimits,
    periods: [Period; N],
    level: Option<Level>,
    fallback: Option<Fallback<N>>,
}

impl<const N: usize> Ledger<N> {
    /// `direction` is 0 for import and 1 for export. The periods are in Unix seconds.
    pub fn new(direction: usize, periods: [&Range<i64>; N], max_power_kw: u32) -> Ledger<N> {
        Ledger {
            direction,
            limits: RiseLimits::of_electricity(max_power_kw),
            periods: periods.map(Period::new),
            level: None,
            fallback: None,
        }
    }

    /// The step from `from`, and where it leads.
    fn step(&self, from: &Level, value: i64, point: &CounterPoint) -> (Step, Level) {
        let is_cut = is_cut_to_whole_kwh(from.value, value)
            || point.is_coarse && (0..MOST_CUT).contains(&from.value.saturating_sub(value));
        let is_other_meter =
            from.meter.as_ref().zip(point.meter.as_ref()).is_some_and(|(a, b)| a != b);
        let mut to = self.level_at(value, point);
        // A guess after a reboot leaves out the time in which the power was off.
        let hides_time = to.end.is_guess && from.boot != to.boot;
        if is_other_meter || point.begins_series || hides_time {
            return (Step::Unrelated, to);
        }
        to.meter = to.meter.or_else(|| from.meter.clone());
        if is_cut {
            to.value = from.value;
            to.end.is_coarse = true;
        }
        let rise = to.value.saturating_sub(from.value);
        let ms = to.end.unix_ms.saturating_sub(from.end.unix_ms);
        let step = if rise < 0 || rise > self.limits.possible.over(ms) {
            Step::Impossible
        } else if rise > self.limits.ordinary.over(ms) {
            Step::Unusual
        } else {
            Step::Ordinary
        };
        (step, to)
    }

    fn level_at(&self, value: i64, point: &CounterPoint) -> Level {
        let end = StepEnd {
            unix_ms: point.time.unix_ms,
            is_guess: !point.time.origin.is_known(),
            is_coarse: point.is_coarse,
        };
        Level { value, end, boot: point.time.boot, meter: point.meter.clone() }
    }

    /// Takes the readings in the order of their times.
    pub fn push(&mut self, point: &CounterPoint) {
        let Some(value) = point.energy[self.direction] else { return };
        let Some(mut from) = self.level.take() else {
            let first = self.level_at(value, point);
            self.periods.iter_mut().for_each(|period| period.begin_at(&first.end));
            self.level = Some(first);
            return;
        };
        let (mut step, mut to) = self.step(&from, value, point);
        if let Some(account) = self.take_fallback(step, value, point) {
            let could_go_on = step == Step::Ordinary;
            Account { level: from, periods: self.periods } = account;
            (step, to) = self.step(&from, value, point);
            // A meter that was reset may have counted up to its old value again.
            for period in self.periods.iter_mut().filter(|_| could_go_on) {
                period.doubt(from.end.unix_ms);
                period.doubt(to.end.unix_ms);
            }
        }
        let amount = step.is_known().then(|| to.value.saturating_sub(from.value));
        let from_end = from.end;
        match step {
            Step::Ordinary => {}
            Step::Unrelated => self.fallback = None,
            Step::Unusual | Step::Impossible => {
                let account = Account { level: from, periods: self.periods };
                self.fallback = Some(Fallback { account, step });
            }
        }
        self.periods.iter_mut().for_each(|period| period.add(&from_end, &to.end, amount));
        self.level = Some(to);
    }

    /// The account to go back to, if this value ends a detour. `step` is the one from its end.
    fn take_fallback(
        &mut self,
        step: Step,
        value: i64,
        point: &CounterPoint,
    ) -> Option<Account<N>> {
        let fallback = self.fallback.take()?;
        let level = &fallback.account.level;
        if point.time.unix_ms.saturating_sub(level.end.unix_ms) > LONGEST_DETOUR_MS {
            return None;
        }
        let returns = match (fallback.step, step) {
            (_, Step::Impossible) => self.step(level, value, point).0.is_known(),
            (Step::Impossible, Step::Ordinary | Step::Unusual) => {
                self.step(level, value, point).0 == Step::Ordinary
            }
            _ => false,
        };
        if returns {
            return Some(fallback.account);
        }
        self.fallback = Some(fallback);
        None
    }

    /// Puts a later period in the place of one that is over.
    pub(super) fn replace(&mut self, index: usize, seconds: &Range<i64>) {
        self.periods[index] = Period::new(seconds);
        if let Some(fallback) = &mut self.fallback {
            fallback.account.periods[index] = Period::new(seconds);
        }
    }

    pub(super) fn take_over(&mut self, unix_ms: i64, amounts: [i64; N]) {
        for (period, amount) in self.periods.iter_mut().zip(amounts) {
            period.take_over(unix_ms, amount);
        }
    }

    /// `None` before the first reading.
    pub fn consumption(&self, now_ms: i64) -> Option<[Consumption; N]> {
        let last = &self.level.as_ref()?.end;
        Some(self.periods.map(|period| period.consumption(last, now_ms)))
    }
}
