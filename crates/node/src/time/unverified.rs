//! Messages that went out with a time that nothing had confirmed. If it turns out wrong, they
//! cannot be called back, so their owner must be told.

use meterhop_health::{Loss, codes};
use serde::{Deserialize, Serialize};

/// A time that is off by less is a clock's drift.
pub(super) const WRONG_MS: i64 = 60_000;
const REMEDY: &str = "correct them in the back end from `meterhop export`, and give the machine NTP or a battery clock";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Unverified {
    pub(super) boot: i64,
    count: u64,
    /// The least and the most that their time was ahead of the monotonic one.
    skews_ms: (i64, i64),
    /// Not even the network had given the time.
    pub(super) has_guesses: bool,
}

/// For messages whose true time nobody can tell any more.
pub(super) fn guessed(count: u64) -> Loss {
    let fate = "sent with a guessed time, as the machine rebooted before its clock was known";
    Loss::new(
        codes::GUESSED_TIME,
        count,
        fate,
        "distrust the rows of `meterhop export` with time_known false",
    )
}

pub(super) fn sent_wrong(count: u64, error_ms: i64) -> Loss {
    let fate =
        format!("sent with a time that turned out up to {} s wrong", (error_ms + 500) / 1000);
    Loss::new(codes::WRONG_TIME, count, fate, REMEDY)
}

impl Unverified {
    pub(super) fn new(boot: i64, skew_ms: i64) -> Unverified {
        Unverified { boot, count: 0, skews_ms: (skew_ms, skew_ms), has_guesses: false }
    }

    pub(super) fn add(&mut self, skew_ms: i64, is_guess: bool) {
        self.skews_ms = (self.skews_ms.0.min(skew_ms), self.skews_ms.1.max(skew_ms));
        self.count += 1;
        self.has_guesses |= is_guess;
    }

    /// The loss, if this is the true skew.
    pub(super) fn judge(&self, skew_ms: i64) -> Option<Loss> {
        let error_ms = (skew_ms - self.skews_ms.0).max(self.skews_ms.1 - skew_ms);
        (error_ms > WRONG_MS).then(|| sent_wrong(self.count, error_ms))
    }

    /// The loss, now that its boot is over.
    pub(super) fn give_up(&self) -> Option<Loss> {
        self.has_guesses.then(|| guessed(self.count))
    }
}
