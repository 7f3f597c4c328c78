//! The port's side of a session: which part takes bytes and timeouts in which state.

use std::time::Duration;

use meterhop_port::{Dialogue, Line, Medium, Output};

use super::{DETECTION_TIME, Event, Request, SETTLE, Session};

const PUSH_SILENCE: Duration = Duration::from_secs(60);
/// This much input without a telegram means that the meter was changed.
const UNREADABLE_BYTES: usize = 16 * 1024;

impl Dialogue for Session {
    type Event = Event;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        self.medium = Some(medium);
        self.sweep.handle_tuned(now);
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
        let outcomes = self.input.finish();
        self.take_outcomes(now, outcomes);
        (self.medium, self.poll) = (None, None);
        if let Some(request) = &mut self.request {
            request.speak_at = None;
        }
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        self.unread_bytes = self.unread_bytes.saturating_add(bytes.len());
        let outcomes = self.input.push(now, bytes);
        self.take_outcomes(now, outcomes);
        if let Some(poll) = &mut self.poll {
            if self.input.decoder.is_in_telegram() {
                poll.handle_telegram_bytes(now);
            }
        } else if self.is_settling() {
            if let Some(Request { speak_at: Some(speak_at), .. }) = &mut self.request {
                *speak_at = now + SETTLE;
            }
        } else if self.is_sweeping() {
            let verdict = self.sweep.handle_bytes(now, bytes);
            self.follow_sweep(now, verdict);
        } else if self.unread_bytes > UNREADABLE_BYTES
            && !self.input.decoder.is_in_telegram()
            && self.known.take().is_some()
        {
            self.restart_input();
            self.listen();
        }
    }

    fn handle_timeout(&mut self, now: Duration) {
        let is_due = |deadline: Option<Duration>| deadline.is_some_and(|time| time <= now);
        if is_due(self.input.deadline()) {
            let outcomes = self.input.handle_silence();
            self.take_outcomes(now, outcomes);
        }
        if let Some(poll) = &mut self.poll {
            let mut send = |command| self.outputs.push_back(Output::Command(command));
            if poll.deadline() <= now && !poll.handle_timeout(now, &self.settings, &mut send) {
                self.poll_failed(now);
            }
        } else if self.is_sweeping() && is_due(self.sweep.deadline()) {
            let verdict = self.sweep.judge();
            self.follow_sweep(now, verdict);
        } else if is_due(self.request.as_ref().map(|request| request.give_up_at)) {
            self.give_up();
        } else if is_due(self.request.as_ref().and_then(|request| request.speak_at)) {
            self.speak(now);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let others = match (&self.poll, &self.request) {
            (Some(poll), _) => [Some(poll.deadline()), None, None],
            (None, request) => [
                self.sweep.deadline().filter(|_| self.is_sweeping()),
                request.as_ref().map(|request| request.give_up_at),
                request.as_ref().and_then(|request| request.speak_at),
            ],
        };
        others.into_iter().chain([self.input.deadline()]).flatten().min()
    }

    fn poll_output(&mut self) -> Option<Output<Event>> {
        self.outputs.pop_front()
    }

    fn silence_limit(&self) -> Option<Duration> {
        let pushes = self.protocol().is_some() && !self.is_polled();
        (pushes && self.settings.sml_request.is_empty())
            .then(|| PUSH_SILENCE.max(self.settings.timeout))
    }

    /// Until the telegram under way should be whole, if it is as long as the last.
    fn read_pause(&self) -> Option<Duration> {
        // The tty holds 4 KiB, and a second is less than any silence that means something.
        const MOST_BYTES: usize = 1024;
        const LONGEST: Duration = Duration::from_secs(1);
        const MARGIN_BYTES: usize = 32;
        let baud = self.known.filter(|known| !known.protocol.is_polled())?.baud?;
        let missing = self.telegram_bytes.saturating_sub(self.unread_bytes) + MARGIN_BYTES;
        let is_under_way = self.unread_bytes > 0 && !self.input.decoder.may_be_complete();
        is_under_way.then(|| Line::eight_bit(baud).time_of(missing.min(MOST_BYTES)).min(LONGEST))
    }
}
