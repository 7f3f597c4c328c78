//! A device's clock: the system's, and an offset.

use meterhop_engine::Now;
use meterhop_metering::TimeOrigin;
use serde::{Deserialize, Serialize};

use super::departure::Departure;
use super::unverified::{Unverified, WRONG_MS};
use crate::Moment;

/// 2000-01-01, where the iOKE868's clock starts.
const EARLIEST_MS: i64 = 946_684_800_000;
/// Less than this is the error of a measurement, and not worth a write.
pub(super) const SLACK_MS: i64 = 2000;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct DeviceClock {
    /// The device's time minus the system's.
    offset_ms: i64,
    /// Whether the offset was taken against a synchronised clock, and so holds for one.
    offset_is_sure: bool,
    /// The boot in which the time is known, and the skew in it: the device's time minus the
    /// monotonic time.
    anchor: Option<(i64, i64)>,
    pub(crate) last_sync: u32,
    pub(crate) network_gives_time: bool,
    /// Whether the offset is that of Set DateTime. Format 1 did not say.
    #[serde(default)]
    is_set_by_hand: Option<bool>,
    /// Since when the time rests on the network alone, unconfirmed. It is a monotonic time of the
    /// anchor's boot.
    #[serde(default)]
    on_trust_since_ms: Option<i64>,
    #[serde(default)]
    pub(super) has_had_ntp: bool,
    #[serde(default)]
    pub(super) unverified: Option<Unverified>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) departure: Option<Departure>,
}

impl DeviceClock {
    pub(crate) fn skew_ms(&self, boot: i64) -> Option<i64> {
        self.anchor.filter(|(anchored, _)| *anchored == boot).map(|(_, skew)| skew)
    }

    pub(super) fn on_trust_since_ms(&self, boot: i64) -> Option<i64> {
        self.skew_ms(boot).and(self.on_trust_since_ms)
    }

    /// A synchronised system clock outranks the network's time, but not Set DateTime.
    pub(crate) fn read(&mut self, moment: Moment) -> Now {
        if moment.is_synchronised {
            self.has_had_ntp = true;
            self.on_trust_since_ms = None;
            // Format 1 did not record who set the offset. If the network gave the time, it is taken
            // to be the network's, which replaced that of Set DateTime within a day.
            if !self.is_set_by_hand.unwrap_or(!self.network_gives_time) {
                self.offset_ms = 0;
                self.offset_is_sure = true;
            }
        }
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

    /// Where the time comes from that [`DeviceClock::read`] has just given.
    pub(super) fn origin(&self, moment: Moment) -> TimeOrigin {
        let is_owners = self.is_set_by_hand.unwrap_or(!self.network_gives_time);
        let has_offset = self.offset_ms != 0 || !moment.is_synchronised && self.last_sync != 0;
        match self.skew_ms(moment.boot) {
            None => TimeOrigin::Guess,
            Some(_) if self.on_trust_since_ms.is_some() => TimeOrigin::Network,
            Some(_) if is_owners && has_offset => TimeOrigin::Owner,
            Some(_) => TimeOrigin::Synchronised,
        }
    }

    fn follow(&mut self, moment: Moment, unix_ms: i64) {
        self.offset_ms =
            Some(unix_ms - moment.system_ms).filter(|offset| offset.abs() >= SLACK_MS).unwrap_or(0);
        self.offset_is_sure = moment.is_synchronised;
    }

    pub(super) fn set_by_hand(&mut self, moment: Moment, unix_ms: i64) {
        self.is_set_by_hand = Some(true);
        self.on_trust_since_ms = None;
        self.set(moment, unix_ms);
    }

    /// `is_echo` says that the network only repeated this machine's system clock. Such a time
    /// confirms no earlier one.
    pub(super) fn set_by_network(&mut self, moment: Moment, unix_ms: i64, is_echo: bool) {
        let old_ms = self.skew_ms(moment.boot);
        let skew_ms = unix_ms - moment.monotonic_ms();
        let confirms =
            !is_echo && old_ms.is_some_and(|old_ms| (skew_ms - old_ms).abs() <= WRONG_MS);
        self.on_trust_since_ms = match self.on_trust_since_ms(moment.boot) {
            _ if old_ms.is_none() => Some(0),
            Some(since_ms) if !confirms => Some(since_ms),
            _ => Some(moment.monotonic_ms()),
        };
        self.is_set_by_hand = Some(false);
        self.set(moment, unix_ms);
        self.read(moment);
    }

    fn set(&mut self, moment: Moment, unix_ms: i64) {
        self.anchor = Some((moment.boot, unix_ms - moment.monotonic_ms()));
        self.last_sync = u32::try_from(unix_ms / 1000).unwrap_or(u32::MAX);
        self.follow(moment, unix_ms);
    }

    /// Whether it differs from `stored` by more than jitter.
    pub(crate) fn has_moved_from(&self, stored: &DeviceClock) -> bool {
        let exact = |c: &DeviceClock| {
            let trust =
                (c.is_set_by_hand, c.on_trust_since_ms, c.has_had_ntp, c.unverified, c.departure);
            (
                c.offset_is_sure,
                c.anchor.map(|(boot, _)| boot),
                c.last_sync,
                c.network_gives_time,
                trust,
            )
        };
        let skew = |clock: &DeviceClock| clock.anchor.map_or(0, |(_, skew)| skew);
        exact(self) != exact(stored)
            || (self.offset_ms - stored.offset_ms).abs() > SLACK_MS
            || (skew(self) - skew(stored)).abs() > SLACK_MS
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const TRUE_MS: i64 = 1_800_000_000_000;
    const HOUR_MS: i64 = 3_600_000;

    fn moment(boot: i64, seconds: u64, system_ms: i64, is_synchronised: bool) -> Moment {
        Moment { monotonic: Duration::from_secs(seconds), boot, system_ms, is_synchronised }
    }

    #[test]
    fn network_time_is_not_applied_twice_when_ntp_arrives() {
        let mut clock = DeviceClock::default();
        assert!(!clock.read(moment(1, 5, TRUE_MS - HOUR_MS, false)).is_known);
        clock.set_by_network(moment(1, 5, TRUE_MS - HOUR_MS, false), TRUE_MS, false);
        assert_eq!(clock.read(moment(1, 6, 0, false)).unix_ms, TRUE_MS + 1000);
        assert_eq!(clock.read(moment(1, 7, TRUE_MS + 2000, true)).unix_ms, TRUE_MS + 2000);
    }

    #[test]
    fn an_offset_outlives_a_reboot_only_if_taken_against_a_good_clock() {
        for (was_synchronised, offset) in [(true, HOUR_MS), (false, 0)] {
            let mut clock = DeviceClock::default();
            clock.set_by_hand(moment(1, 5, TRUE_MS, was_synchronised), TRUE_MS + HOUR_MS);
            assert_eq!(clock.read(moment(2, 1, TRUE_MS, true)).unix_ms, TRUE_MS + offset);
        }
    }

    #[test]
    fn format_1s_offset_yields_to_ntp_if_it_was_the_networks() {
        for (network_gives_time, offset) in [(true, 0), (false, HOUR_MS)] {
            let stored = format!(
                r#"{{"offset_ms":{HOUR_MS},"offset_is_sure":true,"anchor":null,"last_sync":0,"network_gives_time":{network_gives_time}}}"#
            );
            let mut clock: DeviceClock = serde_json::from_str(&stored).unwrap();
            assert_eq!(clock.read(moment(2, 1, TRUE_MS, true)).unix_ms, TRUE_MS + offset);
        }
    }

    #[test]
    fn a_guess_is_never_before_the_last_sync() {
        let mut clock = DeviceClock::default();
        clock.set_by_hand(moment(1, 5, TRUE_MS, true), TRUE_MS);
        let now = clock.read(moment(2, 9, 0, false));
        assert_eq!((now.unix_ms, now.is_known), (TRUE_MS + 9000, false));
    }
}
