//! Opening, checking and migrating the file.

use std::fs::{self, OpenOptions, Permissions};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rusqlite::Connection;

use crate::StoreError;

/// Entry n takes format n to n + 1. A released entry never changes.
const MIGRATIONS: [&str; 1] = [include_str!("schema-1.sql")];
pub(crate) const PAGE_SIZE: u64 = 4096;

pub(crate) fn format_of(connection: &Connection, path: &Path) -> Result<u32, StoreError> {
    let found: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    let (found, supported) = (found as u32, MIGRATIONS.len() as u32);
    if found > supported {
        Err(StoreError::Newer { path: path.into(), found, supported })
    } else {
        Ok(found)
    }
}

pub(crate) fn open(path: &Path, wal_pages: u64) -> Result<Connection, StoreError> {
    // SQLite gives its side files the mode of this one.
    if !path.exists() {
        OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)
            .map_err(StoreError::at(path))?;
    }
    fs::set_permissions(path, Permissions::from_mode(0o600)).map_err(StoreError::at(path))?;
    let mut connection = Connection::open(path)?;
    // Closing would fold the log into a file that may be damaged or from a newer version.
    connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    let format = format_of(&connection, path)?;
    connection.execute_batch(&format!(
        "PRAGMA page_size = {PAGE_SIZE}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA cache_size = -128; PRAGMA cell_size_check = ON; PRAGMA wal_autocheckpoint = {wal_pages};
         PRAGMA journal_size_limit = {};",
        (wal_pages + 16) * PAGE_SIZE
    ))?;
    for (migration, next) in MIGRATIONS.iter().zip(1u32..).skip(format as usize) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "user_version", next)?;
        transaction.commit()?;
    }
    Ok(connection)
}

pub(crate) fn check(connection: &Connection) -> Result<(), StoreError> {
    match connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? {
        verdict if verdict == "ok" => Ok(()),
        verdict => Err(StoreError::Damaged(verdict.replace('\n', " "))),
    }
}

/// Moves the file and its log to a name that is not taken.
pub(crate) fn set_aside(path: &Path) -> Result<PathBuf, StoreError> {
    let named = |suffix: &str| PathBuf::from(format!("{}{suffix}", path.display()));
    let mark = (1..u32::MAX)
        .map(|n| format!(".damaged-{n}"))
        .find(|mark| !named(mark).exists())
        .unwrap_or_default();
    // The log goes first: left behind, it would be applied to the new file.
    for side in ["-wal", "-shm", ""].into_iter().filter(|side| named(side).exists()) {
        fs::rename(named(side), named(&format!("{mark}{side}"))).map_err(StoreError::at(path))?;
    }
    Ok(named(&mark))
}
