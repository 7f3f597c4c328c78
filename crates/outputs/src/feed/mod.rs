//! How a program that reads the meters itself reports to the board. Each feed has a metering of its
//! own, which follows the node's pairing and clock. The daemon's heads use the node's instead.

mod config;
mod following;

use std::sync::Arc;
use std::time::Duration;

use meterhop_health::Trouble;
use meterhop_metering::{Metering, SharedMetering};
use meterhop_obis::{ReadFailure, Readout};
use tokio::sync::Notify;

use crate::clock::MachineClock;
pub use config::FeedConfig;
pub(crate) use following::{Following, state_with_sums};

const STORE_INTERVAL: Duration = Duration::from_secs(15 * 60);

/// The cause and remedy of a failed attempt to read a meter.
pub fn read_trouble(failure: ReadFailure) -> Trouble {
    meterhop_metering::read_trouble(failure)
}

/// What came of one telegram.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(alias("plausibility check", "validated reading"))]
pub struct Seen {
    /// The meter's own digits, with the suspect ones marked.
    pub readout: Arc<Readout>,
    /// Whether any is marked.
    pub is_suspect: bool,
    /// Whether a value waits for the next telegram, so that a polled meter should be asked again.
    /// Never twice in a row.
    pub wants_another: bool,
    /// To be stored, and handed to [`crate::Board::add_meter`] at the next start.
    pub state: Option<String>,
}

/// Takes what happens on one source. [`crate::Board::add_meter`] makes one.
#[derive(Debug)]
#[non_exhaustive]
#[doc(alias("source monitor", "telegram sink"))]
pub struct Feed {
    metering: SharedMetering,
    changed: Arc<Notify>,
    clock: Arc<dyn MachineClock>,
}

impl Feed {
    pub(crate) fn new(
        metering: SharedMetering,
        changed: Arc<Notify>,
        clock: Arc<dyn MachineClock>,
    ) -> Feed {
        Feed { metering, changed, clock }
    }

    fn edit<T>(&self, edit: impl FnOnce(&mut Metering, Duration) -> T) -> T {
        let now = self.clock.monotonic();
        self.metering
            .edit_and_tell(|metering| edit(metering, now), || self.changed.notify_waiters())
    }

    /// Takes every good telegram of a meter: judges its counters and its id, and shows it.
    pub fn telegram(&self, readout: Readout) -> Seen {
        self.edit(|metering, now| {
            let (readout, heard) = metering.handle_telegram(now, readout);
            // The caller's node keeps the history.
            while metering.poll(|_| None).is_some() {}
            let is_due = metering.is_state_due(now, Some(STORE_INTERVAL));
            let state = is_due.then(|| state_with_sums(metering, now));
            Seen {
                is_suspect: readout.has_suspects(),
                wants_another: heard.asks_again,
                state,
                readout,
            }
        })
    }

    /// A receiver has heard a telegram.
    #[doc(alias = "received")]
    pub fn heard(&self) {
        self.edit(Metering::hear);
    }

    /// Records a failed attempt to read, which is a problem until the next telegram. Returns
    /// whether it is worth logging: it is new, and the port is not at fault.
    pub fn failed(&self, trouble: Trouble) -> bool {
        self.edit(|metering, now| metering.set_failure(now, trouble))
    }

    /// Records what is wrong with the port, or `None` once it is open. Returns whether that is a
    /// new problem.
    pub fn port(&self, trouble: Option<Trouble>) -> bool {
        self.edit(|metering, now| metering.set_port(now, trouble))
    }

    /// Counts a damaged telegram, and gives their number so far.
    pub fn dropped(&self) -> u64 {
        self.metering.edit(Metering::count_dropped)
    }

    /// The protocol and the line's settings, for people.
    pub fn detected(&self, description: String) {
        self.metering.edit(|metering| metering.line.detected = Some(description));
    }

    /// Whether telegrams should keep coming unasked, so that silence is a problem.
    pub fn pushes(&self, is_pushing: bool) {
        self.edit(|metering, _| metering.set_pushing(is_pushing));
    }

    /// Whether the meter sends only what it shows without its PIN. That is a hint, not a problem.
    pub fn locked(&self, is_locked: bool) {
        self.metering.edit(|metering| metering.line.is_locked = is_locked);
    }
}
