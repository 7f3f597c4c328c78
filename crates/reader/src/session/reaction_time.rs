//! When the meter listens again. The line is half duplex, and what comes too soon is lost.

use std::time::Duration;

/// A meter need not listen until 200 ms after it has sent (IEC 62056-21, 6.3.14 item 12).
pub(crate) const REACTION_TIME: Duration = Duration::from_millis(220);
/// Stray light never pauses, and must not keep us from asking.
const LONGEST_NOISE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Default)]
pub(super) struct ReactionTimer {
    quiet_at: Duration,
    /// Since when bytes have come without a pause, and without a sign that they are a meter's.
    noise_since: Duration,
}

impl ReactionTimer {
    pub(super) fn handle_bytes(&mut self, now: Duration, is_meter: bool) {
        if is_meter || now >= self.quiet_at {
            self.noise_since = now;
        }
        self.quiet_at = now + REACTION_TIME;
    }

    /// The earliest time to send.
    pub(super) fn may_send_at(&self) -> Duration {
        self.quiet_at.min(self.noise_since + LONGEST_NOISE)
    }
}
