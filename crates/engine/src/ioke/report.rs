//! The messages for one reading of the paired meter.

use std::time::Duration;

use meterhop_obis::{Group, Readout};
use meterhop_protocol::imst::{ObisFilter, ReadResult};

use super::findings::FilterFinding;
use super::payload::{Encoded, MeterDataFormat};
use super::requests::{ReadPurpose, ReadRequest};
use super::selection::{Selection, SentRegisters, select};
use super::state::IokeState;
use crate::lists::{FirstRegisters, lacks_registers};
use crate::profile::Message;

pub(super) struct ReadingReport {
    /// Empty if nothing passed the filters.
    pub(super) messages: Vec<Message>,
    pub(super) finding: Option<FilterFinding>,
}

pub(super) struct Reporter {
    format: MeterDataFormat,
    first_registers: FirstRegisters,
    sent_registers: SentRegisters,
}

impl Reporter {
    pub(super) fn new(format: MeterDataFormat) -> Reporter {
        Reporter { format, first_registers: Default::default(), sent_registers: Default::default() }
    }

    /// With the options that are in force.
    pub(super) fn format(&self, state: &IokeState) -> MeterDataFormat {
        MeterDataFormat { reader: state.reader.current, ..self.format }
    }

    pub(super) fn report(
        &mut self,
        readout: &Readout,
        request: ReadRequest,
        state: &IokeState,
        now: Duration,
    ) -> ReadingReport {
        let format = self.format(state);
        let Selection { current, earlier } =
            select(readout, request.purpose, &state.filters.current, state.has_untouched_filters());
        let Encoded { mut messages, mut left_out } = format.values(readout, &current);
        match earlier {
            Some(part) => {
                let is_new = self.sent_registers.note(request.purpose, part.age, now);
                if is_new || request.is_a_single_request(state.continuous.is_some()) {
                    messages.splice(..0, format.values(readout, &part).messages);
                }
                // Only registers that were already sent have passed, so the message has a result
                // and no values.
                if messages.is_empty() {
                    messages.push(format.result(Some(readout), ReadResult::Ok));
                }
            }
            None if readout.counters().next().is_some() => {
                self.sent_registers.note(request.purpose, Duration::ZERO, now);
            }
            None => {}
        }
        if request.purpose == ReadPurpose::Scan && !left_out.is_empty() {
            tracing::warn!("the scan leaves out {left_out:?}: too long, or without an OBIS code");
        }
        let finding = if self.first_registers.are_awaited(readout, now) {
            None
        } else if messages.is_empty() {
            Some(FilterFinding::NothingPassed)
        } else {
            let is_for_energy = |filter: &ObisFilter| {
                filter.obis().get(Group::D) == Some(8)
                    && matches!(request.purpose, ReadPurpose::Filtered(groups) if filter.applies_to(groups))
            };
            let wants_energy = state.filters.current.iter().any(is_for_energy);
            (wants_energy && lacks_registers(readout)).then_some(FilterFinding::NoRegisters)
        };
        let finding = left_out.pop().map(FilterFinding::LeftOut).or(finding);
        ReadingReport { messages, finding }
    }
}
