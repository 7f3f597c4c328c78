//! What the extender remembers of the telegrams it has recorded.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use meterhop_protocol::imst::{DeviceFilter, Extras};
use meterhop_wmbus::{Address, Telegram};
use serde_json::{Value, json};

/// Some meters send only on working days.
const DEFAULT_STALE_AFTER: Duration = Duration::from_secs(4 * 86400);
const MOST_METERS: usize = 256;
const MOST_TELEGRAMS: usize = 4096;

pub(super) struct Heard {
    limits: Vec<(DeviceFilter, Duration)>,
    last_heard: BTreeMap<Address, Duration>,
    /// What the duplicate filter has let through in this recording window.
    recorded: HashSet<Vec<u8>>,
}

impl Heard {
    pub(super) fn new(limits: Vec<(DeviceFilter, Duration)>) -> Heard {
        Heard { limits, last_heard: BTreeMap::new(), recorded: HashSet::new() }
    }

    pub(super) fn begin_window(&mut self) {
        self.recorded.clear();
    }

    /// Notes the telegram, and says whether the duplicate filter lets it pass.
    pub(super) fn admit(&mut self, now: Duration, telegram: &Telegram, extras: Extras) -> bool {
        if self.last_heard.len() < MOST_METERS || self.last_heard.contains_key(&telegram.address())
        {
            self.last_heard.insert(telegram.address(), now);
        }
        if self.recorded.len() >= MOST_TELEGRAMS {
            self.recorded.clear();
        }
        let key =
            if extras.has(Extras::DUPLICATE_CRC) { telegram.bytes() } else { telegram.header() };
        !extras.has(Extras::DUPLICATE_FILTER) || self.recorded.insert(key.to_vec())
    }

    fn is_stale(&self, address: Address, silence: Duration) -> bool {
        let limit = self.limits.iter().find(|(filter, _)| filter.passes(address, u8::MAX));
        silence > limit.map_or(DEFAULT_STALE_AFTER, |(_, limit)| *limit)
    }

    pub(super) fn describe(&self, now: Duration) -> Value {
        let meter = |(address, heard_at): (&Address, &Duration)| {
            let silence = now.saturating_sub(*heard_at);
            json!({"meter": address.to_string(), "silent_seconds": silence.as_secs(), "stale": self.is_stale(*address, silence)})
        };
        self.last_heard.iter().map(meter).collect()
    }
}
