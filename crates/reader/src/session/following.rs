//! A session on a trace. It decides nothing, and is told what the host did at the time.

use std::time::Duration;

use meterhop_port::trace::{Follower, LineSetting};
use meterhop_port::{Dialogue, Medium};

use super::poll::{Attempt, Poll};
use super::{BaudScan, MeterSession};
use crate::family::SerialSettings;
use crate::iec::HostMessage;

impl Follower for MeterSession {
    fn start_following(&mut self, medium: Medium) {
        self.is_following = true;
        self.handle_open(Duration::ZERO, medium);
    }

    fn follow_sent(&mut self, now: Duration, bytes: &[u8]) {
        self.now = now;
        let message = HostMessage::parse(bytes);
        let is_new_attempt = matches!(message, HostMessage::WakeUp | HostMessage::Request { .. });
        if is_new_attempt && self.poll.is_some() {
            self.poll_failed(now);
        }
        self.request(now);
        let (Some(request), Some(medium)) = (&mut self.request, self.medium) else { return };
        request.witness.handle_sent(now, bytes);
        match (message, &mut self.poll) {
            (HostMessage::Request { .. }, _) => {
                request.polls = request.polls.saturating_add(1);
                self.input.finish();
                self.poll = Some(Poll::following(now, &self.settings, Attempt::first(medium)));
            }
            (HostMessage::OptionSelect { baud, .. }, Some(poll)) => poll.follow_option(now, baud),
            _ => {}
        }
    }

    fn follow_line(&mut self, now: Duration, setting: LineSetting) {
        self.now = now;
        // Seven bits are for a poll, whose rates the messages tell.
        if setting.data_bits != 8 || self.poll.as_ref().is_some_and(Poll::is_identified) {
            return;
        }
        if self.poll.is_some() {
            self.poll_failed(now);
        }
        let serial = SerialSettings { baud: setting.baud, even_parity: setting.parity == 'E' };
        if serial != self.scan.serial() {
            self.scan = BaudScan::new(&self.settings, Some(serial));
            self.restart_input();
        }
    }

    /// A telegram that is under way was not cut off by the meter.
    fn end_following(&mut self, now: Duration) {
        self.now = now;
    }
}
