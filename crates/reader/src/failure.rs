//! Why a request for a readout has failed.

use std::fmt;

use meterhop_health::Trouble;
use meterhop_obis::ReadFailure;

use crate::{Diagnosis, Fault};

/// Why a request ended without a readout. It is displayed as its cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// What an uplink can say of it.
    pub result: ReadFailure,
    /// The most telling reason for which a telegram was dropped meanwhile.
    pub fault: Option<Fault>,
    /// How far the dialogue came.
    #[doc(hidden)]
    pub diagnosis: Diagnosis,
}

impl Failure {
    pub(crate) fn silence() -> Failure {
        let diagnosis = Diagnosis::default();
        Failure { result: ReadFailure::NothingReceived, fault: None, diagnosis }
    }

    /// The cause and the remedy, for whoever runs meterhop unattended.
    pub fn trouble(&self) -> Trouble {
        self.fault.and_then(Fault::trouble).unwrap_or_else(|| self.diagnosis.trouble())
    }

    pub(crate) fn note(&mut self, fault: Fault) {
        if fault.is_lasting() || !self.fault.is_some_and(Fault::is_lasting) {
            *self = Failure { result: fault.into(), fault: Some(fault), ..*self };
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.trouble().cause)
    }
}
