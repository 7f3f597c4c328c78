//! The lines of one frame, and whether they make a whole.

use meterhop_obis::{MeterId, MeterProtocol, Obis, Readout, Unit};

use super::group::{self, Group};
use super::labels::{CONTRACTS, FIRST, OVERLOAD, PHASES};
use crate::Fault;
use crate::family::Origin;

/// Real frames have up to 71 lines.
const MOST_GROUPS: usize = 128;

#[derive(Default)]
pub(super) struct Frame {
    /// A pasted log has lost STX and ETX.
    pub(super) has_stx: bool,
    /// STX has an odd number of ones, so bit 7 shows whether parity was left in.
    pub(super) has_parity: bool,
    pub(super) parity_failed: bool,
    pub(super) groups: Vec<Group>,
}

impl Frame {
    fn has(&self, label: &str) -> bool {
        self.groups.iter().any(|group| group.label == label)
    }

    fn has_only_some(&self, labels: &[&str]) -> bool {
        (1..labels.len()).contains(&labels.iter().filter(|label| self.has(label)).count())
    }

    pub(super) fn is_overload(&self) -> bool {
        self.groups.first().is_some_and(|group| group.label.starts_with(OVERLOAD))
    }

    /// Whether its latest line is the one with which such a frame ends.
    pub(super) fn has_ended(&self) -> bool {
        self.groups.last().is_some_and(|last| match last.label.as_str() {
            "PPOT" | "PJOURF+1" | "PPOINTE" => true,
            "MOTDETAT" => !PHASES.iter().any(|label| self.has(label)),
            label => self.is_overload() && label == PHASES[2],
        })
    }

    /// The codes of what it measures.
    pub(super) fn measures(&self) -> Vec<Obis> {
        let measured = self.groups.iter().filter(|group| group.record.unit.is_some());
        measured.filter_map(|group| group.record.obis).collect()
    }

    /// Whether lines were lost between its first and its last, as when it is the head of one frame
    /// and the tail of another. `before` is what the frame before it measured.
    pub(super) fn has_gap(&self, before: &[Obis]) -> bool {
        let has_energy = self.groups.iter().any(|g| g.record.value_in(Unit::WATT_HOUR).is_some());
        let own = self.measures();
        let has_less = own.len() < before.len() && own.iter().all(|code| before.contains(code));
        self.has_only_some(&PHASES) || !self.is_overload() && (!has_energy || has_less)
    }

    pub(super) fn add(&mut self, line: &str, origin: Origin) -> Result<(), Fault> {
        if self.parity_failed {
            return Err(Fault::Parity);
        }
        let is_standard = self.has(FIRST[1]) || line.starts_with(FIRST[1]);
        let group = match origin {
            Origin::Line => group::parse(line)?,
            Origin::Capture => match group::parse_pasted(line, is_standard)? {
                Some(group) => group,
                None => return Ok(()),
            },
        };
        let is_first = FIRST.contains(&group.label.as_str()) || group.label.starts_with(OVERLOAD);
        // A label that comes twice means that two frames have run together.
        if self.groups.is_empty() && !is_first
            || self.has(&group.label)
            || self.groups.len() >= MOST_GROUPS
        {
            return Err(Fault::Malformed);
        }
        self.groups.push(group);
        Ok(())
    }

    pub(super) fn read(self) -> Result<Readout, Fault> {
        let is_partial = |labels: &&[&str]| self.has_only_some(labels);
        if self.parity_failed {
            return Err(Fault::Parity);
        }
        let id = self.groups.iter().find(|group| FIRST.contains(&group.label.as_str()));
        let id = id.filter(|_| !CONTRACTS.iter().any(is_partial) && self.groups.len() > 1);
        let id = MeterId(id.ok_or(Fault::MissingPart)?.record.value.to_string().into_bytes());
        let records = self.groups.into_iter().map(|group| group.record).collect();
        Ok(Readout::new(MeterProtocol::Tic, Some(id), records))
    }
}
