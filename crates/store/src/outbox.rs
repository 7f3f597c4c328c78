//! Messages that wait to be delivered.

use rusqlite::{Connection, OptionalExtension, Row, params};

use crate::{Stamp, Store, StoreError};

/// Lanes are served in this order, and each oldest first. The last is not served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    HalfSent,
    Urgent,
    Normal,
    Held,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Queued {
    pub id: i64,
    pub device: String,
    pub lane: Lane,
    pub profile: String,
    pub kind: u8,
    pub port: u8,
    pub body: Vec<u8>,
    pub confirmed: bool,
    pub attempts: Option<u16>,
    pub max_age_ms: Option<i64>,
    pub progress: Option<String>,
    pub stamp: Stamp,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backlog {
    pub device: String,
    pub count: u64,
}

impl Queued {
    pub(crate) fn insert(&self, connection: &Connection) -> rusqlite::Result<usize> {
        let Queued {
            id,
            device,
            lane,
            profile,
            kind,
            port,
            body,
            confirmed,
            attempts,
            max_age_ms,
            progress,
            stamp,
        } = self;
        // A commit that reported a failure may have reached the disk all the same.
        connection
            .prepare_cached(
                "INSERT OR IGNORE INTO outbox VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            )?
            .execute(params![
                id,
                device,
                *lane as u8,
                profile,
                kind,
                port,
                body,
                confirmed,
                attempts,
                max_age_ms,
                progress,
                stamp.unix_ms,
                stamp.is_timed,
                stamp.boot,
                stamp.monotonic_ms
            ])
    }

    fn from_row(row: &Row<'_>) -> rusqlite::Result<Queued> {
        let lanes = [Lane::HalfSent, Lane::Urgent, Lane::Normal, Lane::Held];
        Ok(Queued {
            id: row.get(0)?,
            device: row.get(1)?,
            lane: lanes.get(usize::from(row.get::<_, u8>(2)?)).copied().unwrap_or(Lane::Normal),
            profile: row.get(3)?,
            kind: row.get(4)?,
            port: row.get(5)?,
            body: row.get(6)?,
            confirmed: row.get(7)?,
            attempts: row.get(8)?,
            max_age_ms: row.get(9)?,
            progress: row.get(10)?,
            stamp: Stamp::from_row(row, 11)?,
        })
    }
}

impl Store {
    fn one(&self, sql: &str, values: impl rusqlite::Params) -> Result<Option<Queued>, StoreError> {
        Ok(self
            .connection()?
            .prepare_cached(sql)?
            .query_row(values, Queued::from_row)
            .optional()?)
    }

    /// The message to send next.
    pub fn front(&self, device: &str) -> Result<Option<Queued>, StoreError> {
        self.one(
            "SELECT * FROM outbox WHERE device = ?1 AND lane < 3 ORDER BY lane, id LIMIT 1",
            [device],
        )
    }

    pub fn message(&self, id: i64) -> Result<Option<Queued>, StoreError> {
        self.one("SELECT * FROM outbox WHERE id = ?1", [id])
    }

    pub fn oldest(&self, device: &str) -> Result<Option<Queued>, StoreError> {
        let first_of_each_lane = "SELECT * FROM outbox WHERE id IN (
            SELECT (SELECT min(id) FROM outbox WHERE device = ?1 AND lane = column1) FROM (VALUES (0), (1), (2), (3))
        ) ORDER BY id LIMIT 1";
        self.one(first_of_each_lane, [device])
    }

    /// The ids of the newest held messages, oldest first.
    pub fn held(&self, device: &str, most: u16) -> Result<Vec<i64>, StoreError> {
        let sql = "SELECT id FROM (SELECT id FROM outbox WHERE device = ?1 AND lane = 3 ORDER BY id DESC LIMIT ?2) ORDER BY id";
        Ok(self
            .connection()?
            .prepare(sql)?
            .query_map(params![device, most], |row| row.get(0))?
            .collect::<Result<_, _>>()?)
    }

    pub fn last_id(&self) -> Result<i64, StoreError> {
        Ok(self
            .connection()?
            .query_row("SELECT ifnull(max(id), 0) FROM outbox", [], |row| row.get(0))?)
    }

    /// Reads the whole index: call it rarely.
    pub fn backlogs(&self) -> Result<Vec<Backlog>, StoreError> {
        let mut statement =
            self.connection()?.prepare("SELECT device, count(*) FROM outbox GROUP BY device")?;
        let backlog = |row: &Row<'_>| {
            Ok(Backlog { device: row.get(0)?, count: row.get::<_, i64>(1)? as u64 })
        };
        Ok(statement.query_map([], backlog)?.collect::<Result<_, _>>()?)
    }
}
