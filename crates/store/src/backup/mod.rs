//! A copy of the store in one file, and the way back.

mod merge;
mod restoration;
mod source;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::check::Depth;
use crate::database::{Database, connect, uri};
use crate::format::StoreFormat;
use crate::state::GUARDED;
use crate::wal::Wal;
use crate::{FILE_NAME, StoreError, guard};
pub use merge::{Carried, Filing};
pub use restoration::Restoration;

/// A checked copy of a store, with its guarded values. It holds session keys.
pub struct Backup {
    database: Database,
    path: PathBuf,
    guarded: BTreeMap<String, String>,
    counters_flaw: Option<String>,
    damage: Option<String>,
}

impl Backup {
    /// Copies the store in `directory`, as it is at one instant, even while a daemon writes it.
    /// `file` must exist, and be empty and private.
    pub fn take(directory: &Path, file: &Path) -> Result<Backup, StoreError> {
        Database::open_in(directory)?
            .connection
            .execute("VACUUM INTO ?1", [uri(file, "mode=rw")])?;
        let connection = connect(file, "mode=rw")?;
        let copy = Database { format: StoreFormat::of(&connection, file)?, connection };
        // They are read second, so that they are not behind the copy.
        let mut guarded: BTreeMap<String, String> = copy.own(GUARDED)?;
        let mut counters_flaw = None;
        match guard::read(directory) {
            Ok(own) => guarded.extend(own),
            // No frame leaves before the database has its counter too.
            Err(StoreError::Damaged(flaw) | StoreError::Disk(flaw)) => counters_flaw = Some(flaw),
            Err(error) => return Err(error),
        }
        copy.put_own(GUARDED, &guarded)?;
        drop(copy);
        let backup = Backup::open(file)?;
        let verdict = backup.database.check_history();
        let damage = match verdict.and_then(|()| Wal::check(&directory.join(FILE_NAME))) {
            Err(error @ StoreError::Damaged(_)) => Some(error.to_string()),
            other => other.map(|()| None)?,
        };
        Ok(Backup { counters_flaw, damage, ..backup })
    }

    /// Opens and checks what [`Backup::take`] wrote, in this or an earlier version.
    pub fn open(file: &Path) -> Result<Backup, StoreError> {
        let database = Database::open_frozen(file)?;
        database.check(Depth::Pages)?;
        let guarded = database.own(GUARDED)?;
        Ok(Backup { database, path: file.into(), guarded, counters_flaw: None, damage: None })
    }

    /// What [`Backup::take`] found wrong with the store. The copy still has all that can be read.
    #[doc(hidden)]
    pub fn damage(&self) -> Option<&str> {
        self.damage.as_deref()
    }

    /// Why [`Backup::take`] had only the database's copy of the guarded values.
    #[doc(hidden)]
    pub fn counters_flaw(&self) -> Option<&str> {
        self.counters_flaw.as_deref()
    }

    /// The guarded values as they were.
    pub fn guarded(&self) -> &BTreeMap<String, String> {
        &self.guarded
    }

    /// The state as it was.
    pub fn state(&self) -> Result<BTreeMap<String, String>, StoreError> {
        self.database.all_state()
    }

    /// How many readings a device took in the `span_ms` up to its last one.
    pub fn recent_readings(&self, device: &str, span_ms: i64) -> Result<u64, StoreError> {
        let of_device = self.database.format.of_named_device();
        let sql = format!(
            "SELECT count(*) FROM history WHERE {of_device}
                AND unix_ms > (SELECT max(unix_ms) FROM history WHERE {of_device}) - ?2"
        );
        let values = rusqlite::params![device, span_ms];
        Ok(self.database.connection.query_row(&sql, values, |row| row.get::<_, i64>(0))? as u64)
    }

    /// Makes this the store in `directory`, where no daemon may be running. Returns where the
    /// database that was there has gone, with all its messages and readings.
    ///
    /// `advance` is given the guarded values that are there now, and returns those to go on with.
    /// They reach the disk before the database does, so a power cut cannot set a counter back.
    pub fn restore(
        &self,
        directory: &Path,
        advance: impl FnOnce(BTreeMap<String, String>) -> BTreeMap<String, String>,
    ) -> Result<Option<PathBuf>, StoreError> {
        let restoration = self.begin_restore(directory)?;
        let guarded = advance(restoration.guarded());
        restoration.replace(&guarded)
    }

    /// The first half of a restore: locks `directory`, and reads what is there.
    #[doc(hidden)]
    pub fn begin_restore(&self, directory: &Path) -> Result<Restoration, StoreError> {
        Restoration::begin(&self.path, directory)
    }
}
