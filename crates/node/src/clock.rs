//! A device's clock. The system clock is never set, and on a Pi often wrong.

use std::time::Duration;

use meterhop_engine::Now;
use serde::{Deserialize, Serialize};

/// 2000-01-01, where the iOKE868's clock starts.
const EARLIEST_MS: i64 = 946_684_800_000;
/// Less than this is the error of a measurement, and not worth a write.
const SLACK_MS: i64 = 2000;

/// What the machine's clocks say.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// Counts from the machine's boot, and so goes on across a restart of the daemon.
    pub monotonic: Duration,
    /// Differs from boot to boot.
    pub boot: i64,
    pub system_ms: i64,
    /// Whether the system clock is known to be right.
    pub is_synchronised: bool,
}

impl Moment {
    pub(crate) fn monotonic_ms(&self) -> i64 {
        self.monotonic.as_millis() as i64
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Clock {
    /// Our time less the system's.
    offset_ms: i64,
    /// Whether the offset was taken against a synchronised clock, and so holds for one.
    offset_is_sure: bool,
    /// The boot in which the time is known, and our time less the monotonic one.
    anchor: Option<(i64, i64)>,
    pub(crate) last_sync: u32,
    pub(crate) network_gives_time: bool,
}

impl Clock {
    pub(crate) fn skew_ms(&self, boot: i64) -> Option<i64> {
        self.anchor.filter(|(anchored, _)| *anchored == boot).map(|(_, skew)| skew)
    }

    pub(crate) fn read(&mut self, moment: Moment) -> Now {
        let anchored = self.skew_ms(moment.boot).map(|skew| moment.monotonic_ms() + skew);
        if !self.offset_is_sure {
            match anchored {
                Some(unix_ms) => self.follow(moment, unix_ms),
                None if moment.is_synchronised => (self.offset_ms, self.offset_is_sure) = (0, true),
                None => {}
            }
        }
        let by_system = moment.system_ms + self.offset_ms;
        if moment.is_synchronised {
            self.anchor = Some((moment.boot, by_system - moment.monotonic_ms()));
        }
        let known = if moment.is_synchronised { Some(by_system) } else { anchored };
        let floor = EARLIEST_MS.max(i64::from(self.last_sync) * 1000) + moment.monotonic_ms();
        let guess = if by_system + moment.monotonic_ms() < floor { floor } else { by_system };
        Now {
            monotonic: moment.monotonic,
            unix_ms: known.unwrap_or(guess),
            is_known: known.is_some(),
        }
    }

    fn follow(&mut self, moment: Moment, unix_ms: i64) {
        self.offset_ms =
            Some(unix_ms - moment.system_ms).filter(|offset| offset.abs() >= SLACK_MS).unwrap_or(0);
        self.offset_is_sure = moment.is_synchronised;
    }

    pub(crate) fn set(&mut self, moment: Moment, unix_ms: i64) {
        self.anchor = Some((moment.boot, unix_ms - moment.monotonic_ms()));
        self.last_sync = u32::try_from(unix_ms / 1000).unwrap_or(u32::MAX);
        self.follow(moment, unix_ms);
    }

    /// Whether it differs from `stored` by more than jitter.
    pub(crate) fn has_moved_from(&self, stored: &Clock) -> bool {
        let exact = |c: &Clock| {
            (c.offset_is_sure, c.anchor.map(|(boot, _)| boot), c.last_sync, c.network_gives_time)
        };
        let skew = |clock: &Clock| clock.anchor.map_or(0, |(_, skew)| skew);
        exact(self) != exact(stored)
            || (self.offset_ms - stored.offset_ms).abs() > SLACK_MS
            || (skew(self) - skew(stored)).abs() > SLACK_MS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRUE_MS: i64 = 1_800_000_000_000;
    const HOUR_MS: i64 = 3_600_000;

    fn moment(boot: i64, seconds: u64, system_ms: i64, is_synchronised: bool) -> Moment {
        Moment { monotonic: Duration::from_secs(seconds), boot, system_ms, is_synchronised }
    }

    #[test]
    fn network_time_is_not_applied_twice_when_ntp_arrives() {
        let mut clock = Clock::default();
        assert!(!clock.read(moment(1, 5, TRUE_MS - HOUR_MS, false)).is_known);
        clock.set(moment(1, 5, TRUE_MS - HOUR_MS, false), TRUE_MS);
        assert_eq!(clock.read(moment(1, 6, 0, false)).unix_ms, TRUE_MS + 1000);
        assert_eq!(clock.read(moment(1, 7, TRUE_MS + 2000, true)).unix_ms, TRUE_MS + 2000);
    }

    #[test]
    fn an_offset_outlives_a_reboot_only_if_taken_against_a_good_clock() {
        for (was_synchronised, offset) in [(true, HOUR_MS), (false, 0)] {
            let mut clock = Clock::default();
            clock.set(moment(1, 5, TRUE_MS, was_synchronised), TRUE_MS + HOUR_MS);
            assert_eq!(clock.read(moment(2, 1, TRUE_MS, true)).unix_ms, TRUE_MS + offset);
        }
    }

    #[test]
    fn a_guess_is_never_before_the_last_sync() {
        let mut clock = Clock::default();
        clock.set(moment(1, 5, TRUE_MS, true), TRUE_MS);
        let now = clock.read(moment(2, 9, 0, false));
        assert_eq!((now.unix_ms, now.is_known), (TRUE_MS + 9000, false));
    }
}
