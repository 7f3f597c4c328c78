//! Values by key. Keys that begin with `store/` are the store's own.

use std::path::Path;

use rusqlite::OptionalExtension;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::StoreError;
use crate::database::Database;

/// Losses that the store's owner has not stored yet.
pub(crate) const LOSSES: &str = "store/losses";
/// A copy of counters.json, which serves when that cannot be read.
pub(crate) const GUARDED: &str = "store/guarded";
/// The bytes that a migrated backlog may take beyond the limit, until it has drained.
pub(crate) const GRACE: &str = "store/grace";

/// As [`crate::Store::state`], for a folder that a daemon may be using.
#[doc(hidden)]
pub fn read_state(directory: &Path, key: &str) -> Result<Option<String>, StoreError> {
    Ok(Database::open_in(directory)?.state(key)?)
}

impl Database {
    pub(crate) fn state(&self, key: &str) -> rusqlite::Result<Option<String>> {
        let sql = "SELECT value FROM state WHERE key = ?1";
        self.connection.prepare_cached(sql)?.query_row([key], |row| row.get(0)).optional()
    }

    pub(crate) fn state_keys(&self, prefix: &str) -> rusqlite::Result<Vec<String>> {
        let sql = "SELECT key FROM state WHERE substr(key, 1, length(?1)) = ?1 AND key NOT GLOB 'store/*' ORDER BY key";
        self.connection.prepare(sql)?.query_map([prefix], |row| row.get(0))?.collect()
    }

    pub(crate) fn put_state(&self, key: &str, value: &str) -> rusqlite::Result<usize> {
        let sql = "INSERT INTO state VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = ?2 WHERE value != ?2";
        self.connection.prepare_cached(sql)?.execute([key, value])
    }

    pub(crate) fn delete_state(&self, key: &str) -> rusqlite::Result<usize> {
        self.connection.execute("DELETE FROM state WHERE key = ?1", [key])
    }

    pub(crate) fn own<T: DeserializeOwned + Default>(&self, key: &str) -> rusqlite::Result<T> {
        Ok(self.state(key)?.and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default())
    }

    pub(crate) fn put_own(&self, key: &str, value: &impl Serialize) -> rusqlite::Result<usize> {
        let text = serde_json::to_string(value)
            .map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?;
        self.put_state(key, &text)
    }
}
