//! The Things Network's fair-use policy, for one device.

use std::time::Duration;

use meterhop_lorawan::Allowance;

const DAY: Duration = Duration::from_secs(86400);
pub(crate) const AIRTIME_A_DAY: Duration = Duration::from_secs(30);
pub(crate) const DOWNLINKS_A_DAY: u64 = 10;
/// Kept free for MAC commands and for the user's own downlinks.
const RESERVED_DOWNLINKS: u64 = 4;

/// Microseconds of uplink, and downlinks.
pub(crate) struct FairUse(pub(crate) [Allowance; 2]);

impl FairUse {
    pub(crate) fn new() -> FairUse {
        FairUse([
            Allowance::new(DAY, AIRTIME_A_DAY.as_micros() as u64),
            Allowance::new(DAY, DOWNLINKS_A_DAY),
        ])
    }

    pub(crate) fn free_at(&self, now: Duration, airtime: Duration) -> Duration {
        self.0[0].free_at(now, airtime.as_micros() as u64).unwrap_or(now + DAY)
    }

    pub(crate) fn book_uplink(&mut self, now: Duration, airtime: Duration) {
        self.0[0].book(now, airtime.as_micros() as u64);
    }

    pub(crate) fn book_downlink(&mut self, now: Duration) {
        self.0[1].book(now, 1);
    }

    pub(crate) fn allows_acknowledgement(&self, now: Duration) -> bool {
        self.downlinks_left(now) > RESERVED_DOWNLINKS
    }

    pub(crate) fn airtime_left(&self, now: Duration) -> Duration {
        Duration::from_micros(self.0[0].left(now))
    }

    pub(crate) fn downlinks_left(&self, now: Duration) -> u64 {
        self.0[1].left(now)
    }
}
