//! Whether a file is damaged.

use std::collections::BTreeMap;

use crate::database::Database;
use crate::{Queued, StoreError};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Every page, message and setting, but not what the history says.
    Pages,
    /// Also the history's index and checksums, each in one pass.
    Start,
    /// All that can make a statement fail.
    Full,
}

impl Database {
    pub(crate) fn check(&self, depth: Depth) -> Result<(), StoreError> {
        let pragmas: &[&str] = match depth {
            Depth::Pages | Depth::Start => {
                &["quick_check(1)", "integrity_check(outbox)", "integrity_check(state)"]
            }
            Depth::Full => &["integrity_check(1)"],
        };
        for pragma in pragmas {
            let sql = format!("PRAGMA {pragma}");
            let verdict: String = self.connection.query_row(&sql, [], |row| row.get(0))?;
            if verdict != "ok" {
                let verdict = verdict.trim_start_matches("*** in database main ***\n");
                return Err(StoreError::Damaged(verdict.lines().next().unwrap_or_default().into()));
            }
        }
        // SQLite's checks miss a missing column, invalid UTF-8 and values out of range, such as a
        // port of 300.
        self.connection.prepare(self.format.select_history())?;
        self.devices()?;
        self.each_message(|_| Ok(()))?;
        self.each_state(|_, _| Ok(()))?;
        match depth {
            Depth::Pages => Ok(()),
            Depth::Start => self.check_history(),
            Depth::Full => self.check_readings(),
        }
    }

    pub(crate) fn check_history(&self) -> Result<(), StoreError> {
        self.check_index().and_then(|()| self.check_readings())
    }

    pub(crate) fn each_message(
        &self,
        mut each: impl FnMut(&rusqlite::Row<'_>) -> rusqlite::Result<()>,
    ) -> Result<(), StoreError> {
        let sql =
            "SELECT id, device, lane, profile, kind, port, body, confirmed, attempts, max_age_ms,
            progress, unix_ms, is_timed, boot, monotonic_ms FROM outbox ORDER BY id";
        let mut statement = self.connection.prepare(sql)?;
        let mut rows =
            statement.query_map([], |row| Queued::from_row(row).and_then(|_| each(row)))?;
        Ok(rows.try_for_each(|outcome| outcome)?)
    }

    pub(crate) fn all_state(&self) -> Result<BTreeMap<String, String>, StoreError> {
        let mut state = BTreeMap::new();
        self.each_state(|key, value| {
            state.insert(key, value);
            Ok(())
        })?;
        Ok(state)
    }

    pub(crate) fn each_state(
        &self,
        mut each: impl FnMut(String, String) -> rusqlite::Result<()>,
    ) -> Result<(), StoreError> {
        let mut statement = self.connection.prepare("SELECT key, value FROM state")?;
        let mut rows = statement.query_map([], |row| each(row.get(0)?, row.get(1)?))?;
        Ok(rows.try_for_each(|outcome| outcome)?)
    }
}
