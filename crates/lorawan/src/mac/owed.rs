//! Uplinks that are due even without data. A server can ask for the same thing without end, and a
//! connection can break without end, so those that no application has asked for are rationed.

use std::time::Duration;

use crate::Allowance;

const HOUR: Duration = Duration::from_secs(3600);
/// Leaves time for a message of the application to carry what is owed.
pub(super) const WAIT_FOR_DATA: Duration = Duration::from_secs(2);
/// Enough to set up a session. Further answers wait for data to ride on.
const ANSWERS_A_DAY: u64 = 8;

pub(super) struct Owed {
    /// For an acknowledgement, or for FPending beside data of the application.
    reply_at: Option<Duration>,
    /// For MAC answers, or for FPending alone.
    answers_at: Option<Duration>,
    answers: Allowance,
}

impl Default for Owed {
    fn default() -> Owed {
        Owed { reply_at: None, answers_at: None, answers: Allowance::new(HOUR * 24, ANSWERS_A_DAY) }
    }
}

impl Owed {
    pub(super) fn at(&self) -> Option<Duration> {
        [self.reply_at, self.answers_at].into_iter().flatten().min()
    }

    pub(super) fn reply(&mut self, now: Duration) {
        self.reply_at.get_or_insert(now + WAIT_FOR_DATA);
    }

    pub(super) fn answers(&mut self, now: Duration) {
        if self.answers.left(now) > 0 {
            self.answers_at.get_or_insert(now + WAIT_FOR_DATA);
        }
    }

    pub(super) fn may_answer_alone(&self) -> bool {
        self.answers_at.is_some()
    }

    /// Any uplink settles everything. One without data is counted.
    pub(super) fn settle(&mut self, has_data: bool, now: Duration) {
        if !has_data && self.answers_at.is_some() {
            self.answers.book(now, 1);
        }
        self.forget();
    }

    pub(super) fn forget(&mut self) {
        self.reply_at = None;
        self.answers_at = None;
    }
}
