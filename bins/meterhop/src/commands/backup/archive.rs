//! The tar file: a manifest, the small files in its order, and the database.

use std::fs::File;
use std::io::{self, BufWriter, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::files::{Owner, Place, SavedFile};
use crate::config::LARGEST_FILE;

/// The first member, so an archive begins with this name.
pub(super) const MANIFEST: &str = "meterhop-backup.json";
const FORMAT: u32 = 1;
const MOST_FILES: usize = 1024;

pub(super) struct Contents {
    /// In Unix seconds.
    pub(super) taken: u64,
    pub(super) state_owner: Owner,
    /// The configuration comes first.
    pub(super) files: Vec<SavedFile>,
    pub(super) database: NamedTempFile,
}

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    taken: u64,
    state_owner: Owner,
    files: Vec<SavedFile>,
}

/// Only for a person who unpacks it.
fn member_name(index: usize, place: &Place) -> PathBuf {
    match place {
        Place::Config => "meterhop.toml".into(),
        Place::File(path) | Place::Credential(path) | Place::State(path) => {
            Path::new(&format!("files/{index}")).join(path.file_name().unwrap_or("file".as_ref()))
        }
    }
}

impl Contents {
    pub(super) fn write(self, file: &File) -> Result<()> {
        let Contents { taken, state_owner, files, database } = self;
        let mut builder = tar::Builder::new(BufWriter::new(file));
        let mut add = |name: &Path, size: u64, data: &mut dyn Read| {
            let mut header = tar::Header::new_gnu();
            header.set_size(size);
            header.set_mode(0o600);
            header.set_uid(0);
            header.set_gid(0);
            header.set_mtime(taken);
            builder.append_data(&mut header, name, data)
        };
        let manifest = Manifest { format: FORMAT, taken, state_owner, files };
        let json = serde_json::to_vec_pretty(&manifest)?;
        add(MANIFEST.as_ref(), json.len() as u64, &mut json.as_slice())?;
        for (index, SavedFile { place, bytes, .. }) in manifest.files.iter().enumerate() {
            add(&member_name(index, place), bytes.len() as u64, &mut bytes.as_slice())?;
        }
        let mut database = database.reopen()?;
        add(meterhop_store::FILE_NAME.as_ref(), database.metadata()?.len(), &mut database)?;
        builder.into_inner()?.into_inner().map_err(io::IntoInnerError::into_error)?;
        Ok(file.sync_all()?)
    }

    /// Nothing is unpacked by a member's name. The database goes into the empty file `database`.
    pub(super) fn read(file: File, mut database: NamedTempFile) -> Result<Contents> {
        let mut archive = tar::Archive::new(file);
        let mut members = archive.entries()?;
        let mut next = |most: u64, sink: &mut dyn io::Write| -> Result<()> {
            let member = members
                .next()
                .context("it is cut short")?
                .ok()
                .context("it is no tar file, or damaged")?;
            let size = member.size();
            ensure!(size <= most, "a part of it is too large");
            ensure!(io::copy(&mut member.take(size), sink)? == size, "it is cut short");
            Ok(())
        };
        let mut json = Vec::new();
        next(LARGEST_FILE, &mut json)?;
        let format =
            serde_json::from_slice::<serde_json::Value>(&json).unwrap_or_default()["format"]
                .as_u64();
        ensure!(format <= Some(FORMAT.into()), "it is from a newer meterhop");
        let Manifest { taken, state_owner, mut files, .. } =
            serde_json::from_slice(&json).ok().context("it has no manifest")?;
        let has_config = files.first().is_some_and(|file| file.place == Place::Config);
        ensure!(has_config && files.len() <= MOST_FILES, "its manifest is damaged");
        for file in &mut files {
            next(LARGEST_FILE, &mut file.bytes)?;
        }
        next(u64::MAX, &mut database)?;
        Ok(Contents { taken, state_owner, files, database })
    }
}
