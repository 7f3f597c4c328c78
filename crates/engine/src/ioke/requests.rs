//! The readings that have been asked for, while the meter is being read.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::imst::Trigger;
use crate::losses::ProfileLosses;

const MOST_WAITING: usize = 64;
/// Calendar items that come due this close together ask for one reading.
const SAME_OCCASION: Duration = Duration::from_secs(30);

/// What a reading is for.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum ReadPurpose {
    /// The values that the filters of these groups pass.
    Filtered(u16),
    Scan,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ReadRequest {
    pub(super) purpose: ReadPurpose,
    pub(super) trigger: Trigger,
    /// Monotonic. One from before a start counts as long overdue.
    #[serde(skip)]
    pub(super) since: Duration,
}

impl ReadRequest {
    /// Whether this reading was requested by itself, and not by a repeat. It then gets the held
    /// registers even if they were sent before.
    pub(super) fn is_a_single_request(&self, is_continuous: bool) -> bool {
        self.trigger == Trigger::OneOff || self.trigger == Trigger::Unscheduled && !is_continuous
    }

    /// Whether one message answers both. Each one-off of the calendar gets its own.
    fn joins(&self, other: &ReadRequest) -> bool {
        let triggers = [self.trigger, other.trigger];
        self.purpose == other.purpose
            && (triggers.contains(&Trigger::Unscheduled) || !triggers.contains(&Trigger::OneOff))
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ReadRequests(Vec<ReadRequest>);

impl ReadRequests {
    pub(super) fn add(&mut self, request: ReadRequest, losses: &mut ProfileLosses) {
        if let Trigger::Repeating { skipped } = request.trigger {
            losses.miss_readings(skipped);
        }
        let is_full = self.0.len() >= MOST_WAITING;
        match self.0.iter_mut().find(|waiting| waiting.joins(&request)) {
            None if is_full => losses.miss_readings(1),
            None => self.0.push(request),
            Some(_) if request.trigger == Trigger::Unscheduled => {}
            Some(waiting) => {
                let is_overtaken = waiting.trigger != Trigger::Unscheduled
                    && request.since >= waiting.since + SAME_OCCASION;
                losses.miss_readings(is_overtaken.into());
                *waiting = request;
            }
        }
    }

    /// Takes the requests that one telegram answers: the first for each purpose.
    pub(super) fn take_round(&mut self) -> Vec<ReadRequest> {
        let mut round: Vec<ReadRequest> = Vec::new();
        self.0.retain(|request| {
            let is_repeat = round.iter().any(|taken| taken.purpose == request.purpose);
            if !is_repeat {
                round.push(*request);
            }
            is_repeat
        });
        round
    }

    pub(super) fn purposes(&self) -> impl Iterator<Item = ReadPurpose> {
        self.0.iter().map(|request| request.purpose)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
