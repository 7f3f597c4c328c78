//! Watches both directions during a request for a readout, to say why none came.

use std::time::Duration;

use meterhop_port::Line;
use meterhop_port::trace::{EchoFilter, HeardByte};

use super::attempt::WatchedAttempt;
use super::hearing::Hearing;
use crate::Fault;
use crate::diagnosis::{Diagnosis, Symptom};
use crate::iec::{HostMessage, SIGN_ON_BAUD};

/// Fewer bytes come from plugging the head in, or from a passing shadow.
const FEWEST_STRAY_BYTES: u32 = 8;

pub(crate) struct Witness {
    echo: EchoFilter,
    evidence: Evidence,
}

#[derive(Default)]
struct Evidence {
    /// Whether bytes that nobody asked for may be those of a meter that pushes.
    may_push: bool,
    has_echo: bool,
    /// Every byte but the echo.
    all: Hearing,
    /// How many bytes came before the meter could have answered the first request.
    unasked: u32,
    attempt: Option<WatchedAttempt>,
    earlier: Option<WatchedAttempt>,
    /// Of the attempts before the present one.
    most_telling: Diagnosis,
    /// Of a telegram that came outside of an attempt.
    fault: Option<Fault>,
    has_heard_meter: bool,
}

impl Evidence {
    fn take(&mut self, HeardByte { at, byte, is_echo }: HeardByte) {
        self.has_echo |= is_echo;
        if is_echo {
            return;
        }
        self.all.push(at, byte);
        match &mut self.attempt {
            Some(attempt) => attempt.push(at, byte),
            None => self.unasked = self.unasked.saturating_add(1),
        }
    }

    fn is_repeated(&self) -> bool {
        let (Some(attempt), Some(earlier)) = (&self.attempt, &self.earlier) else { return false };
        let speaks_only_if_asked = self.unasked < FEWEST_STRAY_BYTES && earlier.has_fallen_silent();
        attempt.repeats(earlier) && (!self.may_push || speaks_only_if_asked)
    }

    /// Bytes after a request may be chance, unless they are an identification or come again.
    fn of_attempts(&self) -> Diagnosis {
        let latest = self.attempt.as_ref().map(WatchedAttempt::diagnosis).filter(|latest| {
            latest.is_identified() || latest.symptom < Symptom::StrayLight || self.is_repeated()
        });
        latest.filter(|new| new.symptom >= self.most_telling.symptom).unwrap_or(self.most_telling)
    }

    fn of_line(&self, now: Duration) -> Diagnosis {
        let symptom = match self.fault {
            Some(Fault::Cut | Fault::MissingPart) => Symptom::Cut,
            Some(_) => Symptom::Damaged,
            None if self.all.has_odd_text => Symptom::WrongParity,
            None if self.has_heard_meter || self.all.comes_in_bursts(now) => Symptom::Unreadable,
            None if self.all.count >= FEWEST_STRAY_BYTES => Symptom::StrayLight,
            None => Symptom::Silence,
        };
        let (heard, count) = (self.all.excerpt, self.all.count);
        Diagnosis { symptom, heard, count, ..Diagnosis::default() }
    }

    fn completed(&self, mut diagnosis: Diagnosis) -> Diagnosis {
        if self.has_echo {
            diagnosis.has_echo = true;
            diagnosis.symptom = diagnosis.symptom.max(Symptom::EchoOnly);
        }
        diagnosis.has_stray_light = diagnosis.is_identified()
            && self.unasked >= FEWEST_STRAY_BYTES
            && (Symptom::GarbageAfterSwitch..=Symptom::Damaged).contains(&diagnosis.symptom);
        diagnosis
    }
}

impl Witness {
    pub(crate) fn new(may_push: bool) -> Witness {
        Witness {
            echo: EchoFilter::default(),
            evidence: Evidence { may_push, ..Evidence::default() },
        }
    }

    pub(crate) fn handle_sent(&mut self, now: Duration, bytes: &[u8]) {
        let evidence = &mut self.evidence;
        self.echo.handle_sent(now, bytes, &mut |heard| evidence.take(heard));
        let sent_at = now + Line::seven_bit(SIGN_ON_BAUD).time_of(bytes.len());
        match (HostMessage::parse(bytes), &mut evidence.attempt) {
            (HostMessage::Request { address }, _) => {
                evidence.most_telling = evidence.of_attempts();
                let attempt = WatchedAttempt::new(sent_at, !address.is_empty());
                evidence.earlier = evidence.attempt.replace(attempt);
            }
            (HostMessage::OptionSelect { .. }, Some(attempt)) => attempt.asked_at = sent_at,
            _ => {}
        }
    }

    pub(crate) fn handle_received(&mut self, now: Duration, bytes: &[u8]) {
        self.echo.handle_received(now, bytes, &mut |heard| self.evidence.take(heard));
    }

    /// A decoder knows the bytes for a meter's, though it has no readout.
    pub(super) fn handle_heard(&mut self) {
        self.evidence.has_heard_meter = true;
    }

    pub(crate) fn handle_fault(&mut self, fault: Fault) {
        match self.evidence.attempt.as_mut().filter(|attempt| attempt.is_identified()) {
            Some(attempt) => attempt.fault = attempt.fault.or(Some(fault)),
            None => self.evidence.fault = Some(fault),
        }
    }

    pub(crate) fn is_in_identification(&self) -> bool {
        self.evidence.attempt.as_ref().is_some_and(WatchedAttempt::is_in_identification)
    }

    /// Whether the first bytes of all came after the last attempt, but within `patience`.
    pub(super) fn may_be_slow(&self, patience: Duration) -> bool {
        let last = self.evidence.attempt.as_ref().map(WatchedAttempt::diagnosis);
        self.evidence.unasked == 0
            && last.is_some_and(|last| last.symptom == Symptom::LateReply && last.delay < patience)
    }

    /// Whether NAK is all that has answered our last message.
    pub(crate) fn has_heard_nak(&self) -> bool {
        self.evidence.attempt.as_ref().is_some_and(|attempt| attempt.reply.is_nak())
    }

    /// The reader waits no longer for this attempt. Says what came of it.
    pub(crate) fn end_attempt(&mut self, now: Duration, data_baud: Option<u32>) -> Diagnosis {
        let evidence = &mut self.evidence;
        let Some(attempt) = &mut evidence.attempt else { return Diagnosis::default() };
        attempt.ended_at.get_or_insert(now);
        attempt.baud = data_baud;
        if evidence.earlier.is_none() {
            evidence.unasked = evidence.unasked.saturating_add(attempt.lead);
        }
        let diagnosis = attempt.diagnosis();
        evidence.completed(diagnosis)
    }

    /// Whether asking again is pointless. A meter that has identified itself may yet be read at a
    /// lower rate.
    pub(super) fn is_certain(&self) -> bool {
        let Some(attempt) = &self.evidence.attempt else { return false };
        let is_hopeless = match attempt.symptom() {
            // A meter that pushes seldom may by chance follow two requests alike.
            Symptom::LateReply if self.evidence.may_push => attempt.is_identified(),
            _ => !attempt.is_identified(),
        };
        attempt.ended_at.is_some() && is_hopeless && self.evidence.is_repeated()
    }

    pub(crate) fn diagnosis(&self, now: Duration) -> Diagnosis {
        let (asked, heard) = (self.evidence.of_attempts(), self.evidence.of_line(now));
        let is_answered = asked.symptom >= Symptom::NoIdentification;
        let best = if is_answered || asked.symptom > heard.symptom { asked } else { heard };
        self.evidence.completed(best)
    }
}
