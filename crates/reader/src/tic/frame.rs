//! The lines of one frame, and whether they make a whole.

use meterhop_obis::{MeterId, MeterProtocol, Obis, Readout, Unit};

use super::group::{self, InformationGroup};
use super::labels::{ADDRESS_LABELS, CONTRACTS, OVERLOAD, PHASES};
use super::pasted::{is_id_line, parse_pasted};
use crate::Fault;
use crate::family::Origin;
use crate::mask::has_mask;

pub(super) const STX: u8 = 0x02;
pub(super) const ETX: u8 = 0x03;
/// Real frames have up to 71 lines.
const MOST_GROUPS: usize = 128;

#[derive(Default)]
pub(super) struct TicFrame {
    /// A pasted log has lost STX and ETX.
    pub(super) has_stx: bool,
    /// STX has an odd number of ones, so bit 7 shows whether parity was left in.
    pub(super) has_parity: bool,
    pub(super) parity_failed: bool,
    pub(super) is_standard: bool,
    /// Whoever posted the capture has masked the meter's address.
    pub(super) is_anonymous: bool,
    pub(super) groups: Vec<InformationGroup>,
}

impl TicFrame {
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

    /// Whether lines are missing, as when the start of one frame is followed by the end of another.
    /// `before` holds the codes that the previous frame measured.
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
        self.is_standard |= line.starts_with(ADDRESS_LABELS[1]);
        let has_begun = self.is_anonymous || !self.groups.is_empty();
        let group = match origin {
            Origin::Line => group::parse(line)?,
            Origin::Capture => match parse_pasted(line, self.is_standard) {
                Ok(Some(group)) => group,
                Ok(None) => return Ok(()),
                // With STX it is a recording, in which a bad line is more likely noise.
                Err(_) if !has_begun && is_id_line(line) && (!self.has_stx || has_mask(line)) => {
                    self.is_anonymous = true;
                    return Ok(());
                }
                Err(fault) => return Err(fault),
            },
        };
        let is_first =
            ADDRESS_LABELS.contains(&group.label.as_str()) || group.label.starts_with(OVERLOAD);
        // A label that comes twice means that two frames have run together.
        if !has_begun && !is_first
            || self.is_anonymous && is_first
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
        let id = self.groups.iter().find(|group| ADDRESS_LABELS.contains(&group.label.as_str()));
        let id = id.map(|group| MeterId(group.record.value.to_string().into_bytes()));
        let has_values = self.groups.len() > usize::from(id.is_some());
        if id.is_none() && !self.is_anonymous || !has_values || CONTRACTS.iter().any(is_partial) {
            return Err(Fault::MissingPart);
        }
        let records = self.groups.into_iter().map(|group| group.record).collect();
        Ok(Readout::new(MeterProtocol::Tic, id, records))
    }
}
