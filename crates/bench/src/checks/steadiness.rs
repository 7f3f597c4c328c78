//! What must not change from one readout to the next, and what may only rise.

use std::collections::{BTreeMap, BTreeSet};

use meterhop_health::counted;
use meterhop_obis::{Decimal, MeterProtocol, Readout, Record};

use super::verdict::{Check, Findings, Moment, Verdict};

/// A meter has a few kinds of list, and a few dozen counters.
const MOST_LISTS: usize = 8;
const MOST_COUNTERS: usize = 1024;
const NEEDS_TWO: &str = "it takes two readouts";

#[derive(Default)]
pub(super) struct SameMeter {
    first: Option<String>,
    count: u64,
    findings: Findings,
}

impl Check for SameMeter {
    fn name(&self) -> &'static str {
        "meter-id"
    }

    fn take(&mut self, readout: &Readout, moment: &Moment) {
        let id = readout.meter_id.as_ref().map(|id| id.text());
        self.count += 1;
        match (&self.first, id) {
            (None, id) => self.first = id,
            (Some(first), id) if id.as_ref() != Some(first) => {
                let id = id.unwrap_or_else(|| "no id".to_owned());
                self.findings
                    .add(format!("readout {} has {id} in place of {first}", moment.number));
            }
            _ => {}
        }
    }

    fn verdict(&self) -> Verdict {
        self.findings.or(match &self.first {
            None => Verdict::skip(self.name(), "the meter sends no id"),
            Some(_) if self.count < 2 => Verdict::skip(self.name(), NEEDS_TWO),
            Some(id) => Verdict::pass(self.name(), format!("always {id}")),
        })
    }
}

/// Each live code, with its unit.
type RegisterSet = BTreeSet<String>;

#[derive(Default)]
pub(super) struct SameRegisters {
    /// Each kind of list, and whether it has come again.
    lists: Vec<(RegisterSet, bool)>,
    findings: Findings,
}

impl Check for SameRegisters {
    fn name(&self) -> &'static str {
        "registers"
    }

    fn take(&mut self, readout: &Readout, moment: &Moment) {
        let name = |record: &Record| match &record.unit {
            Some(unit) => format!("{} in {}", record.code(), unit.symbol()),
            None => record.code(),
        };
        let own: RegisterSet = readout.records.iter().filter(|r| r.live).map(name).collect();
        if let Some((_, has_repeated)) = self.lists.iter_mut().find(|(list, _)| *list == own) {
            *has_repeated = true;
            return;
        }
        // Such meters send one list often, and others now and then.
        let has_several = matches!(readout.protocol, MeterProtocol::Dlms | MeterProtocol::Tic);
        match self.lists.first().filter(|_| !has_several || self.lists.len() >= MOST_LISTS) {
            None => self.lists.push((own, false)),
            Some((list, _)) => {
                let lost = list.difference(&own).map(|code| format!("lacks {code}"));
                let added = own.difference(list).map(|code| format!("adds {code}"));
                let changes: Vec<String> = lost.chain(added).take(10).collect();
                self.findings.add(format!("readout {} {}", moment.number, changes.join(", ")));
            }
        }
    }

    fn verdict(&self) -> Verdict {
        let codes = self.lists.iter().flat_map(|(list, _)| list).collect::<BTreeSet<_>>().len();
        let have_repeated = self.lists.iter().all(|(_, has_repeated)| *has_repeated);
        self.findings.or(match (self.lists.len(), have_repeated) {
            (1, true) => Verdict::pass(self.name(), format!("always the same {codes}")),
            (1, false) => Verdict::skip(self.name(), NEEDS_TWO),
            (lists, true) => {
                Verdict::pass(self.name(), format!("{codes} in {lists} kinds of list"))
            }
            (lists, false) => Verdict::skip(
                self.name(),
                format!("{lists} kinds of list came, and not each twice"),
            ),
        })
    }
}

#[derive(Default)]
pub(super) struct RisingCounters {
    /// In its base unit, and as the meter wrote it.
    last: BTreeMap<String, (Decimal, String)>,
    has_compared: bool,
    findings: Findings,
}

impl Check for RisingCounters {
    fn name(&self) -> &'static str {
        "counters"
    }

    fn take(&mut self, readout: &Readout, moment: &Moment) {
        let mut own = BTreeMap::new();
        for counter in readout.counters().filter(|counter| !counter.may_fall) {
            let record = &readout.records[counter.index];
            own.entry(record.code()).or_insert((counter.value, record.value.to_string()));
        }
        for (code, (value, written)) in own {
            if let Some((before, written_before)) = self.last.get(&code) {
                self.has_compared = true;
                // A change of resolution, as when a PIN locks, is no fall.
                let exponent = value.exponent.max(before.exponent);
                if value.count_of(exponent) < before.count_of(exponent) {
                    let number = moment.number;
                    let fall = format!(
                        "{code} fell from {written_before} to {written} in readout {number}"
                    );
                    self.findings.add(fall);
                }
            }
            if self.last.len() < MOST_COUNTERS || self.last.contains_key(&code) {
                self.last.insert(code, (value, written));
            }
        }
    }

    fn verdict(&self) -> Verdict {
        let counters = counted(self.last.len() as u64, "counter");
        self.findings.or(match self.has_compared {
            true => Verdict::pass(self.name(), format!("{counters}, and none fell")),
            false => Verdict::skip(self.name(), "no counter came twice"),
        })
    }
}
