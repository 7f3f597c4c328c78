//! A backup's messages and readings, together with those of the store that it replaces.
//!
//! What both have is taken from the store, where it may since have got its right time or another
//! owner.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use rusqlite::Result;

use crate::database::Database;
use crate::history::{HistoryRow, PackedReading};
use crate::temp_database::TempDatabase;
use crate::{Lane, Queued, StoreError};

/// Maps the replaced store's device names to those of the restored one.
#[doc(hidden)]
pub trait Filing {
    fn of_messages(&self, device: &str) -> String;
    fn of_readings(&self, device: &str) -> String;
    /// Values that take the place of the backup's.
    fn state(&self) -> BTreeMap<String, String>;
}

/// What a restore has kept of the store that it replaced.
#[doc(hidden)]
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Carried {
    /// By the name that they had there.
    pub messages: BTreeMap<String, u64>,
    /// How many readings it had that the backup lacks.
    pub readings: u64,
}

fn hash(parts: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

/// A hash of the fields that no edit changes.
fn mark_of_message(Queued { stamp, profile, kind, body, .. }: &Queued) -> u64 {
    hash((stamp.boot, stamp.monotonic_ms, profile, kind, body))
}

/// It leaves out the packed bytes, as a verdict in them may have changed.
fn mark_of_reading(PackedReading { time, shape, .. }: &PackedReading) -> u64 {
    hash((time.boot, time.monotonic_ms, shape))
}

/// Sorted. At eight bytes each, ten years of readings take under 3 MiB.
fn sorted(marks: impl Iterator<Item = Result<u64>>) -> Result<Vec<u64>> {
    let mut marks: Vec<u64> = marks.collect::<Result<_>>()?;
    marks.sort_unstable();
    Ok(marks)
}

/// Merges two sequences by time. Each keeps its own order.
fn by_time<T>(
    one: impl Iterator<Item = Result<T>>,
    other: impl Iterator<Item = Result<T>>,
    time: impl Fn(&T) -> i64,
) -> impl Iterator<Item = Result<T>> {
    let mut one = one.peekable();
    let mut other = other.peekable();
    std::iter::from_fn(move || match (one.peek(), other.peek()) {
        (Some(Ok(first)), Some(Ok(second))) if time(second) < time(first) => other.next(),
        _ => one.next().or_else(|| other.next()),
    })
}

fn messages(database: &Database) -> impl Iterator<Item = Result<Queued>> {
    database.by_id("SELECT * FROM outbox", "id", Queued::from_row)
}

fn merge_messages(
    temp: &TempDatabase,
    [saved, used]: [&Database; 2],
    filing: &impl Filing,
) -> Result<BTreeMap<String, u64>> {
    let marks = sorted(messages(used).map(|message| Ok(mark_of_message(&message?))))?;
    let is_twin = |message: &Queued| marks.binary_search(&mark_of_message(message)).is_ok();
    let of_backup = messages(saved).filter(|message| !message.as_ref().is_ok_and(is_twin));
    let mut counts = BTreeMap::new();
    let mut refile = |message: Queued| {
        *counts.entry(message.device.clone()).or_default() += 1;
        Queued { device: filing.of_messages(&message.device), ..message }
    };
    let of_store = messages(used).map(|message| message.map(&mut refile));
    for (id, message) in (1..).zip(by_time(of_backup, of_store, |message| message.stamp.unix_ms)) {
        // The counters jump, so no back end could join the rest of a message to its start.
        let message = Queued { id, progress: None, ..message? };
        let lane = if message.lane == Lane::HalfSent { Lane::Normal } else { message.lane };
        Queued { lane, ..message }.insert(&temp.database.connection)?;
    }
    Ok(counts)
}

fn merge_readings(
    temp: &TempDatabase,
    [saved, used]: [&Database; 2],
    filing: &impl Filing,
) -> Result<u64, StoreError> {
    let readings = used.readings().filter_map(|row| row.map(|row| row.reading).transpose());
    let marks = sorted(readings.map(|reading| Ok(mark_of_reading(&reading?))))?;
    let mut twins = 0;
    let of_backup = saved.readings().filter(|row| {
        let reading = row.as_ref().ok().and_then(|row| row.reading.as_ref());
        let is_twin =
            reading.is_some_and(|reading| marks.binary_search(&mark_of_reading(reading)).is_ok());
        twins += usize::from(is_twin);
        !is_twin
    });
    let refile = |reading: PackedReading| PackedReading {
        device: filing.of_readings(&reading.device),
        ..reading
    };
    let of_store = used
        .readings()
        .map(|row| row.map(|row| HistoryRow { reading: row.reading.map(refile), ..row }));
    temp.add_readings(by_time(of_backup, of_store, |row| row.unix_ms).map(|row| Ok(row?.reading)))?;
    Ok(marks.len().saturating_sub(twins) as u64)
}

pub(super) fn merge(
    temp: &TempDatabase,
    saved: &Database,
    used: &Database,
    filing: &impl Filing,
) -> Result<Carried, StoreError> {
    temp.copy_state(saved)?;
    temp.copy_devices(saved)?;
    temp.copy_frames(saved)?;
    temp.copy_frames(used)?;
    for (key, value) in filing.state() {
        temp.database.put_state(&key, &value)?;
    }
    Ok(Carried {
        messages: merge_messages(temp, [saved, used], filing)?,
        readings: merge_readings(temp, [saved, used], filing)?,
    })
}
