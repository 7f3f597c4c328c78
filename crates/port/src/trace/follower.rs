//! A dialogue on a trace in place of a port.

use std::time::Duration;

use super::LineSetting;
use crate::{Dialogue, Medium};

/// It gets the received bytes and its time-outs as on a port, and is told what the host did at the
/// time. Its own commands are ignored. By default it reads the received bytes as a capture.
pub trait Follower: Dialogue {
    /// In place of [`Dialogue::handle_open`]. `medium` is the one that the trace was taken on.
    fn start_following(&mut self, _medium: Medium) {
        self.handle_open(Duration::ZERO, Medium::Recording);
    }

    fn follow_sent(&mut self, _now: Duration, _bytes: &[u8]) {}

    fn follow_line(&mut self, _now: Duration, _setting: LineSetting) {}

    /// In place of [`Dialogue::handle_close`].
    fn end_following(&mut self, now: Duration) {
        self.handle_close(now);
    }
}
