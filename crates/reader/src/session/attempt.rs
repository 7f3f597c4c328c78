//! One request to a meter, and all that came of it.

use std::time::Duration;

use super::hearing::Hearing;
use crate::Fault;
use crate::diagnosis::{Diagnosis, Excerpt, Symptom};
use crate::iec::{FoundIdentification, IdentificationFinder};

/// One byte may be a flicker.
const FEWEST_LATE_BYTES: u32 = 3;
/// The identification, and the data. A meter that pushes goes on sending.
const BURSTS_OF_AN_ANSWER: u32 = 2;
/// A meter's delay is about the same each time.
const SAME_DELAY: Duration = Duration::from_millis(400);

#[derive(Clone, Default)]
pub(super) struct WatchedAttempt {
    /// When our last message had left.
    pub(super) asked_at: Duration,
    pub(super) has_address: bool,
    pub(super) baud: Option<u32>,
    pub(super) fault: Option<Fault>,
    /// When the reader stopped waiting.
    pub(super) ended_at: Option<Duration>,
    finder: IdentificationFinder,
    identification: Excerpt,
    /// What came before the slash of the identification.
    pub(super) lead: u32,
    /// What came in time: after the identification, if there is one.
    pub(super) reply: Hearing,
    pub(super) late: Hearing,
}

impl WatchedAttempt {
    pub(super) fn new(asked_at: Duration, has_address: bool) -> WatchedAttempt {
        WatchedAttempt { asked_at, has_address, ..WatchedAttempt::default() }
    }

    pub(super) fn is_identified(&self) -> bool {
        !self.identification.bytes().is_empty()
    }

    pub(super) fn is_in_identification(&self) -> bool {
        self.finder.is_in_line()
    }

    pub(super) fn push(&mut self, at: Duration, byte: u8) {
        if self.ended_at.is_some() { &mut self.late } else { &mut self.reply }.push(at, byte);
        if self.is_identified() {
            return;
        }
        if let Some(found) = self.finder.push(byte) {
            self.identify(at, found);
        }
    }

    fn identify(&mut self, at: Duration, FoundIdentification { text, raw }: FoundIdentification) {
        let is_7e1 = raw.is_ascii() || raw.iter().all(|byte| byte.count_ones() % 2 == 0);
        if !is_7e1 {
            return;
        }
        text.bytes().for_each(|byte| self.identification.push(byte));
        if self.ended_at.is_none() {
            self.lead = self.reply.count.saturating_sub(raw.len() as u32);
            self.reply = Hearing::default();
            self.asked_at = at;
        }
    }

    fn delay(&self) -> Duration {
        let first = if self.reply.count > 0 { &self.reply } else { &self.late };
        first.first_at.saturating_sub(self.asked_at)
    }

    pub(super) fn symptom(&self) -> Symptom {
        let reply = &self.reply;
        match (reply.count, self.is_identified()) {
            (0, _) if self.late.count >= FEWEST_LATE_BYTES => Symptom::LateReply,
            (0, true) => Symptom::NoData,
            (0, false) if self.has_address => Symptom::NoAnswerToAddress,
            (0, false) => Symptom::Silence,
            _ if reply.is_nak() => Symptom::Nak,
            (_, true) if !reply.is_text() => Symptom::GarbageAfterSwitch,
            (_, true) if self.fault.is_none_or(|fault| fault == Fault::Cut) => Symptom::Cut,
            (_, true) => Symptom::Damaged,
            _ if !self.ended_at.is_some_and(|at| reply.has_paused(at)) => Symptom::StrayLight,
            _ if reply.has_wrong_parity() => Symptom::WrongParity,
            _ => Symptom::NoIdentification,
        }
    }

    pub(super) fn has_fallen_silent(&self) -> bool {
        self.reply.bursts.saturating_add(self.late.bursts) <= BURSTS_OF_AN_ANSWER
    }

    /// Whether both were answered alike, which noise does not do.
    pub(super) fn repeats(&self, earlier: &WatchedAttempt) -> bool {
        let [length, earlier_length] = [self, earlier].map(|attempt| attempt.reply.opening);
        self.symptom() == earlier.symptom()
            && self.symptom() >= Symptom::NoIdentification
            && self.delay().abs_diff(earlier.delay()) < SAME_DELAY
            && length.abs_diff(earlier_length) <= length / 4
            && (self.symptom() != Symptom::NoIdentification || length >= FEWEST_LATE_BYTES)
    }

    pub(super) fn diagnosis(&self) -> Diagnosis {
        let heard = if self.reply.count > 0 { &self.reply } else { &self.late };
        Diagnosis {
            symptom: self.symptom(),
            identification: self.identification,
            baud: self.baud,
            heard: heard.excerpt,
            count: heard.count,
            delay: self.delay(),
            ..Diagnosis::default()
        }
    }
}
