//! The end of an attempt that gave no readout, and of a request.

use std::time::Duration;

use meterhop_obis::ReadFailure;
use meterhop_port::{Command, Medium, Output};

use super::{LONG_LISTEN, MeterEvent, MeterSession, SETTLE};
use crate::{Decoded, Diagnosis, Failure};

/// A readout at 300 baud may take this long, and noise has no end.
pub(crate) const LONGEST_SETTLE: Duration = Duration::from_secs(120);
pub(crate) const POLL_ATTEMPTS: u8 = 3;

impl MeterSession {
    /// Why the request under way has given no readout so far.
    #[doc(hidden)]
    pub fn diagnosis(&self) -> Option<Diagnosis> {
        Some(self.request.as_ref()?.witness.diagnosis(self.now))
    }

    pub(super) fn poll_failed(&mut self, now: Duration) {
        let poll = self.poll.take();
        let answered = poll.as_ref().is_some_and(|poll| poll.is_identified());
        for finding in self.input.finish() {
            if let (Decoded::Dropped(fault), true) = (finding, answered) {
                self.count_dropped(fault);
            }
        }
        let is_polled = self.is_polled();
        let Some(request) = &mut self.request else { return self.listen() };
        let baud = poll.filter(|_| self.medium == Some(Medium::Serial)).map(|poll| poll.data_baud);
        let missed = MeterEvent::Missed(request.witness.end_attempt(now, baud));
        self.outputs.push_back(Output::Event(missed));
        if answered && request.has_heard_nothing() {
            request.failure.result = ReadFailure::Incomplete;
        }
        if request.witness.is_certain() || (answered || is_polled) && request.polls >= POLL_ATTEMPTS
        {
            self.give_up();
        } else if answered || is_polled {
            request.speak_at = Some(now + SETTLE);
            request.give_up_at = now + LONGEST_SETTLE;
        } else {
            request.speak_at = Some(now + LONG_LISTEN);
            self.scan.handle_tuned(now);
            self.listen();
        }
    }

    pub(super) fn give_up(&mut self) {
        let Some(request) = self.request.take() else { return };
        let diagnosis = request.witness.diagnosis(self.now);
        self.emit(MeterEvent::Failed(Failure { diagnosis, ..request.failure }));
        if self.medium == Some(Medium::Recording) {
            return;
        }
        if request.has_heard_nothing() {
            self.known = None;
            self.command(Command::Reopen);
        }
        self.listen();
    }
}
