//! A copy of the store in one file, and the way back.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::check::Depth;
use crate::database::{Database, connect, uri};
use crate::draft::{self, Draft, Fate};
use crate::folder::Folder;
use crate::format::Format;
use crate::state::GUARDED;
use crate::{StoreError, guard};

/// A checked copy of a store, with its guarded values. It holds session keys.
pub struct Backup {
    database: Database,
    guarded: BTreeMap<String, String>,
    counters_flaw: Option<String>,
}

impl Backup {
    /// Copies the store in `directory`, as it is at one instant, even while a daemon writes it.
    /// `file` must exist, and be empty and private.
    pub fn take(directory: &Path, file: &Path) -> Result<Backup, StoreError> {
        Database::open_in(directory)?
            .connection
            .execute("VACUUM INTO ?1", [uri(file, "mode=rw")])?;
        let connection = connect(file, "mode=rw")?;
        let copy = Database { format: Format::of(&connection, file)?, connection };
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
        Ok(Backup { counters_flaw, ..Backup::open(file)? })
    }

    /// Opens and checks what [`Backup::take`] wrote, in this or an earlier version.
    pub fn open(file: &Path) -> Result<Backup, StoreError> {
        let database = Database::open_frozen(file)?;
        database.check(Depth::Pages)?;
        Ok(Backup { guarded: database.own(GUARDED)?, database, counters_flaw: None })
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
        let mut state = BTreeMap::new();
        self.database.each_state(|key, value| {
            state.insert(key, value);
            Ok(())
        })?;
        Ok(state)
    }

    /// How many readings a device took in the `span_ms` up to its last one.
    pub fn recent_readings(&self, device: &str, span_ms: i64) -> Result<u64, StoreError> {
        let sql = "SELECT count(*) FROM history WHERE device = ?1
            AND unix_ms > (SELECT max(unix_ms) FROM history WHERE device = ?1) - ?2";
        let values = rusqlite::params![device, span_ms];
        Ok(self.database.connection.query_row(sql, values, |row| row.get::<_, i64>(0))? as u64)
    }

    /// Makes this the store in `directory`, where no daemon may be running. Returns where the
    /// database that was there has gone.
    ///
    /// `advance` is given the guarded values that are there now, and returns those to go on with.
    /// They reach the disk before the database does, so a power cut cannot set a counter back.
    pub fn restore(
        &self,
        directory: &Path,
        advance: impl FnOnce(BTreeMap<String, String>) -> BTreeMap<String, String>,
    ) -> Result<Option<PathBuf>, StoreError> {
        let folder = Folder::lock(directory)?;
        draft::finish(&folder)?;
        let draft = Draft::new(&folder)?;
        draft.copy(&self.database)?;
        let present = guard::read(directory);
        let is_unreadable = present.is_err();
        let guarded = advance(present.unwrap_or_default());
        if is_unreadable {
            guard::set_aside(&folder)?;
        }
        draft.database.put_own(GUARDED, &guarded)?;
        guard::write(&folder, &guarded)?;
        let kept = folder.database().exists().then(|| Fate::KeptAsReplaced.kept_path(&folder));
        draft.seal(&folder, if kept.is_some() { Fate::KeptAsReplaced } else { Fate::Deleted })?;
        draft::finish(&folder).map(|()| kept)
    }
}
