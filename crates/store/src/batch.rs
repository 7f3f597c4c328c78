//! Changes that are stored together or not at all.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};

use crate::guard::Guarded;
use crate::{Entry, Lane, Queued};

/// When something happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub unix_ms: i64,
    /// False while `unix_ms` is a guess.
    pub is_timed: bool,
    /// Names the run of the monotonic clock.
    pub boot: i64,
    pub monotonic_ms: i64,
}

#[derive(Clone, Debug)]
pub enum Change {
    Enqueue(Queued),
    Remove(i64),
    /// Puts a message ahead of all others until it is finished. `None` starts it over.
    Progress(i64, Option<String>),
    Attempts(i64, u16),
    Release {
        device: String,
        port: u8,
    },
    Remember(Entry),
    /// Gives what was stamped with a guess in this boot the time `monotonic_ms + skew_ms`.
    Retime {
        device: String,
        boot: i64,
        skew_ms: i64,
    },
}

#[derive(Debug, Default)]
pub struct Batch {
    pub changes: Vec<Change>,
    pub state: BTreeMap<String, String>,
    /// Values for [`crate::Store::guarded`]. They are written first.
    pub guarded: Guarded,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.state.is_empty() && self.guarded.is_empty()
    }

    pub(crate) fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        for change in &self.changes {
            change.write(connection)?;
        }
        for (key, value) in &self.state {
            let upsert = "INSERT INTO state VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = ?2 WHERE value != ?2";
            connection.prepare_cached(upsert)?.execute([key, value])?;
        }
        Ok(())
    }
}

impl Change {
    fn write(&self, connection: &Connection) -> rusqlite::Result<usize> {
        let run = |sql: &str, values: &[&dyn rusqlite::ToSql]| {
            connection.prepare_cached(sql)?.execute(values)
        };
        match self {
            Change::Enqueue(message) => message.insert(connection),
            Change::Remember(entry) => entry.insert(connection),
            Change::Remove(id) => run("DELETE FROM outbox WHERE id = ?1", params![id]),
            Change::Progress(id, progress) => run(
                "UPDATE outbox SET progress = ?2, lane = ?3 WHERE id = ?1",
                params![id, progress, Lane::HalfSent as u8],
            ),
            Change::Attempts(id, left) => {
                run("UPDATE outbox SET attempts = ?2 WHERE id = ?1", params![id, left])
            }
            Change::Release { device, port } => run(
                "UPDATE outbox SET lane = ?3, port = ?2 WHERE device = ?1 AND lane = ?4",
                params![device, port, Lane::Normal as u8, Lane::Held as u8],
            ),
            Change::Retime { device, boot, skew_ms } => {
                let set = "SET unix_ms = monotonic_ms + ?3, is_timed = 1 WHERE device = ?1 AND boot = ?2 AND NOT is_timed";
                connection
                    .execute(&format!("UPDATE history {set}"), params![device, boot, skew_ms])?;
                // The first part of a half-sent message has its time already.
                connection.execute(
                    &format!("UPDATE outbox {set} AND progress IS NULL"),
                    params![device, boot, skew_ms],
                )
            }
        }
    }
}

impl Stamp {
    /// From four columns in the order of the fields.
    pub(crate) fn from_row(row: &rusqlite::Row<'_>, first: usize) -> rusqlite::Result<Stamp> {
        Ok(Stamp {
            unix_ms: row.get(first)?,
            is_timed: row.get(first + 1)?,
            boot: row.get(first + 2)?,
            monotonic_ms: row.get(first + 3)?,
        })
    }
}
