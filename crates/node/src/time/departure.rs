//! Set DateTime moves a clock that was known. If the clock then comes back, that was a mistake, and
//! the times in between are wrong.

use meterhop_health::Loss;
use meterhop_store::Stamp;
use serde::{Deserialize, Serialize};

use super::unverified::{WRONG_MS, sent_wrong};
use crate::Moment;

/// A day, and an hour's grace for a network that gives the time daily.
const LONG_MS: i64 = 25 * 3_600_000;
/// The way back may be off by this fraction of the way out, as it is typed by hand.
const SLACK_DIVISOR: i64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Departure {
    boot: i64,
    /// When the clock was moved.
    pub(super) monotonic_ms: i64,
    /// The device's time minus the monotonic one, before that.
    from_skew_ms: i64,
    distance_ms: i64,
    /// How many messages have gone out with a time from since.
    sent: u64,
}

impl Departure {
    /// `None` if the clock has only been put right.
    pub(super) fn new(from_skew_ms: i64, to_skew_ms: i64, moment: Moment) -> Option<Departure> {
        let distance_ms = (to_skew_ms - from_skew_ms).abs();
        let (boot, monotonic_ms) = (moment.boot, moment.monotonic_ms());
        (distance_ms > WRONG_MS).then_some(Departure {
            boot,
            monotonic_ms,
            from_skew_ms,
            distance_ms,
            sent: 0,
        })
    }

    /// A move by hours that has stood for a day was meant, as one to summer time is.
    pub(super) fn can_be_undone(&self, moment: Moment) -> bool {
        let is_recent = moment.monotonic_ms() - self.monotonic_ms <= LONG_MS;
        self.boot == moment.boot && (is_recent || self.distance_ms > LONG_MS)
    }

    pub(super) fn note_sent(&mut self, stamp: Stamp) {
        self.sent += u64::from(stamp.boot == self.boot && stamp.monotonic_ms >= self.monotonic_ms);
    }

    /// What it has cost, once it is undone.
    pub(super) fn loss(&self) -> Option<Loss> {
        (self.sent > 0).then(|| sent_wrong(self.sent, self.distance_ms))
    }

    pub(super) fn is_undone_by(&self, skew_ms: i64) -> bool {
        (skew_ms - self.from_skew_ms).abs() <= WRONG_MS.max(self.distance_ms / SLACK_DIVISOR)
    }
}
