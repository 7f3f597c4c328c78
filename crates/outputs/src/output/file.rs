//! An output's state in a file of the state folder, for a program that has no store. Format 2 kept
//! it there too.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// A small file that holds no secret.
pub struct StateFile(PathBuf);

impl StateFile {
    pub fn new(state_dir: &Path, section: &str) -> StateFile {
        StateFile(state_dir.join(format!("{section}.json")))
    }

    /// A failure is logged.
    pub fn read(&self) -> Option<String> {
        let warn = |error: &io::Error| {
            if error.kind() != io::ErrorKind::NotFound {
                tracing::warn!("cannot read {}: {error}", self.0.display());
            }
        };
        fs::read_to_string(&self.0).inspect_err(warn).ok()
    }

    /// A failure is logged.
    pub fn remove(&self) {
        if let Err(error) = fs::remove_file(&self.0) {
            tracing::warn!("cannot remove {}: {error}; delete it", self.0.display());
        }
    }

    /// Waits for the disk. A failure is logged, and leaves the old file whole.
    pub(crate) fn save(&self, state: &str) {
        if let Err(error) = self.replace(state) {
            tracing::warn!("cannot write {}: {error}; check the disk", self.0.display());
        }
    }

    fn replace(&self, state: &str) -> io::Result<()> {
        let temporary = self.0.with_extension("new");
        // One that root left behind can be removed, but not written.
        let _ = fs::remove_file(&temporary);
        let mut file = File::create_new(&temporary)?;
        // The service must be able to read it even if root wrote it.
        file.set_permissions(Permissions::from_mode(0o644))?;
        file.write_all(state.as_bytes())?;
        file.sync_all()?;
        fs::rename(temporary, &self.0)
    }
}
