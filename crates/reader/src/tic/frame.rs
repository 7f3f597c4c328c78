//! The lines of one frame, and whether they make a whole.

use meterhop_obis::{MeterId, MeterProtocol, Readout};

use super::group::{self, Group};
use super::labels::{CONTRACTS, FIRST, OVERLOAD};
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
    pub(super) fn has(&self, label: &str) -> bool {
        self.groups.iter().any(|group| group.label == label)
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
        let is_partial = |labels: &&[&str]| {
            (1..labels.len()).contains(&labels.iter().filter(|l| self.has(l)).count())
        };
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
