//! One visit to a meter in programming mode: sign on, perhaps the password, the reads, and always
//! the sign-off. On a capture or a trace it only listens.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::tz::TimeZone;
use meterhop_obis::MeterProtocol;
use meterhop_port::trace::Follower;
use meterhop_port::{Command, Dialogue, Line, Medium, Output};

use super::command::HostCommand;
use super::exchange::{Exchange, Turn};
use super::message::{ACK, NAK};
use super::saved::SavedText;
use super::{Password, ProgrammingEvent, Query};
use crate::Settings;
use crate::iec::mode_of;
use crate::session::{
    Attempt, LONGEST_SETTLE, PATIENCE, POLL_ATTEMPTS, Poll, REACTION_TIME, SETTLE, Witness,
};

/// A meter may search its profile for a while before the first row.
const PROFILE_PATIENCE: Duration = Duration::from_secs(15);
/// How often a read command or a damaged block is repeated.
const MOST_REPEATS: u8 = 3;
/// A larger answer that is damaged would be damaged again, and take minutes over it.
const LARGEST_REPEAT: usize = 16 * 1024;

/// What is wanted of the meter.
#[derive(Clone, Debug)]
pub struct Errand {
    /// For a capture or a trace it may be empty, and all is then read.
    pub queries: Vec<Query>,
    /// That of the meter's clock.
    pub zone: TimeZone,
    pub password: Option<Password>,
    /// The identifications of meters that have refused this password before.
    pub refused_by: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaited {
    Verdict,
    Answer,
    /// The sign-off to leave the port.
    End,
}

enum Step {
    Listening,
    /// Waiting for a quiet line, to sign on.
    Settling {
        at: Duration,
        latest: Duration,
    },
    SigningOn(Poll),
    /// Waiting out the meter's reaction time, to send this.
    Pausing {
        at: Duration,
        bytes: Vec<u8>,
        then: Awaited,
    },
    Awaiting {
        what: Awaited,
        until: Duration,
    },
    Done,
}

pub struct ProgrammingSession {
    settings: Settings,
    errand: Errand,
    medium: Medium,
    step: Step,
    exchange: Exchange,
    saved: Option<SavedText>,
    witness: Witness,
    attempts: u8,
    /// The rate of programming mode, once the meter may be in it.
    line: Option<Line>,
    /// A gateway set to 8N1 needs the parity bit from us.
    adds_parity: bool,
    /// The index of the query under way.
    query: usize,
    repeats: u8,
    /// Since the last command.
    received: usize,
    outputs: VecDeque<Output<ProgrammingEvent>>,
}

impl ProgrammingSession {
    pub fn new(mut settings: Settings, errand: Errand) -> ProgrammingSession {
        settings.baud = settings.baud.filter(|_| settings.pinned().is_some());
        settings.pin(Some(MeterProtocol::IecC));
        let mut exchange = Exchange::new(&settings, errand.zone.clone());
        exchange.is_recognised = !errand.queries.is_empty();
        if let Some(Query::Profile(query)) = errand.queries.first() {
            exchange.query = Some(*query);
        }
        ProgrammingSession {
            settings,
            errand,
            medium: Medium::Recording,
            step: Step::Listening,
            exchange,
            saved: None,
            witness: Witness::new(false),
            attempts: 0,
            line: None,
            adds_parity: false,
            query: 0,
            repeats: 0,
            received: 0,
            outputs: VecDeque::new(),
        }
    }

    /// Whether a capture or a trace has shown itself to be of programming mode.
    pub fn is_recognised(&self) -> bool {
        self.exchange.is_recognised
    }

    /// Whether a saved profile lacks its checksum, and so was read unchecked.
    pub fn is_unchecked(&self) -> bool {
        self.saved.as_ref().is_some_and(SavedText::is_unframed)
    }

    /// Breaks off. [`ProgrammingEvent::Done`] follows the sign-off.
    pub fn stop(&mut self, now: Duration) {
        match self.step {
            Step::Done
            | Step::Pausing { then: Awaited::End, .. }
            | Step::Awaiting { what: Awaited::End, .. } => {}
            Step::Listening => self.end(),
            _ => {
                // The meter may have the password, and what it said of it will not be known.
                if matches!(self.step, Step::Awaiting { what: Awaited::Verdict, .. }) {
                    self.emit(ProgrammingEvent::PasswordRefused);
                }
                self.sign_off(now);
            }
        }
    }

    fn emit(&mut self, event: ProgrammingEvent) {
        self.exchange.events.push_back(event);
    }

    fn fail(&mut self, now: Duration, problem: impl Into<String>) {
        self.exchange.end_answer();
        self.emit(ProgrammingEvent::Problem(problem.into()));
        self.sign_off(now);
    }

    fn end(&mut self) {
        self.exchange.end_answer();
        self.step = Step::Done;
        self.emit(ProgrammingEvent::Done);
    }

    fn sign_off(&mut self, now: Duration) {
        // The option select message may be on its way, and the meter then changes its rate.
        if let Step::SigningOn(poll) = &self.step
            && poll.has_selected()
        {
            let line = Line::seven_bit(poll.data_baud);
            self.outputs.push_back(Output::Command(Command::SetLine(line)));
            self.line = Some(line);
        }
        if self.line.is_none() {
            return self.end();
        }
        self.send(now, HostCommand::SignOff.encode(), Awaited::End);
    }

    fn send(&mut self, now: Duration, bytes: Vec<u8>, then: Awaited) {
        self.step = Step::Pausing { at: now + REACTION_TIME, bytes, then };
    }

    fn write(&mut self, now: Duration, mut bytes: Vec<u8>, what: Awaited) {
        self.exchange.handle_sent(now, &bytes);
        self.received = 0;
        let on_wire = self.line.map_or(Duration::ZERO, |line| line.time_of(bytes.len()));
        let patience = match what {
            Awaited::End => REACTION_TIME,
            Awaited::Answer if self.exchange.query.is_some() => PROFILE_PATIENCE,
            _ => PATIENCE,
        };
        self.step = Step::Awaiting { what, until: now + on_wire + patience };
        if self.adds_parity {
            bytes.iter_mut().for_each(|byte| *byte |= u8::from(byte.count_ones() % 2 == 1) << 7);
        }
        self.outputs.push_back(Output::Command(Command::Write(bytes)));
    }

    /// Runs a step of the poll, and shows what it sends to those who listen.
    fn with_poll<T>(&mut self, now: Duration, act: impl FnOnce(&mut dyn FnMut(Command)) -> T) -> T {
        act(&mut |command| {
            if let Command::Write(bytes) = &command {
                self.witness.handle_sent(now, bytes);
                self.exchange.handle_sent(now, bytes);
            }
            self.outputs.push_back(Output::Command(command));
        })
    }

    fn sign_on(&mut self, now: Duration) {
        let attempt = Attempt::for_programming(self.medium, self.attempts, &self.settings);
        self.adds_parity = attempt.adds_parity();
        self.attempts += 1;
        self.exchange.identification = None;
        let settings = self.settings.clone();
        let poll = self.with_poll(now, |mut send| Poll::start(now, &settings, attempt, &mut send));
        self.step = Step::SigningOn(poll);
    }

    fn sign_on_failed(&mut self, now: Duration, poll: &Poll) {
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

    fn take_turn(&mut self, now: Duration, turn: Turn) {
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

    fn refused(&mut self, now: Duration, verb: &str) {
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

    fn take_answer(&mut self, now: Duration, turn: Turn) {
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

    fn handle_sign_on_bytes(&mut self, now: Duration, bytes: &[u8]) {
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
