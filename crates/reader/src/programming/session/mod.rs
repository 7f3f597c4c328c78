//! One visit to a meter in programming mode: sign on, perhaps the password, the reads, and always
//! the sign-off. On a capture or a trace it only listens.

mod asking;
mod dialogue;
mod sign_on;

use std::collections::VecDeque;
use std::time::Duration;

use jiff::tz::TimeZone;
use meterhop_obis::MeterProtocol;
use meterhop_port::{Command, Line, Medium, Output};

use super::command::HostCommand;
use super::exchange::{Exchange, Turn};
use super::saved::SavedText;
use super::{Password, ProgrammingEvent, Query};
use crate::Settings;
use crate::iec::add_parity;
use crate::session::{PATIENCE, Poll, REACTION_TIME, Witness};

/// A meter may search its profile for a while before the first row.
const PROFILE_PATIENCE: Duration = Duration::from_secs(15);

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
    /// A NAK or a damaged block, which counts only if no sound answer follows.
    doubt: Option<Turn>,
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
            doubt: None,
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
            add_parity(&mut bytes);
        }
        self.outputs.push_back(Output::Command(Command::Write(bytes)));
    }
}
