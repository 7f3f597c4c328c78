//! The password and the read commands, each after the meter's turn.

use std::time::Duration;

use meterhop_port::Line;

use super::{Awaited, ProgrammingSession, Step};
use crate::programming::ProgrammingEvent;
use crate::programming::exchange::Turn;
use crate::programming::message::{ACK, NAK};
use crate::session::SETTLE;

/// How often a read command or a damaged block is repeated.
const MOST_REPEATS: u8 = 3;
/// A larger answer that is damaged would be damaged again, and take minutes over it.
const LARGEST_REPEAT: usize = 16 * 1024;

impl ProgrammingSession {
    pub(super) fn take_turn(&mut self, now: Duration, turn: Turn) {
        match (&self.step, turn) {
            (Step::SigningOn(poll), Turn::Prompt) => {
                self.line = Some(Line::seven_bit(poll.data_baud));
                self.step = Step::Listening;
                self.offer_password(now);
            }
            (Step::SigningOn(poll), Turn::Answer) if poll.is_identified() => self.fail(
                now,
                "the meter sent its readout in place of a prompt, so it has no programming mode; \
                 `meterhop read` without --register and --load-profile shows all that it gives",
            ),
            (Step::Awaiting { what: Awaited::Verdict, .. }, Turn::Ack) => self.ask(now),
            (Step::Awaiting { what: Awaited::Verdict, .. }, _) => self.refused(now, "refused"),
            // It may be noise before the answer. Asking again at once would bring two answers, and
            // the second would pass for that of the next register.
            (Step::Awaiting { what: Awaited::Answer, .. }, Turn::Nak | Turn::Damaged(_)) => {
                self.doubt = self.doubt.filter(|doubt| *doubt != Turn::Nak).or(Some(turn));
                self.step = Step::Awaiting { what: Awaited::Answer, until: now + SETTLE };
            }
            (Step::Awaiting { what: Awaited::Answer, .. }, Turn::Prompt | Turn::Ack) => {}
            (Step::Awaiting { what: Awaited::Answer, .. }, _) => self.take_answer(now, turn),
            (Step::Listening, _) if turn != Turn::Ack && self.exchange.has_sent_password => {
                self.emit(ProgrammingEvent::Problem("the meter refused the password".to_owned()));
            }
            _ => {}
        }
    }

    fn offer_password(&mut self, now: Duration) {
        let identification = self.exchange.identification.as_ref();
        match &self.errand.password {
            None => self.ask(now),
            Some(_) if identification.is_some_and(|own| self.errand.refused_by.contains(own)) => {
                self.fail(now, "such a meter has refused this password before, so it was not sent")
            }
            Some(password) => self.send(now, password.encode(), Awaited::Verdict),
        }
    }

    pub(super) fn refused(&mut self, now: Duration, verb: &str) {
        self.emit(ProgrammingEvent::PasswordRefused);
        self.fail(
            now,
            format!(
                "the meter {verb} the password, which is not sent again. Check it with the \
                 meter's operator: a wrong one may shut the port for minutes, or be logged as \
                 tampering"
            ),
        );
    }

    fn ask(&mut self, now: Duration) {
        let Some(query) = self.errand.queries.get(self.query) else { return self.sign_off(now) };
        let identification = self.exchange.identification.as_deref().unwrap_or_default();
        let command = query.encode(identification, &self.errand.zone);
        self.send(now, command, Awaited::Answer);
    }

    fn ask_next(&mut self, now: Duration) {
        self.exchange.end_answer();
        self.query += 1;
        self.repeats = 0;
        self.ask(now);
    }

    pub(super) fn take_answer(&mut self, now: Duration, turn: Turn) {
        self.doubt = None;
        let may_repeat = self.repeats < MOST_REPEATS;
        match turn {
            Turn::Answer => self.ask_next(now),
            Turn::Block => {
                self.repeats = 0;
                self.send(now, vec![ACK], Awaited::Answer);
            }
            Turn::Damaged(_) if may_repeat && self.received <= LARGEST_REPEAT => {
                self.repeats += 1;
                self.send(now, vec![NAK], Awaited::Answer);
            }
            // The meter may be in the middle of its blocks, and take no other command.
            Turn::Damaged(_) => self.sign_off(now),
            Turn::Nak if self.exchange.has_rows() => self.sign_off(now),
            Turn::Nak if may_repeat => {
                self.repeats += 1;
                self.ask(now);
            }
            Turn::Nak => {
                let problem = format!(
                    "the meter answers NAK to the command for {}; it may not know the command, or \
                     want a password",
                    self.errand.queries[self.query]
                );
                self.emit(ProgrammingEvent::Problem(problem));
                self.ask_next(now);
            }
            Turn::SignOff => self.fail(
                now,
                "the meter has left programming mode in place of an answer; it may want a password",
            ),
            Turn::Prompt | Turn::Ack => {}
        }
    }
}
