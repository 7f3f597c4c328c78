//! A file that a command writes beside its output.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// It is made at once, so that a wrong path shows before the work. If nothing is written, it is
/// removed again.
pub(super) struct NewFile {
    path: PathBuf,
    file: File,
    is_empty: bool,
}

impl NewFile {
    pub(super) fn create(path: &Path) -> io::Result<NewFile> {
        let file = OpenOptions::new().write(true).create_new(true).open(path)?;
        Ok(NewFile { path: path.to_owned(), file, is_empty: true })
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)?;
        self.is_empty &= bytes.is_empty();
        Ok(())
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        if self.is_empty {
            let _ = fs::remove_file(&self.path);
        }
    }
}
