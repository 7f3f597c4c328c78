//! One cumulative register, and which of its values can be believed.

use std::ops::RangeInclusive;

use meterhop_obis::{Counter, Obis};
use serde::{Deserialize, Serialize};

use crate::limits::{KWH, LONGEST_DETOUR_MS, Pace, RiseLimits};

/// How long a suspect value must hold.
pub(super) const HOLD_MS: i64 = 10 * 60 * 1000;
/// Some registers are brought up to date only once an hour, and then rise by an hour's worth.
const LONGEST_STEP_MS: i64 = 3600 * 1000;
/// After a restart the clock may be behind, so that more time has passed than it shows.
const RESTART_ALLOWANCE_MS: i64 = 10 * 60 * 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Plausibility {
    Believed,
    /// The register's first value, which waits for the next telegram to agree.
    First,
    /// An unusual rise, which waits likewise.
    Unconfirmed,
    Suspect,
}

/// What a value has shown about earlier ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Revision {
    /// A suspect series has held, and is believed from now on.
    Held,
    /// These values, in thousandths, were let through and were a glitch.
    TakenBack(RangeInclusive<i64>),
}

/// A value, in thousandths of the register's unit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct RegisterValue {
    pub(super) value: i64,
    changed_ms: i64,
    pub(super) seen_ms: i64,
    /// Time that may have passed since it was seen, beyond what the clock shows.
    #[serde(skip)]
    unclocked_ms: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum StepSize {
    Ordinary,
    Unusual,
    Impossible,
}

pub(super) struct Rules {
    pub(super) limits: RiseLimits,
    /// How fast the true value may have risen while the register stood still.
    pub(super) while_standing: Pace,
    pub(super) may_fall: bool,
    /// It counts Wh, and its telegram has nothing finer than whole kWh.
    pub(super) is_whole_kwh: bool,
}

impl RegisterValue {
    pub(super) fn new(value: i64, now_ms: i64) -> RegisterValue {
        RegisterValue { value, changed_ms: now_ms, seen_ms: now_ms, unclocked_ms: 0 }
    }

    fn followed_by(self, next: RegisterValue) -> RegisterValue {
        if next.value == self.value {
            RegisterValue { changed_ms: self.changed_ms, ..next }
        } else {
            next
        }
    }

    fn step_to(self, next: RegisterValue, rules: &Rules) -> StepSize {
        let rise = next.value.saturating_sub(self.value);
        let rise = if rules.may_fall { rise.saturating_abs() } else { rise };
        let since_seen = next.seen_ms.saturating_sub(self.seen_ms);
        let standing = self.seen_ms.saturating_sub(self.changed_ms).min(LONGEST_STEP_MS);
        let possible = rules.limits.possible.over(since_seen.saturating_add(self.unclocked_ms));
        if rise < 0 || rise > possible.saturating_add(rules.while_standing.steadily_over(standing))
        {
            StepSize::Impossible
        } else if rise > rules.limits.ordinary.over(since_seen) {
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

/// The last step that was believed only because later telegrams agreed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Jump {
    before: RegisterValue,
    after: i64,
}

impl Jump {
    /// Whether `next` is where the register would be without the jump.
    fn is_undone_by(&self, believed: RegisterValue, next: RegisterValue, rules: &Rules) -> bool {
        let size = self.after.saturating_sub(self.before.value);
        next.seen_ms.saturating_sub(self.before.seen_ms) <= LONGEST_DETOUR_MS
            && self.before.step_to(next, rules) == StepSize::Ordinary
            && next.value.abs_diff(believed.value.saturating_sub(size)) < size.unsigned_abs() / 2
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct GuardedRegister {
    /// The six groups, and their mask.
    code: ([u8; 6], u8),
    pub(super) unit: Option<u8>,
    pub(super) believed: Option<RegisterValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unconfirmed: Option<RegisterValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    doubt: Option<SuspectSeries>,
    #[serde(skip_serializing_if = "Option::is_none")]
    jump: Option<Jump>,
    /// What the last confirmed unusual rise was, so that a large consumer need not always wait.
    #[serde(skip)]
    usual_rise: i64,
    /// It had finer digits before, so the true value is up to a kWh above what it shows.
    #[serde(skip)]
    is_cut: bool,
    /// Of the last value, until it is taken.
    #[serde(skip)]
    pub(super) revision: Option<Revision>,
}

impl GuardedRegister {
    pub(super) fn new(counter: &Counter) -> GuardedRegister {
        GuardedRegister {
            code: (counter.obis.bytes(), counter.obis.mask()),
            unit: counter.unit,
            believed: None,
            unconfirmed: None,
            doubt: None,
            jump: None,
            usual_rise: 0,
            is_cut: false,
            revision: None,
        }
    }

    pub(super) fn obis(&self) -> Obis {
        Obis::masked(self.code.0, self.code.1)
    }

    pub(super) fn seen_ms(&self) -> i64 {
        self.believed.or(self.unconfirmed).map_or(i64::MIN, |mark| mark.seen_ms)
    }

    pub(super) fn resume(&mut self) {
        if let Some(believed) = &mut self.believed {
            believed.unclocked_ms = RESTART_ALLOWANCE_MS;
        }
    }

    fn believe(&mut self, value: RegisterValue) {
        self.believed = Some(value);
        self.unconfirmed = None;
        self.doubt = None;
    }

    fn is_return(&self, value: RegisterValue, rules: &Rules) -> bool {
        let known = self.jump.zip(self.believed);
        known.is_some_and(|(jump, believed)| jump.is_undone_by(believed, value, rules))
    }

    /// Believes a series that does not simply go on from the last value.
    fn jump_to(&mut self, SuspectSeries { first, last }: SuspectSeries, rules: &Rules) {
        let is_return = self.is_return(first, rules);
        match self.jump.take().zip(self.believed).filter(|_| is_return) {
            Some((Jump { after, .. }, believed)) => {
                let values = after.min(believed.value)..=after.max(believed.value);
                self.revision = Some(Revision::TakenBack(values));
                self.usual_rise = 0;
            }
            None => self.jump = self.believed.map(|before| Jump { before, after: first.value }),
        }
        self.believe(last);
    }

    /// Settles what waited for this telegram. Says whether it only prolongs a suspect series.
    fn settle(&mut self, mark: RegisterValue, rules: &Rules) -> bool {
        let follows =
            |earlier: &RegisterValue| earlier.step_to(mark, rules) != StepSize::Impossible;
        if let Some(confirmed) = self.unconfirmed.filter(follows) {
            self.usual_rise =
                confirmed.value.saturating_sub(self.believed.unwrap_or(confirmed).value);
            self.jump_to(SuspectSeries { first: confirmed, last: confirmed }, rules);
            return false;
        }
        let Some(doubt) = self.doubt.filter(|doubt| follows(&doubt.last)) else { return false };
        match self.believed {
            // With nothing believed yet, two telegrams outvote one.
            None => {
                self.revision =
                    self.unconfirmed.map(|first| Revision::TakenBack(first.value..=first.value));
            }
            Some(believed) if doubt.last.value < believed.value && follows(&believed) => {
                return false;
            }
            Some(_) if self.is_return(doubt.first, rules) => {}
            Some(_) if mark.seen_ms.saturating_sub(doubt.first.seen_ms) < HOLD_MS => {
                self.doubt = Some(SuspectSeries { last: doubt.last.followed_by(mark), ..doubt });
                return true;
            }
            Some(_) => self.revision = Some(Revision::Held),
        }
        self.jump_to(doubt, rules);
        false
    }

    /// A change of resolution is neither a fall nor a rise. Says whether that is all there is.
    fn follow_resolution(&mut self, mark: RegisterValue, rules: &Rules) -> bool {
        let Some(believed) = self.believed else { return false };
        let was_cut = self.is_cut;
        let is_fine = believed.value % KWH != 0;
        self.is_cut = rules.is_whole_kwh && (was_cut || is_fine);
        if self.is_cut && is_fine && mark.value == believed.value / KWH * KWH {
            self.believe(believed.followed_by(RegisterValue { value: believed.value, ..mark }));
            return true;
        }
        let is_within_a_kwh =
            was_cut && (0..=KWH).contains(&mark.value.saturating_sub(believed.value));
        if is_within_a_kwh {
            self.believe(believed.followed_by(mark));
        }
        is_within_a_kwh
    }

    pub(super) fn judge(&mut self, mark: RegisterValue, rules: &Rules) -> Plausibility {
        if self.follow_resolution(mark, rules) {
            return Plausibility::Believed;
        }
        if self.settle(mark, rules) {
            return Plausibility::Suspect;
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
                self.believe(believed.followed_by(mark));
                Plausibility::Believed
            }
        }
    }

    fn suspect(&mut self, mark: RegisterValue) -> Plausibility {
        self.doubt = Some(SuspectSeries { first: mark, last: mark });
        Plausibility::Suspect
    }
}
