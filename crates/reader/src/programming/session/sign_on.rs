//! From the request to the meter's prompt.

use std::time::Duration;

use meterhop_obis::MeterProtocol;
use meterhop_port::{Command, Line, Medium, Output};

use super::{Awaited, ProgrammingSession, Step};
use crate::iec::mode_of;
use crate::programming::ProgrammingEvent;
use crate::programming::command::HostCommand;
use crate::session::{Attempt, LONGEST_SETTLE, PATIENCE, POLL_ATTEMPTS, Poll, SETTLE};

impl ProgrammingSession {
    /// Runs a step of the poll, and shows what it sends to those who listen.
    pub(super) fn with_poll<T>(
        &mut self,
        now: Duration,
        act: impl FnOnce(&mut dyn FnMut(Command)) -> T,
    ) -> T {
        act(&mut |command| {
            if let Command::Write(bytes) = &command {
                self.witness.handle_sent(now, bytes);
                self.exchange.handle_sent(now, bytes);
            }
            self.outputs.push_back(Output::Command(command));
        })
    }

    pub(super) fn sign_on(&mut self, now: Duration) {
        let attempt = Attempt::for_programming(self.medium, self.attempts, &self.settings);
        self.adds_parity = attempt.adds_parity();
        self.attempts += 1;
        self.exchange.identification = None;
        let settings = self.settings.clone();
        let poll = self.with_poll(now, |mut send| Poll::start(now, &settings, attempt, &mut send));
        self.step = Step::SigningOn(poll);
    }

    pub(super) fn sign_on_failed(&mut self, now: Duration, poll: &Poll) {
        let baud = Some(poll.data_baud).filter(|_| self.medium == Medium::Serial);
        let missed = self.witness.end_attempt(now, baud);
        self.emit(ProgrammingEvent::Missed(missed));
        self.line = Some(Line::seven_bit(poll.data_baud)).filter(|_| poll.has_selected());
        if self.attempts >= POLL_ATTEMPTS {
            let trouble = self.witness.diagnosis(now).in_programming_mode().trouble();
            return self.fail(now, trouble.to_string());
        }
        // A meter whose prompt was lost would stay in programming mode for a minute or two.
        if self.line.is_some() {
            self.write(now, HostCommand::SignOff.encode(), Awaited::End);
        }
        self.line = None;
        let longest = if poll.is_identified() { LONGEST_SETTLE } else { PATIENCE };
        self.step = Step::Settling { at: now + SETTLE, latest: now + longest };
    }

    pub(super) fn handle_sign_on_bytes(&mut self, now: Duration, bytes: &[u8]) {
        let Step::SigningOn(poll) = &mut self.step else { return };
        let is_in_message = self.witness.is_in_identification() || self.exchange.is_in_message();
        poll.handle_bytes(now, bytes, is_in_message);
        if self.witness.has_heard_nak() {
            poll.handle_nak(now);
        }
        let Some(identification) = self.exchange.identification.clone() else { return };
        if mode_of(&identification) != MeterProtocol::IecC {
            let problem = format!(
                "the meter {identification} does not offer mode C, which programming mode needs"
            );
            return self.fail(now, problem);
        }
        poll.handle_identification(now, &identification, &self.settings, &mut |_| {});
    }
}
