//! A request for one fresh readout, and how long it waits.

use std::time::Duration;

use meterhop_obis::ReadFailure;

use super::witness::Witness;
use crate::{Failure, Fault};

/// A request is extended while a meter seems to be there, but never beyond this.
const LONGEST_WAIT: Duration = Duration::from_secs(150);

pub(super) struct ReadoutRequest {
    pub(super) made_at: Duration,
    pub(super) give_up_at: Duration,
    /// When to send next: a poll, or an SML request.
    pub(super) speak_at: Option<Duration>,
    pub(super) polls: u8,
    pub(super) failure: Failure,
    pub(super) witness: Box<Witness>,
}

impl ReadoutRequest {
    pub(super) fn new(
        now: Duration,
        patience: Duration,
        speak_at: Option<Duration>,
        may_push: bool,
    ) -> ReadoutRequest {
        ReadoutRequest {
            made_at: now,
            give_up_at: now + patience,
            speak_at,
            polls: 0,
            failure: Failure::silence(),
            witness: Box::new(Witness::new(may_push)),
        }
    }

    pub(super) fn has_heard_nothing(&self) -> bool {
        self.failure.result == ReadFailure::NothingReceived
    }

    pub(super) fn wait_until(&mut self, time: Duration) {
        self.give_up_at = self.give_up_at.max(time.min(self.made_at + LONGEST_WAIT));
    }

    /// Says whether waiting has become pointless. A wrong key must show twice: once may be noise.
    pub(super) fn note(&mut self, fault: Fault) -> bool {
        let is_repeated = self.failure.fault == Some(fault);
        self.failure.note(fault);
        self.witness.handle_fault(fault);
        matches!(fault, Fault::NoKey(_)) || is_repeated && fault.is_lasting()
    }
}
