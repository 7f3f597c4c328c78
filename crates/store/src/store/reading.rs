//! What the daemon asks of the store.

use std::ops::Range;

use meterhop_metering::CounterPoint;
use rusqlite::{OptionalExtension, Row, ToSql, params};

use super::Store;
use crate::database::Database;
use crate::outbox::UNPROVEN;
use crate::{Backlog, Queued, StoreError};

impl Store {
    /// The value that [`crate::Edits::state`] last gave this key.
    pub fn state(&self, key: &str) -> Result<Option<String>, StoreError> {
        self.read(|database| database.state(key))
    }

    /// The state keys that begin with `prefix`, in order.
    pub fn state_keys(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        self.read(|database| database.state_keys(prefix))
    }

    /// The latest time in a device's history and outbox, guessed or not. Reads all its messages.
    pub fn latest_unix_ms(&self, device: &str) -> Result<Option<i64>, StoreError> {
        self.read(|database| {
let of_device = database.format.of_named_device();
let sql = format!(
                "SELECT max(unix_ms) FROM (
                    SELECT * FROM
                        (SELECT unix_ms FROM history WHERE {of_device} ORDER BY unix_ms DESC LIMIT 1)
                    UNION ALL SELECT max(unix_ms) FROM outbox WHERE device = ?1)"
);
database.connection.query_row(&sql, [device], |row| row.get(0))
})
    }

    /// As [`crate::History::counter_points`].
    #[doc(hidden)]
    pub fn counter_points(
        &self,
        device: &str,
        unix_ms: Range<i64>,
        each: &mut dyn FnMut(&CounterPoint),
    ) -> Result<(), StoreError> {
        Ok(self.database()?.counter_points(device, unix_ms, each)?)
    }

    /// Bytes in use.
    pub fn size(&self) -> Result<u64, StoreError> {
        self.read(Database::used_size)
    }

    /// Tries twice, so that one failed read troubles nobody.
    pub(super) fn read<T>(
        &self,
        read: impl Fn(&Database) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        let database = self.database()?;
        Ok(read(database).or_else(|_| read(database))?)
    }

    fn one(&self, sql: &str, value: impl ToSql) -> Result<Option<Queued>, StoreError> {
        self.read(|database| {
            database
                .connection
                .prepare_cached(sql)?
                .query_row([&value], Queued::from_row)
                .optional()
        })
    }

    /// The message to send next.
    pub fn front(&self, device: &str) -> Result<Option<Queued>, StoreError> {
        self.one(
            "SELECT * FROM outbox WHERE device = ?1 AND lane < 3 ORDER BY lane, id LIMIT 1",
            device,
        )
    }

    /// The messages to send next, from [`Store::front`] on, as long as `is_wanted` holds.
    #[doc(hidden)]
    pub fn front_while(
        &self,
        device: &str,
        most: usize,
        is_wanted: impl Fn(&Queued) -> bool,
    ) -> Result<Vec<Queued>, StoreError> {
        let sql = "SELECT * FROM outbox WHERE device = ?1 AND lane < 3 ORDER BY lane, id";
        self.read(|database| {
            let mut statement = database.connection.prepare(sql)?;
            let messages = statement.query_map([device], Queued::from_row)?.take(most);
            messages.take_while(|message| message.as_ref().map_or(true, &is_wanted)).collect()
        })
    }

    /// The message with this id. An unproven one shows the normal lane.
    pub fn message(&self, id: i64) -> Result<Option<Queued>, StoreError> {
        self.one("SELECT * FROM outbox WHERE id = ?1", id)
    }

    /// The queued or held message that was made first.
    pub fn oldest(&self, device: &str) -> Result<Option<Queued>, StoreError> {
        let first_of_each_lane = "SELECT * FROM outbox WHERE id IN (
            SELECT (SELECT min(id) FROM outbox WHERE device = ?1 AND lane = column1) FROM (VALUES (0), (1), (2), (3))
        ) ORDER BY id LIMIT 1";
        self.one(first_of_each_lane, device)
    }

    /// The ids of the newest held messages, oldest first.
    pub fn held(&self, device: &str, most: u16) -> Result<Vec<i64>, StoreError> {
        let sql = "SELECT id FROM (SELECT id FROM outbox WHERE device = ?1 AND lane = 3 ORDER BY id DESC LIMIT ?2) ORDER BY id";
        self.read(|database| {
            database
                .connection
                .prepare(sql)?
                .query_map(params![device, most], |row| row.get(0))?
                .collect()
        })
    }

    /// The highest id in the outbox, or 0.
    pub fn last_id(&self) -> Result<i64, StoreError> {
        self.read(|database| database.number("SELECT ifnull(max(id), 0) FROM outbox"))
    }

    /// How many messages each device has queued, the held ones too, in the order of the names.
    /// Reads the whole index: call it rarely.
    pub fn backlogs(&self) -> Result<Vec<Backlog>, StoreError> {
        self.count(
            "SELECT device, count(*) FROM outbox WHERE lane != ?1 GROUP BY device ORDER BY device",
        )
    }

    /// How many unproven messages each device has. In the same order and as costly as
    /// [`Store::backlogs`].
    pub fn unproven(&self) -> Result<Vec<Backlog>, StoreError> {
        self.count(
            "SELECT device, count(*) FROM outbox WHERE lane = ?1 GROUP BY device ORDER BY device",
        )
    }

    fn count(&self, sql: &str) -> Result<Vec<Backlog>, StoreError> {
        let backlog = |row: &Row<'_>| {
            Ok(Backlog { device: row.get(0)?, count: row.get::<_, i64>(1)? as u64 })
        };
        self.read(|database| {
            database.connection.prepare(sql)?.query_map([UNPROVEN], backlog)?.collect()
        })
    }
}
