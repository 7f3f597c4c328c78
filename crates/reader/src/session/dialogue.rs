//! The port's side of a session: which part takes bytes and timeouts in which state.

use std::time::Duration;

use meterhop_port::{Command, Dialogue, Medium, Output};

use super::{DETECTION_TIME, MeterEvent, MeterSession, ReadoutRequest, SETTLE};

const PUSH_SILENCE: Duration = Duration::from_secs(60);
/// This much input without a telegram means that the meter was changed.
const UNREADABLE_BYTES: usize = 16 * 1024;

impl MeterSession {
    /// During a poll, it is the poll that knows how long the meter may be silent.
    fn end_of_telegram(&self) -> Option<Duration> {
        let deadline = self.input.deadline()?;
        (self.poll.is_none() || self.input.decoder.may_be_complete()).then_some(deadline)
    }
}

impl Dialogue for MeterSession {
    type Event = MeterEvent;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        self.medium = Some(medium);
        self.scan.handle_tuned(now);
        self.restart_input();
        self.listen();
        let speak_at = self.first_word_at(now);
        if let Some(request) = &mut self.request {
            request.speak_at = speak_at;
            if medium == Medium::Recording {
                request.give_up_at = now + DETECTION_TIME.max(self.settings.timeout);
            }
        }
    }

    fn handle_close(&mut self, now: Duration) {
        let findings = self.input.finish();
        self.take_findings(now, findings);
        self.medium = None;
        self.poll = None;
        self.reply = None;
        let longest = now + DETECTION_TIME.max(self.timeout());
        if let Some(request) = &mut self.request {
            request.speak_at = None;
            request.give_up_at = request.give_up_at.min(longest);
        }
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        self.now = now;
        if self.is_following {
            self.request(now);
        }
        if let Some(request) = &mut self.request {
            request.witness.handle_received(now, bytes);
        }
        self.unread_bytes = self.unread_bytes.saturating_add(bytes.len());
        let findings = self.input.push(now, bytes);
        self.reaction.handle_bytes(now, !findings.is_empty() || self.input.decoder.is_locked_on());
        if let Some(pause) = &mut self.pause {
            pause.handle_bytes(now, bytes.len());
        }
        self.take_findings(now, findings);
        let witness = self.request.as_ref().map(|request| &request.witness);
        if let Some(poll) = &mut self.poll {
            poll.handle_bytes(now, bytes, self.input.decoder.is_in_telegram());
            if witness.is_some_and(|witness| witness.has_heard_nak()) {
                poll.handle_nak(now);
            }
        } else if witness.is_some_and(|witness| witness.is_certain()) {
            self.give_up();
        } else if self.is_settling() {
            if let Some(ReadoutRequest { speak_at: Some(speak_at), .. }) = &mut self.request {
                *speak_at = now + SETTLE;
            }
        } else if self.is_scanning() {
            let result = self.scan.handle_bytes(now, bytes, self.input.decoder.is_locked_on());
            self.follow_scan(now, result);
        } else if self.unread_bytes > UNREADABLE_BYTES
            && !self.input.decoder.is_in_telegram()
            && self.known.is_some()
        {
            self.known = None;
            self.restart_input();
            self.listen();
        }
    }

    fn handle_timeout(&mut self, now: Duration) {
        self.now = now;
        let is_due = |deadline: Option<Duration>| deadline.is_some_and(|time| time <= now);
        if let Some((_, bytes)) = self.reply.take_if(|(time, _)| *time <= now) {
            self.command(Command::Write(bytes.to_vec()));
        }
        if is_due(self.end_of_telegram()) {
            let findings = self.input.handle_silence();
            self.take_findings(now, findings);
        }
        if let Some(poll) = &mut self.poll {
            let mut send = |command| self.outputs.push_back(Output::Command(command));
            if poll.deadline() <= now {
                let goes_on = poll.handle_timeout(now, &self.settings, &mut send);
                if !goes_on {
                    self.poll_failed(now);
                }
            }
        } else if self.is_scanning() && is_due(self.scan.deadline()) {
            let result = self.scan.handle_timeout(now);
            self.follow_scan(now, result);
        } else if is_due(self.give_up_at()) {
            self.give_up();
        } else if is_due(self.speak_at()) {
            self.speak(now);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let others = match &self.poll {
            Some(poll) => [Some(poll.deadline()), None, None],
            None => [
                self.scan.deadline().filter(|_| self.is_scanning()),
                self.give_up_at(),
                self.speak_at(),
            ],
        };
        let reply_at = self.reply.map(|(time, _)| time);
        others.into_iter().chain([self.end_of_telegram(), reply_at]).flatten().min()
    }

    fn poll_output(&mut self) -> Option<Output<MeterEvent>> {
        let output = self.outputs.pop_front()?;
        if let (Output::Command(Command::Write(bytes)), Some(request), false) =
            (&output, &mut self.request, self.is_following)
        {
            request.witness.handle_sent(self.now, bytes);
        }
        Some(output)
    }

    fn silence_limit(&self) -> Option<Duration> {
        let pushes = self.protocol().is_some() && !self.is_polled();
        (pushes && self.settings.sml_request.is_empty()).then(|| PUSH_SILENCE.max(self.timeout()))
    }

    fn has_even_parity(&self) -> bool {
        self.scan.serial().even_parity
    }

    fn read_pause(&self) -> Option<Duration> {
        // Deadlines wait for a pause to end, and the meter does not wait for its reply.
        let must_speak = self.reply.is_some() || self.poll.is_some();
        self.pause.as_ref().filter(|_| !must_speak)?.length()
    }
}
