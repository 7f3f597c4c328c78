//! The counter guard: which values of a cumulative register can be believed.
//!
//! An ordinary rise is believed at once. A first value, or an unusually large rise, waits for the
//! next telegram to agree. A fall, or a rise that no connection could make, is suspect until it
//! has held for ten minutes, as it does after a roll-over.

use meterhop_obis::{Counter, Group, Obis};
use serde::{Deserialize, Serialize};

use crate::limits::{RiseLimits, thousandths};

/// How long a suspect value must hold.
const HOLD_MS: i64 = 10 * 60 * 1000;
/// Some registers are brought up to date only once an hour, and then rise by an hour's worth.
const LONGEST_STEP_MS: i64 = 3600 * 1000;
/// After a restart the clock may be behind, so that more time has passed than it shows.
const RESTART_ALLOWANCE_MS: i64 = 10 * 60 * 1000;
const MOST_REGISTERS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plausibility {
    Believed,
    /// The register's first value, which waits for the next telegram to agree.
    First,
    /// An unusual rise, which waits likewise.
    Unconfirmed,
    Suspect,
}

/// A value, in thousandths of the register's unit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct RegisterValue {
    value: i64,
    changed_ms: i64,
    seen_ms: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum StepSize {
    Ordinary,
    Unusual,
    Impossible,
}

struct Rules {
    limits: RiseLimits,
    may_fall: bool,
}

impl RegisterValue {
    fn new(value: i64, now_ms: i64) -> RegisterValue {
        RegisterValue { value, changed_ms: now_ms, seen_ms: now_ms }
    }

    fn followed_by(self, next: RegisterValue) -> RegisterValue {
        if next.value == self.value {
            RegisterValue { seen_ms: next.seen_ms, ..self }
        } else {
            next
        }
    }

    fn step_to(self, next: RegisterValue, rules: &Rules) -> StepSize {
        let rise = next.value.saturating_sub(self.value);
        let limits = &rules.limits;
        let rise = if rules.may_fall { rise.saturating_abs() } else { rise };
        let since_seen = next.seen_ms.saturating_sub(self.seen_ms);
        let standing = self.seen_ms.saturating_sub(self.changed_ms).min(LONGEST_STEP_MS);
        if rise < 0 || rise > limits.possible.over(since_seen.saturating_add(standing)) {
            StepSize::Impossible
        } else if rise > limits.ordinary.over(since_seen) {
            StepSize::Unusual
        } else {
            StepSize::Ordinary
        }
    }
}

/// A series of values that contradicts what is believed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct SuspectSeries {
    first: RegisterValue,
    last: RegisterValue,
}

/// A rise that has just come to be believed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rise {
    /// In thousandths of the unit.
    pub amount: i64,
    /// How long ago it began.
    pub over_ms: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct GuardedRegister {
    /// The six groups, and their mask.
    code: ([u8; 6], u8),
    unit: Option<u8>,
    believed: Option<RegisterValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unconfirmed: Option<RegisterValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    doubt: Option<SuspectSeries>,
    /// What the last confirmed unusual rise was, so that a large consumer need not always wait.
    #[serde(skip)]
    usual_rise: i64,
    #[serde(skip)]
    rise: Rise,
}

impl GuardedRegister {
    fn new(counter: &Counter) -> GuardedRegister {
        GuardedRegister {
            code: key(counter.obis),
            unit: counter.unit,
            believed: None,
            unconfirmed: None,
            doubt: None,
            usual_rise: 0,
            rise: Rise::default(),
        }
    }

    fn obis(&self) -> Obis {
        Obis::masked(self.code.0, self.code.1)
    }

    fn seen_ms(&self) -> i64 {
        self.believed.or(self.unconfirmed).map_or(i64::MIN, |mark| mark.seen_ms)
    }

    /// Believes `to`, and books the way there from `from`.
    fn advance(&mut self, from: RegisterValue, to: RegisterValue, now_ms: i64) {
        self.rise.amount = self.rise.amount.saturating_add(to.value.saturating_sub(from.value));
        self.rise.over_ms = self.rise.over_ms.max(now_ms.saturating_sub(from.seen_ms));
        self.believed = Some(from.followed_by(to));
        self.unconfirmed = None;
        self.doubt = None;
    }

    fn judge(&mut self, mark: RegisterValue, rules: &Rules) -> Plausibility {
        let now_ms = mark.seen_ms;
        let follows =
            |earlier: &RegisterValue| earlier.step_to(mark, rules) != StepSize::Impossible;
        if let Some(confirmed) = self.unconfirmed.filter(follows) {
            let from = self.believed.unwrap_or(confirmed);
            self.usual_rise = confirmed.value.saturating_sub(from.value);
            self.advance(from, confirmed, now_ms);
        } else if let Some(doubt) = self.doubt.filter(|doubt| follows(&doubt.last)) {
            let has_caught_up =
                |believed: RegisterValue| doubt.last.value < believed.value && follows(&believed);
            if !self.believed.is_some_and(has_caught_up) {
                // With nothing believed yet, two telegrams outvote one.
                if self.believed.is_some() && now_ms.saturating_sub(doubt.first.seen_ms) < HOLD_MS {
                    self.doubt =
                        Some(SuspectSeries { last: doubt.last.followed_by(mark), ..doubt });
                    return Plausibility::Suspect;
                }
                self.advance(doubt.first, doubt.last, now_ms);
            }
        }
        let Some(believed) = self.believed else {
            if self.unconfirmed.is_some() {
                return self.suspect(mark);
            }
            self.unconfirmed = Some(mark);
            return Plausibility::First;
        };
        let rise = mark.value.saturating_sub(believed.value);
        let is_usual = (self.usual_rise / 2..=self.usual_rise.saturating_mul(2)).contains(&rise);
        match believed.step_to(mark, rules) {
            StepSize::Impossible => self.suspect(mark),
            StepSize::Unusual if !is_usual => {
                self.unconfirmed = Some(mark);
                self.doubt = None;
                Plausibility::Unconfirmed
            }
            step => {
                self.usual_rise = if step == StepSize::Unusual { rise } else { 0 };
                self.advance(believed, mark, now_ms);
                Plausibility::Believed
            }
        }
    }

    fn suspect(&mut self, mark: RegisterValue) -> Plausibility {
        self.doubt = Some(SuspectSeries { first: mark, last: mark });
        Plausibility::Suspect
    }
}

fn key(code: Obis) -> ([u8; 6], u8) {
    (code.bytes(), code.mask())
}

/// The registers of one meter. Times are milliseconds on any one line that never goes back.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CounterGuard {
    registers: Vec<GuardedRegister>,
}

impl CounterGuard {
    /// Call this once on a guard that was stored.
    pub fn resume(&mut self) {
        for believed in self.registers.iter_mut().filter_map(|each| each.believed.as_mut()) {
            believed.changed_ms = believed.changed_ms.saturating_sub(RESTART_ALLOWANCE_MS);
        }
    }

    pub fn judge(&mut self, now_ms: i64, counter: &Counter, max_power_kw: u32) -> Plausibility {
        let value = thousandths(counter.value);
        let (Some(value), Some(register)) = (value, self.register(counter, now_ms)) else {
            return Plausibility::Suspect;
        };
        let rules =
            Rules { limits: RiseLimits::of(counter, max_power_kw), may_fall: counter.may_fall };
        let mark = RegisterValue::new(value, now_ms);
        if register.unit == counter.unit {
            return register.judge(mark, &rules);
        }
        // Another unit is a glitch too, unless the owner has just set one or it has held.
        let since_ms = now_ms.saturating_sub(register.seen_ms());
        if register.unit.is_some() && register.believed.is_some() && since_ms < HOLD_MS {
            return Plausibility::Suspect;
        }
        *register = GuardedRegister::new(counter);
        register.judge(mark, &rules)
    }

    /// For the registers of a sub-meter that has been replaced.
    pub fn forget(&mut self, selects: impl Fn(Obis) -> bool) {
        self.registers.retain(|register| !selects(register.obis()));
    }

    /// A new register takes the place of the one that has been missing longest, if need be.
    fn register(&mut self, counter: &Counter, now_ms: i64) -> Option<&mut GuardedRegister> {
        let code = key(counter.obis);
        if let Some(index) = self.registers.iter().position(|each| each.code == code) {
            return self.registers.get_mut(index);
        }
        if self.registers.len() < MOST_REGISTERS {
            self.registers.push(GuardedRegister::new(counter));
            return self.registers.last_mut();
        }
        let missing = self.registers.iter_mut().filter(|each| each.seen_ms() < now_ms);
        let oldest = missing.min_by_key(|each| each.seen_ms())?;
        *oldest = GuardedRegister::new(counter);
        Some(oldest)
    }

    /// What the registers with `unit` that `selects` have risen by since the last call: the total
    /// where the meter sends one, and else its tariffs. `None` if none of them is believed.
    pub fn take_rise(&mut self, unit: u8, selects: impl Fn(Obis) -> bool) -> Option<Rise> {
        let mut total = None;
        let mut tariffs = None::<Rise>;
        for register in &mut self.registers {
            let code = register.obis();
            if register.unit != Some(unit) || register.believed.is_none() || !selects(code) {
                continue;
            }
            let rise = std::mem::take(&mut register.rise);
            match code.get(Group::E) {
                None | Some(0) => total = total.or(Some(rise)),
                Some(1..=10) => {
                    let sum = tariffs.get_or_insert_default();
                    sum.amount = sum.amount.saturating_add(rise.amount);
                    sum.over_ms = sum.over_ms.max(rise.over_ms);
                }
                Some(_) => {}
            }
        }
        total.or(tariffs)
    }
}
