//! Whose telegram it is, and which of its values are believed.

use std::sync::Arc;

use meterhop_health::Trouble;
use meterhop_obis::{MeterId, Obis, Readout, Record, Value};

use crate::guard::{CounterGuard, Plausibility, Revision};
use crate::history::{Retraction, Totals};
use crate::memory::Memory;
use crate::pairing::{id_in, other_meter_trouble};
use crate::registers::{channel_of, direction_of};
use crate::sample::{Sample, Sender};
use crate::settings::MeterSettings;
use crate::time::SampleTime;
use crate::totals::{Composition, totals_of};

/// A register whose latest value is not believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Withheld {
    pub(crate) code: Obis,
    pub(crate) plausibility: Plausibility,
}

impl Withheld {
    /// A first value is not in doubt: it only waits to be confirmed.
    pub(crate) fn is_doubted(&self) -> bool {
        self.plausibility != Plausibility::First
    }
}

/// Without pairing: a meter that has sent one telegram in place of the present one.
#[derive(Clone, Debug)]
struct Newcomer {
    id: Option<MeterId>,
    /// So has yet another, just before.
    follows_another: bool,
}

/// What one telegram has brought about.
#[derive(Default)]
pub(crate) struct Findings {
    /// Something in it waits for the next telegram.
    pub(crate) wavers: bool,
    /// It has the first value of a total.
    pub(crate) has_first_total: bool,
    /// A total has fallen or leapt, and that has held.
    pub(crate) has_broken_series: bool,
    pub(crate) has_replaced_meter: bool,
    pub(crate) has_changed_pairing: bool,
    pub(crate) retractions: Vec<Retraction>,
}

#[derive(Debug, Default)]
pub(crate) struct Judge {
    pub(crate) memory: Memory,
    pub(crate) withheld: Vec<Withheld>,
    newcomer: Option<Newcomer>,
    series: u32,
}

impl Judge {
    /// With `guard_ms` the counters are guarded. Without it, the readout's marks stand as they are.
    pub(crate) fn judge(
        &mut self,
        mut readout: Readout,
        time: SampleTime,
        guard_ms: Option<i64>,
        settings: &MeterSettings,
    ) -> (Sample, Findings) {
        let mut findings = Findings::default();
        let sender =
            self.identify(&readout, settings.is_pairing, guard_ms.is_some(), &mut findings);
        let mut doubted = Vec::new();
        let mut totals = Totals::default();
        if sender == Sender::OwnMeter {
            if let Some(now_ms) = guard_ms {
                self.guard(now_ms, &mut readout, settings.max_power_kw, &mut findings);
                doubted.extend(
                    self.withheld.iter().filter(|each| each.is_doubted()).map(|each| each.code),
                );
            }
            let tariffs;
            (totals, tariffs) = totals_of(&readout, &doubted);
            if guard_ms.is_some_and(|now_ms| {
                self.memory.composition.complete(now_ms, &mut totals, tariffs)
            }) {
                self.series = self.series.wrapping_add(1);
            }
        }
        let meter = match sender {
            Sender::OwnMeter => self.memory.succession.shared_id(),
            Sender::Newcomer => id_in(&readout).map(|id| id.to_string().into()),
            Sender::OtherMeter => {
                self.memory.pairing.other_meter_id().map(|id| id.to_string().into())
            }
        };
        let readout = Arc::new(readout);
        (Sample { readout, sender, meter, time, totals, doubted, series: self.series }, findings)
    }

    fn identify(
        &mut self,
        readout: &Readout,
        is_pairing: bool,
        can_wait: bool,
        findings: &mut Findings,
    ) -> Sender {
        let memory = &mut self.memory;
        let earlier = self.newcomer.take();
        if is_pairing {
            findings.has_changed_pairing = memory.pairing.observe(readout);
            if memory.pairing.is_replaced() {
                return Sender::OtherMeter;
            }
        } else if can_wait && !memory.succession.fits(readout) {
            // One damaged id is no new meter.
            let id = id_in(readout).cloned();
            if earlier.as_ref().is_none_or(|earlier| earlier.id != id) {
                self.newcomer = Some(Newcomer { id, follows_another: earlier.is_some() });
                findings.wavers = true;
                return Sender::Newcomer;
            }
        }
        if memory.succession.admit(readout) {
            memory.guard = CounterGuard::default();
            memory.composition = Composition::default();
            self.withheld = Vec::new();
            self.series = self.series.wrapping_add(1);
            findings.has_replaced_meter = true;
        }
        Sender::OwnMeter
    }

    fn guard(
        &mut self,
        now_ms: i64,
        readout: &mut Readout,
        max_power_kw: u32,
        findings: &mut Findings,
    ) {
        let Memory { succession, guard, .. } = &mut self.memory;
        succession.note_sub_meters(readout, |channel| {
            guard.forget(|code| channel_of(code) == Some(channel))
        });
        // A register from an earlier list keeps the verdict that it got then.
        let is_held =
            |code| readout.age(&Record::new(code, Value::Bytes(Vec::new()), None)).is_some();
        self.withheld.retain(|each| is_held(each.code));

        for verdict in guard.judge(now_ms, readout, max_power_kw) {
            let code = verdict.code;
            let is_total = direction_of(code).is_some();
            self.withheld.retain(|each| each.code != code);
            match (verdict.plausibility, channel_of(code)) {
                (Plausibility::Believed, Some(channel)) => succession.confirm(channel),
                (Plausibility::Believed, None) => {}
                (plausibility, _) => {
                    self.withheld.push(Withheld { code, plausibility });
                    findings.wavers = true;
                    findings.has_first_total |= is_total && plausibility == Plausibility::First;
                }
            }
            match verdict.revision {
                Some(Revision::Held) => findings.has_broken_series |= is_total,
                Some(Revision::TakenBack(values)) => {
                    findings.retractions.push(Retraction { code, values })
                }
                None => {}
            }
        }
        for code in self.suspects().collect::<Vec<Obis>>() {
            readout.mark_code_suspect(code);
        }
    }

    pub(crate) fn suspects(&self) -> impl Iterator<Item = Obis> {
        let suspects =
            self.withheld.iter().filter(|each| each.plausibility == Plausibility::Suspect);
        suspects.map(|each| each.code)
    }

    /// Whether the telegrams on the line are not the device's.
    pub(crate) fn hears_other_meter(&self) -> bool {
        // An id that keeps changing must not withhold the values unnoticed.
        self.memory.pairing.is_replaced()
            || self.newcomer.as_ref().is_some_and(|new| new.follows_another)
    }

    pub(crate) fn other_meter_trouble(&self) -> Option<Trouble> {
        self.memory.pairing.trouble().or_else(|| {
            let newcomer = self.newcomer.as_ref().filter(|new| new.follows_another)?;
            let own = self
                .memory
                .succession
                .id()
                .map(|id| format!("meter {}", MeterId(id.into()).text()));
            let fate = "reach no local output until its id stays the same";
            Some(other_meter_trouble(
                newcomer.id.clone(),
                own.as_deref().unwrap_or("another"),
                fate,
            ))
        })
    }
}
