//! Things that are due at a time, in order.

use std::collections::BTreeMap;
use std::time::Duration;

pub struct Agenda<T> {
    entries: BTreeMap<(Duration, u64), T>,
    added: u64,
}

impl<T> Default for Agenda<T> {
    fn default() -> Agenda<T> {
        Agenda { entries: BTreeMap::new(), added: 0 }
    }
}

impl<T> Agenda<T> {
    pub fn add(&mut self, time: Duration, entry: T) {
        self.added += 1;
        self.entries.insert((time, self.added), entry);
    }

    pub fn entries(&self) -> impl Iterator<Item = &T> {
        self.entries.values()
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.entries.first_key_value().map(|((time, _), _)| *time)
    }

    pub fn take_due(&mut self, now: Duration) -> Option<T> {
        self.entries.first_entry().filter(|entry| entry.key().0 <= now).map(|entry| entry.remove())
    }
}
