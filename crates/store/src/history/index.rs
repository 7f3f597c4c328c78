//! Compares the history's index with its table. Both hold a reading's time, and from format 2 on
//! its device, so damage to one shows as a difference.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use rusqlite::{OptionalExtension, params};

use super::devices::DeviceKey;
use super::entry::Entry;
use super::pack::PackedReading;
use crate::StoreError;
use crate::database::Database;
use crate::format::StoreFormat;

/// More differences than this are not single flipped bits, and the table is then more likely to be
/// right.
const MOST_DISPUTES: usize = 64;
/// This many ids on each side of a disputed reading are used to judge it.
const NEIGHBOURS: i64 = 256;

/// What the index has of a reading. Format 1's has no device, which is then empty.
struct IndexKey {
    device: DeviceKey,
    unix_ms: i64,
    id: i64,
}

/// A checksum of a set of keys that does not depend on their order.
#[derive(Default, PartialEq, Eq)]
struct Digest {
    count: u64,
    sum: u64,
}

/// Readings whose device or time is wrong in the table, by id, as they should be.
pub(crate) type Corrections = BTreeMap<i64, PackedReading>;

impl StoreFormat {
    fn indexed_device(self) -> &'static str {
        match self {
            StoreFormat::One => "''",
            StoreFormat::Two | StoreFormat::Three => "device",
        }
    }

    /// Selects keys from the index alone, or from the table alone.
    fn select_keys(self, from_index: bool) -> String {
        let way = if from_index { "INDEXED BY history_time" } else { "NOT INDEXED" };
        format!("SELECT {} AS device, unix_ms, id FROM history {way}", self.indexed_device())
    }
}

/// How badly a reading fits among its neighbours, if one is of its device. Within a boot, the time
/// and the monotonic clock run together.
fn misfit(reading: &PackedReading, neighbours: &[PackedReading]) -> Option<(bool, bool, u64)> {
    let skew =
        |reading: &PackedReading| reading.time.unix_ms.wrapping_sub(reading.time.monotonic_ms);
    let against = |other: &PackedReading| {
        let is_other_boot = other.time.boot != reading.time.boot;
        let distance = match is_other_boot {
            true => other.time.unix_ms.abs_diff(reading.time.unix_ms),
            false => skew(other).abs_diff(skew(reading)),
        };
        (other.shape.meter_id != reading.shape.meter_id, is_other_boot, distance)
    };
    neighbours.iter().filter(|other| other.device == reading.device).map(against).min()
}

impl Database {
    /// `None` if the keys are out of order, so that a search would go astray.
    fn digest(&self, from_index: bool) -> rusqlite::Result<Option<Digest>> {
        let mut statement = self.connection.prepare(&self.format.select_keys(from_index))?;
        let mut rows = statement.query([])?;
        let mut digest = Digest::default();
        let mut last: Option<(DeviceKey, i64, i64)> = None;
        while let Some(row) = rows.next()? {
            let key = Some((row.get(0)?, row.get(1)?, row.get(2)?));
            if from_index && key <= last {
                return Ok(None);
            }
            let mut hasher = DefaultHasher::new();
            key.hash(&mut hasher);
            last = key;
            digest.count += 1;
            digest.sum = digest.sum.wrapping_add(hasher.finish());
        }
        Ok(Some(digest))
    }

    /// One pass over each, in constant memory. SQLite's own check searches the index for each row.
    pub(crate) fn check_index(&self) -> Result<(), StoreError> {
        // Read both in one transaction, since a daemon may be writing.
        let _snapshot = self.connection.unchecked_transaction()?;
        self.devices()?;
        if self.digest(true)? == self.digest(false)? {
            return Ok(());
        }
        Err(StoreError::Damaged("the history's index and its readings disagree".to_owned()))
    }

    /// Whether the table has a reading as the index gave it.
    pub(super) fn confirms(&self, id: i64, entry: &Entry) -> rusqlite::Result<bool> {
        let of_device = self.format.of_named_device();
        let sql = format!(
            "SELECT 1 FROM history NOT INDEXED WHERE {of_device} AND id = ?2 AND unix_ms = ?3"
        );
        let values = params![entry.device, id, entry.stamp.unix_ms];
        let found = self.connection.prepare_cached(&sql)?.query_row(values, |_| Ok(()));
        Ok(found.optional()?.is_some())
    }

    /// Where the two differ, the neighbouring readings decide. It goes as far as it can read.
    pub(crate) fn corrections(&self) -> Corrections {
        let disputes = self.disputed_keys().unwrap_or_default();
        disputes.into_iter().filter_map(|key| Some((key.id, self.correction(key).ok()??))).collect()
    }

    fn disputed_keys(&self) -> rusqlite::Result<Vec<IndexKey>> {
        let sql = format!(
            "SELECT keys.* FROM ({}) AS keys CROSS JOIN ({}) AS rows ON rows.id = keys.id
             WHERE +rows.device != +keys.device OR +rows.unix_ms != +keys.unix_ms LIMIT {MOST_DISPUTES}",
            self.format.select_keys(true),
            self.format.select_keys(false)
        );
        let key = |row: &rusqlite::Row<'_>| {
            Ok(IndexKey { device: row.get(0)?, unix_ms: row.get(1)?, id: row.get(2)? })
        };
        Ok(self.connection.prepare(&sql)?.query_map([], key)?.map_while(Result::ok).collect())
    }

    fn correction(&self, key: IndexKey) -> rusqlite::Result<Option<PackedReading>> {
        let sql = format!("{} WHERE history.id BETWEEN ?1 AND ?2", self.format.select_history());
        let ids = [key.id.saturating_sub(NEIGHBOURS), key.id.saturating_add(NEIGHBOURS)];
        let mut statement = self.connection.prepare(&sql)?;
        let rows = statement.query_map(ids, |row| Ok((row.get(0)?, self.format.reading(row))))?;
        let mut near: BTreeMap<i64, PackedReading> =
            rows.map_while(Result::ok).filter_map(|(id, reading)| Some((id, reading?))).collect();
        let Some(stored) = near.remove(&key.id) else { return Ok(None) };
        let mut indexed = stored.clone();
        let neighbours = Vec::from_iter(near.into_values());
        indexed.time.unix_ms = key.unix_ms;
        if self.format != StoreFormat::One {
            indexed.device = self.device_name(key.device)?;
        }
        // A key whose id is wrong belongs to a neighbour, and says nothing of this reading.
        let is_stray = |other: &PackedReading| {
            let is_its_device = self.format == StoreFormat::One || other.device == indexed.device;
            is_its_device && other.time.unix_ms == key.unix_ms
        };
        let is_better = |fit| misfit(&stored, &neighbours).is_none_or(|other| fit < other);
        let wins = !neighbours.iter().any(is_stray)
            && misfit(&indexed, &neighbours).is_some_and(is_better);
        Ok(wins.then_some(indexed))
    }
}
