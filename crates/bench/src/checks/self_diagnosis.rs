//! What the meter says of itself, in its error register and its status word.

use meterhop_obis::{Readout, Record};
use meterhop_reader::{StatusWord, is_error_register};

use super::verdict::{Check, Findings, Moment, Verdict};

pub(super) struct SelfDiagnosis {
    is_error_register: bool,
    /// The last that was seen, in words, and whether its bits are known.
    last: Option<(String, bool)>,
    findings: Findings,
}

impl SelfDiagnosis {
    pub(super) fn error_register() -> SelfDiagnosis {
        SelfDiagnosis { is_error_register: true, last: None, findings: Findings::default() }
    }

    pub(super) fn status_word() -> SelfDiagnosis {
        SelfDiagnosis { is_error_register: false, ..SelfDiagnosis::error_register() }
    }

    fn take_error(&mut self, record: &Record) {
        let text = record.value.to_string();
        let shown = format!("{} is {text}", record.code());
        if text.contains(|c: char| c.is_alphanumeric() && c != '0') {
            self.findings.add(format!("{shown}; the meter's manual says what that means"));
        }
        self.last = Some((shown, true));
    }

    fn take_status(&mut self, status: StatusWord) {
        let shown = |flags: Vec<String>| match flags[..] {
            [] => format!("{:08X}", status.word),
            _ => format!("{:08X}: {}", status.word, flags.join(", ")),
        };
        if !status.faults().is_empty() {
            self.findings.add(shown(status.faults()));
        }
        if status.can_tell_faults() || !self.last.as_ref().is_some_and(|(_, is_known)| *is_known) {
            self.last = Some((shown(status.flags()), status.can_tell_faults()));
        }
    }
}

impl Check for SelfDiagnosis {
    fn name(&self) -> &'static str {
        if self.is_error_register { "error-register" } else { "status" }
    }

    fn take(&mut self, readout: &Readout, _: &Moment) {
        for record in readout.records.iter().filter(|record| record.live) {
            match (self.is_error_register, is_error_register(record)) {
                (true, true) => self.take_error(record),
                (false, false) => {
                    StatusWord::of_record(record).into_iter().for_each(|s| self.take_status(s))
                }
                _ => {}
            }
        }
    }

    fn verdict(&self) -> Verdict {
        self.findings.or(match &self.last {
            Some((shown, true)) => Verdict::pass(self.name(), shown),
            Some((shown, false)) => {
                Verdict::skip(self.name(), format!("{shown}; its kind is not known"))
            }
            None => Verdict::skip(self.name(), "the meter sends none"),
        })
    }
}
