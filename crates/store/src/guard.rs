//! A second copy of the LoRaWAN counters, in a small file of its own. It is what keeps them from
//! repeating when the database is damaged, deleted or restored from a backup.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::StoreError;

const FILE_NAME: &str = "counters.json";

pub(crate) type Guarded = BTreeMap<String, String>;

pub(crate) fn read(directory: &Path) -> Result<Guarded, StoreError> {
    let path = directory.join(FILE_NAME);
    match fs::read(&path) {
        Ok(bytes) => Ok(serde_json::from_slice(&bytes).unwrap_or_else(|error| {
            tracing::warn!(
                "{} is damaged ({error}), and is rebuilt from the database",
                path.display()
            );
            Guarded::new()
        })),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Guarded::new()),
        Err(error) => Err(StoreError::at(&path)(error)),
    }
}

pub(crate) fn write(
    directory: &Path,
    guarded: &Guarded,
    is_durable: bool,
) -> Result<(), StoreError> {
    let (path, draft) = (directory.join(FILE_NAME), directory.join("counters.new"));
    let sync = |file: &File| if is_durable { file.sync_all() } else { Ok(()) };
    let replace = || -> io::Result<()> {
        let mut file =
            OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(&serde_json::to_vec(guarded)?)?;
        sync(&file)?;
        fs::rename(&draft, &path)?;
        sync(&File::open(directory)?)
    };
    replace().map_err(StoreError::at(&path))
}
