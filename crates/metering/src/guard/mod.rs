//! The counter guard: which values of a meter's cumulative registers can be believed.
//!
//! An ordinary rise is believed at once. A first value, or an unusually large rise, waits for the
//! next telegram to agree. A fall, or a rise that no connection could make, is suspect until it
//! has held for ten minutes, as it does after a roll-over. If a register that has jumped returns to
//! where it was, the jump is taken back.

mod register;

use meterhop_obis::{Counter, Decimal, Medium, MeterProtocol, Obis, Readout, Record, Unit, Value};
use serde::{Deserialize, Serialize};

use crate::limits::{KWH, RiseLimits, thousandths};
use crate::registers::channel_of;
use register::{GuardedRegister, HOLD_MS, RegisterValue, Rules};
pub(crate) use register::{Plausibility, Revision};

const MOST_REGISTERS: usize = 128;

/// What the guard makes of one register of a telegram.
pub(crate) struct Verdict {
    pub(crate) code: Obis,
    pub(crate) plausibility: Plausibility,
    pub(crate) revision: Option<Revision>,
}

/// The registers of one meter. Times are milliseconds on any one line that never goes back.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CounterGuard {
    registers: Vec<GuardedRegister>,
}

fn is_own_electricity(counter: &Counter) -> bool {
    counter.medium == Medium::Electricity && channel_of(counter.obis).is_none()
}

fn is_own_energy(counter: &Counter) -> bool {
    is_own_electricity(counter) && counter.unit == Some(Unit::WATT_HOUR)
}

impl CounterGuard {
    /// Call this once on a guard that was stored.
    pub(crate) fn resume(&mut self) {
        self.registers.iter_mut().for_each(GuardedRegister::resume);
    }

    /// A verdict for each register. Of a code that comes twice, the first counts.
    pub(crate) fn judge(
        &mut self,
        now_ms: i64,
        readout: &Readout,
        max_power_kw: u32,
    ) -> Vec<Verdict> {
        let is_first = |counter: &Counter| {
            let earlier = &readout.records[..counter.index];
            !earlier.iter().any(|record| record.live && record.obis == Some(counter.obis))
        };
        let counters: Vec<Counter> = readout.counters().filter(is_first).collect();
        let energies = || {
            counters.iter().filter(|each| is_own_energy(each)).map(|each| thousandths(each.value))
        };
        let is_whole_kwh = energies().all(|value| value.is_some_and(|value| value % KWH == 0))
            && energies().any(|value| value != Some(0));
        let verdict = |counter: &Counter| {
            let limits = RiseLimits::of(counter, max_power_kw);
            // An electricity meter's own register stands still because nothing flows, as export
            // does every night. A sub-meter's may only have been slow to report.
            let is_own = is_own_electricity(counter);
            let rules = Rules {
                limits,
                while_standing: if is_own {
                    limits.ordinary.slower(limits.possible)
                } else {
                    limits.possible
                },
                may_fall: counter.may_fall,
                is_whole_kwh: is_whole_kwh && is_own_energy(counter),
            };
            let (plausibility, revision) = self.judge_one(now_ms, counter, &rules);
            Verdict { code: counter.obis, plausibility, revision }
        };
        counters.iter().map(verdict).collect()
    }

    fn judge_one(
        &mut self,
        now_ms: i64,
        counter: &Counter,
        rules: &Rules,
    ) -> (Plausibility, Option<Revision>) {
        let value = thousandths(counter.value);
        let (Some(value), Some(register)) = (value, self.register(counter, now_ms)) else {
            return (Plausibility::Suspect, None);
        };
        if register.unit != counter.unit {
            // Another unit is a glitch too, unless the owner has just set one or it has held.
            let since_ms = now_ms.saturating_sub(register.seen_ms());
            if register.unit.is_some() && register.believed.is_some() && since_ms < HOLD_MS {
                return (Plausibility::Suspect, None);
            }
            *register = GuardedRegister::new(counter);
        }
        (register.judge(RegisterValue::new(value, now_ms), rules), register.revision.take())
    }

    /// For the registers of a sub-meter that has been replaced.
    pub(crate) fn forget(&mut self, selects: impl Fn(Obis) -> bool) {
        self.registers.retain(|register| !selects(register.obis()));
    }

    /// A new register takes the place of the one that has been missing longest, if need be.
    fn register(&mut self, counter: &Counter, now_ms: i64) -> Option<&mut GuardedRegister> {
        if let Some(index) = self.registers.iter().position(|each| each.obis() == counter.obis) {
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

    /// The believed value of each register that counts Wh, and when the latest was seen.
    pub(crate) fn believed_energy(&self) -> Option<(Readout, i64)> {
        let in_wh = self.registers.iter().filter(|each| each.unit == Some(Unit::WATT_HOUR));
        let believed: Vec<_> =
            in_wh.filter_map(|each| Some((each.obis(), each.believed?))).collect();
        let seen_ms = believed.iter().map(|(_, mark)| mark.seen_ms).max()?;
        let record = |(code, mark): (Obis, RegisterValue)| {
            let value = Value::Number(Decimal::new(mark.value.into(), -3));
            Record::new(code, value, Some(Unit::Dlms(Unit::WATT_HOUR)))
        };
        Some((
            Readout::new(MeterProtocol::Sml, None, believed.into_iter().map(record).collect()),
            seen_ms,
        ))
    }
}
