//! What is stored of a metering, and when.

use std::time::Duration;

use super::Metering;
use crate::memory::Memory;
use crate::pairing::PairedMeter;

/// A meter that keeps glitching must not wear the card out.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(60);
/// An opening balance counts for a month at most. This leaves room for a wrong clock.
const OPENING_LIFE_MS: i64 = 62 * 86_400_000;

#[derive(Debug, Default)]
pub(super) struct Storing {
    /// The pairing has changed.
    pub(super) is_urgent: bool,
    is_worth_storing: bool,
    /// The guard has seen a telegram since it was stored.
    is_behind: bool,
    stored_at: Option<Duration>,
}

impl Storing {
    /// There is nothing new to remember until a telegram `is_settled`.
    pub(super) fn note_telegram(&mut self, is_settled: bool, is_news: bool) {
        self.is_behind |= is_settled;
        self.is_worth_storing |= is_news || self.stored_at.is_none();
    }

    /// With an `interval`, also if nothing but the counters' values has changed.
    pub(super) fn is_due(&self, now: Duration, interval: Option<Duration>) -> bool {
        let interval = if self.is_worth_storing { Some(SHORTEST_INTERVAL) } else { interval };
        let has_passed = |interval| self.stored_at.is_none_or(|time| now >= time + interval);
        self.is_urgent || self.is_behind && interval.is_some_and(has_passed)
    }
}

impl Metering {
    pub(super) fn guard_ms(&self, now: Duration) -> i64 {
        self.guard_skew_ms.saturating_add(now.as_millis() as i64)
    }

    /// Takes up an earlier [`Metering::state`], or the source's state of format 2.
    pub fn restore(&mut self, now: Duration, stored: &str) -> serde_json::Result<()> {
        let mut memory = Memory::restore(stored, &self.calendar)?;
        let unix_ms = self.unix_ms(now);
        let passed_ms = unix_ms.saturating_sub(memory.unix_ms).max(0);
        self.guard_skew_ms =
            memory.guard_ms.saturating_add(passed_ms).saturating_sub(now.as_millis() as i64);
        memory.opening.take_if(|opening| unix_ms.saturating_sub(opening.unix_ms) > OPENING_LIFE_MS);
        let pairing = std::mem::take(&mut memory.pairing);
        self.judge.memory = memory;
        self.restore_pairing(pairing);
        Ok(())
    }

    /// For a pairing that was stored by itself.
    pub fn restore_pairing(&mut self, pairing: PairedMeter) {
        // Release 0.1 took an error text for an id, and that names no meter.
        let is_valid =
            self.settings.is_pairing && !pairing.id().is_some_and(|id| id.is_placeholder());
        let memory = &mut self.judge.memory;
        memory.pairing = if is_valid { pairing } else { PairedMeter::default() };
        if let Some(paired) = memory.pairing.id() {
            memory.succession.assume(paired.to_string());
        }
    }

    pub fn pairing(&self) -> &PairedMeter {
        &self.judge.memory.pairing
    }

    /// Whether the state is worth a write. With an `interval`, it is at least that often while the
    /// meter is read.
    pub fn is_state_due(&self, now: Duration, interval: Option<Duration>) -> bool {
        self.storing.is_due(now, interval)
    }

    /// As JSON, which the caller stores.
    pub fn state(&mut self, now: Duration) -> String {
        let stored_at = if self.storing.is_behind { Some(now) } else { self.storing.stored_at };
        let is_worth_storing = self.storing.is_worth_storing && !self.storing.is_behind;
        self.storing = Storing { stored_at, is_worth_storing, ..Storing::default() };
        self.judge.memory.guard_ms = self.guard_ms(now);
        self.judge.memory.unix_ms = self.unix_ms(now);
        serde_json::to_string(&self.judge.memory).expect("its maps have numbers for keys")
    }
}
