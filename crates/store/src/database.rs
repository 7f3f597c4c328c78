//! A connection to the file, for writing or, on any disk, for reading.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, Row};

use crate::folder::beside;
use crate::format::StoreFormat;
use crate::{StoreError, progress};

pub(crate) struct Database {
    pub(crate) connection: Connection,
    pub(crate) format: StoreFormat,
}

impl Database {
    /// The WAL is folded into the file whenever it has grown to `wal_size` bytes.
    pub(crate) fn open(path: &Path, wal_size: u64) -> Result<Database, StoreError> {
        let database = Database::at(path, "mode=rw", "PRAGMA cache_size = -128")?;
        // Freed pages are wiped, so that a salvage never takes a deleted row for a live one.
        database.connection.execute_batch(&format!(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;
             PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {};",
            wal_size / (database.format.page_size() + 24),
            wal_size + (64 << 10)
        ))?;
        Ok(database)
    }

    /// SQLite wants to make side files even for reading. Where it cannot, no writer can either, so
    /// the file is read without locks and with the WAL's index in memory.
    pub(crate) fn open_to_read(path: &Path) -> Result<Database, StoreError> {
        let setup = "PRAGMA cache_size = -64";
        match Database::at(path, "mode=ro", setup) {
            Err(StoreError::Disk(_)) if beside(path, "-wal").exists() => {
                let setup = format!("PRAGMA locking_mode = EXCLUSIVE; {setup}");
                Database::at(path, "mode=ro&vfs=unix-none", &setup)
            }
            Err(StoreError::Disk(_)) => Database::open_frozen(path),
            other => other,
        }
    }

    /// For a file that has no WAL, and that nobody writes.
    pub(crate) fn open_frozen(path: &Path) -> Result<Database, StoreError> {
        Database::at(path, "mode=ro&immutable=1", "PRAGMA cache_size = -64")
    }

    pub(crate) fn empty() -> Result<Database, StoreError> {
        let connection = Connection::open_in_memory()?;
        StoreFormat::CURRENT.create(&connection)?;
        Ok(Database { connection, format: StoreFormat::CURRENT })
    }

    fn at(path: &Path, options: &str, setup: &str) -> Result<Database, StoreError> {
        let connection = connect(path, options)?;
        // Closing would fold the WAL into a file that may be damaged or from a newer version.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        connection.execute_batch(&format!("{setup}; PRAGMA cell_size_check = ON"))?;
        Ok(Database { format: StoreFormat::of(&connection, path)?, connection })
    }

    pub(crate) fn number(&self, sql: &str) -> rusqlite::Result<i64> {
        self.connection.prepare_cached(sql)?.query_row([], |row| row.get(0))
    }

    /// All rows in the order of their ids, a few at a time, so that two tables can be read side by
    /// side. The first column of `select` is the id, which it calls `id`.
    pub(crate) fn by_id<T>(
        &self,
        select: &str,
        id: &str,
        read: impl Fn(&Row<'_>) -> rusqlite::Result<T>,
    ) -> impl Iterator<Item = rusqlite::Result<T>> {
        let sql = format!("{select} WHERE {id} >= ?1 ORDER BY {id} LIMIT 64");
        let batch = move |first: i64| -> rusqlite::Result<Vec<(i64, T)>> {
            let mut statement = self.connection.prepare_cached(&sql)?;
            statement.query_map([first], |row| Ok((row.get(0)?, read(row)?)))?.collect()
        };
        let mut next = Some(i64::MIN);
        let batches = std::iter::from_fn(move || match batch(next.take()?) {
            Ok(rows) => {
                next = rows.last()?.0.checked_add(1);
                Some(rows.into_iter().map(|(_, row)| Ok(row)).collect())
            }
            Err(error) => Some(vec![Err(error)]),
        });
        batches.flatten()
    }

    pub(crate) fn file_size(&self) -> rusqlite::Result<u64> {
        Ok(self.number("PRAGMA page_count")? as u64 * self.format.page_size())
    }

    pub(crate) fn used_size(&self) -> rusqlite::Result<u64> {
        let free = self.number("PRAGMA freelist_count")? as u64 * self.format.page_size();
        Ok(self.file_size()?.saturating_sub(free))
    }
}

/// `options` are those of SQLite's URIs.
pub(crate) fn uri(path: &Path, options: &str) -> String {
    let mut uri = "file:".to_owned();
    for byte in path.as_os_str().as_bytes() {
        let _ = write!(uri, "%{byte:02x}");
    }
    format!("{uri}?{options}")
}

pub(crate) fn connect(path: &Path, options: &str) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
        | OpenFlags::SQLITE_OPEN_URI
        | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    // The message would quote the URI, which nobody can read.
    let opened = Connection::open_with_flags(uri(path, options), flags);
    let mut connection = opened.map_err(|error| match error {
        rusqlite::Error::SqliteFailure(code, _) => {
            rusqlite::Error::SqliteFailure(code, Some(format!("cannot open {}", path.display())))
        }
        other => other,
    })?;
    progress::report_that_of(&mut connection)?;
    Ok(connection)
}
