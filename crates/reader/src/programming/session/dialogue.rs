//! The port's side of a visit: which part takes bytes and time-outs at which step.

use std::time::Duration;

use meterhop_port::trace::Follower;
use meterhop_port::{Dialogue, Medium, Output};

use super::{Awaited, ProgrammingSession, Step};
use crate::programming::ProgrammingEvent;
use crate::programming::saved::SavedText;
use crate::session::{PATIENCE, REACTION_TIME, SETTLE};

impl Dialogue for ProgrammingSession {
    type Event = ProgrammingEvent;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        self.medium = medium;
        if medium == Medium::Recording {
            self.saved = Some(SavedText::new(&mut self.exchange));
        } else if self.attempts == 0 {
            self.step = Step::Settling { at: now + REACTION_TIME, latest: now + PATIENCE };
        }
    }

    fn handle_close(&mut self, _now: Duration) {
        if let Some(saved) = &mut self.saved {
            saved.finish(&mut self.exchange);
        }
        if matches!(self.step, Step::Awaiting { what: Awaited::Verdict, .. }) {
            self.emit(ProgrammingEvent::PasswordRefused);
        }
        let is_over = matches!(self.step, Step::Done | Step::Awaiting { what: Awaited::End, .. });
        if self.medium != Medium::Recording && !is_over {
            self.exchange.end_answer();
            self.emit(ProgrammingEvent::Problem(
                "the port was lost before the end; check the cable. The meter leaves programming \
                 mode by itself within two minutes"
                    .to_owned(),
            ));
        }
        if !matches!(self.step, Step::Done) {
            self.end();
        }
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        match &mut self.saved {
            _ if matches!(self.step, Step::Done) => return,
            Some(saved) => saved.push(bytes, &mut self.exchange),
            None => self.exchange.handle_received(now, bytes),
        }
        self.received = self.received.saturating_add(bytes.len());
        match &mut self.step {
            Step::Settling { at, latest } => {
                *at = (now + SETTLE).min(*latest);
                self.witness.handle_received(now, bytes);
            }
            Step::SigningOn(_) => {
                self.witness.handle_received(now, bytes);
                self.handle_sign_on_bytes(now, bytes);
            }
            // Noise is no answer, and must not keep us waiting.
            Step::Awaiting { what: Awaited::Answer, until } if self.exchange.is_in_message() => {
                *until = now + PATIENCE;
            }
            _ => {}
        }
        while let Some(turn) = self.exchange.turns.pop_front() {
            self.take_turn(now, turn);
        }
    }

    fn handle_timeout(&mut self, now: Duration) {
        match std::mem::replace(&mut self.step, Step::Listening) {
            Step::Settling { .. } => self.sign_on(now),
            Step::SigningOn(mut poll) => {
                let settings = self.settings.clone();
                if self.with_poll(now, |mut send| poll.handle_timeout(now, &settings, &mut send)) {
                    self.step = Step::SigningOn(poll);
                } else {
                    self.sign_on_failed(now, &poll);
                }
            }
            Step::Pausing { bytes, then, .. } => self.write(now, bytes, then),
            Step::Awaiting { what: Awaited::End, .. } => self.end(),
            Step::Awaiting { what: Awaited::Verdict, .. } => self.refused(now, "did not answer"),
            Step::Awaiting { .. } if let Some(turn) = self.doubt => self.take_answer(now, turn),
            // Blocks have no numbers, so asking again might bring one twice.
            Step::Awaiting { .. } if self.exchange.has_rows() || self.exchange.is_in_message() => {
                self.sign_off(now);
            }
            Step::Awaiting { .. } => {
                let query = &self.errand.queries[self.query];
                let advice = "it may not know the command, or want a password";
                self.fail(now, format!("the meter does not answer for {query}; {advice}"));
            }
            step @ (Step::Listening | Step::Done) => self.step = step,
        }
    }

    fn deadline(&self) -> Option<Duration> {
        match &self.step {
            Step::Settling { at, .. } | Step::Pausing { at, .. } => Some(*at),
            Step::SigningOn(poll) => Some(poll.deadline()),
            Step::Awaiting { until, .. } => Some(*until),
            Step::Listening | Step::Done => None,
        }
    }

    fn poll_output(&mut self) -> Option<Output<ProgrammingEvent>> {
        self.outputs.pop_front().or_else(|| self.exchange.events.pop_front().map(Output::Event))
    }

    fn silence_limit(&self) -> Option<Duration> {
        None
    }
}

impl Follower for ProgrammingSession {
    fn start_following(&mut self, _medium: Medium) {}

    fn follow_sent(&mut self, now: Duration, bytes: &[u8]) {
        self.exchange.handle_sent(now, bytes);
    }
}
