//! The two intervals of a Holley meter.

use std::time::Duration;

use meterhop_protocol::holley::MeterControl;
use serde::{Deserialize, Serialize};

use super::settings::HolleySettings;

/// An interval of so many minutes. 0 is off.
pub(super) fn period(minutes: u64) -> Option<Duration> {
    (minutes > 0).then(|| Duration::from_secs(minutes * 60))
}

/// How many times the timer has come due. It moves on by whole periods, so that it never drifts.
fn take_times(timer: &mut Option<Duration>, minutes: u64, now: Duration) -> u64 {
    let Some(due) = timer.filter(|due| *due <= now) else { return 0 };
    let times = period(minutes).map_or(1, |period| (now - due).as_secs() / period.as_secs() + 1);
    *timer = period(minutes * times).map(|periods| due + periods);
    times
}

/// Why a reading is being taken. If two reasons coincide, the one listed later wins (requirement
/// 6).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Reason {
    Unconfirmed,
    Confirmed,
    SendNow,
}

pub(super) struct DueInterval {
    pub(super) reason: Reason,
    /// How many earlier intervals have ended unnoticed since the last check.
    pub(super) skipped: u64,
}

#[derive(Default)]
pub(super) struct Timers {
    has_begun: bool,
    pub(super) unconfirmed_at: Option<Duration>,
    pub(super) confirmed_at: Option<Duration>,
}

impl Timers {
    /// Requirement 4: a reading at once, and the next of each kind after a whole period. The first
    /// is confirmed if unconfirmed ones are off; without it, a server would send no downlink.
    pub(super) fn begin(&mut self, settings: HolleySettings, now: Duration) -> Option<Reason> {
        if self.has_begun {
            return None;
        }
        self.has_begun = true;
        self.unconfirmed_at = period(settings.unconfirmed_minutes).map(|period| now + period);
        self.confirmed_at = period(settings.confirmed_minutes).map(|period| now + period);
        Some(self.unconfirmed_at.map_or(Reason::Confirmed, |_| Reason::Unconfirmed))
    }

    /// Requirement 5: a new period starts now, with a message.
    pub(super) fn restart(&mut self, control: MeterControl, now: Duration) {
        let first = |count: u32| (count > 0).then_some(now);
        if self.has_begun {
            self.unconfirmed_at = control.unconfirmed.map_or(self.unconfirmed_at, first);
            self.confirmed_at = control.confirmed.map_or(self.confirmed_at, first);
        }
    }

    pub(super) fn take_due(
        &mut self,
        settings: HolleySettings,
        now: Duration,
    ) -> Option<DueInterval> {
        let unconfirmed = take_times(&mut self.unconfirmed_at, settings.unconfirmed_minutes, now);
        let confirmed = take_times(&mut self.confirmed_at, settings.confirmed_minutes, now);
        let reason = if confirmed > 0 { Reason::Confirmed } else { Reason::Unconfirmed };
        Some(DueInterval { reason, skipped: unconfirmed.max(confirmed).checked_sub(1)? })
    }
}
