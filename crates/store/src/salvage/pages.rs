//! The pages of a damaged file, as its WAL leaves them.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::path::Path;

use crate::format::StoreFormat;
use crate::progress;
use crate::wal::{Wal, read_at, word};

/// With more failed reads than this it is the card that is gone, and the file may be sound.
const MOST_FAILED_READS: usize = 64;
const MAGIC: &[u8] = b"SQLite format 3\0";

pub(super) struct Pages {
    file: File,
    wal: Option<Wal>,
    /// The first format with pages of this size.
    pub(super) format: StoreFormat,
    /// Pages are numbered from 1 to this.
    pub(super) count: u32,
    failed: BTreeSet<u32>,
    has_answered: bool,
    last_error: Option<io::Error>,
}

impl Pages {
    pub(super) fn open(path: &Path) -> io::Result<Pages> {
        let file = File::open(path)?;
        let wal = Wal::of(path)?;
        let length = file.metadata()?.len();
        let format = wal.as_ref().and_then(|wal| wal.format).unwrap_or_else(|| format_of(&file));
        let last_in_wal = wal.as_ref().and_then(|wal| wal.offsets.keys().next_back().copied());
        let count = u32::try_from(length / format.page_size()).unwrap_or(u32::MAX);
        let count = count.max(last_in_wal.unwrap_or(0));
        let failed = BTreeSet::new();
        Ok(Pages { file, wal, format, count, failed, has_answered: false, last_error: None })
    }

    pub(super) fn read(&mut self, number: u32) -> Option<Vec<u8>> {
        let is_hopeless = self.failed.contains(&number) || self.failed.len() > MOST_FAILED_READS;
        if is_hopeless || !(1..=self.count).contains(&number) {
            return None;
        }
        progress::report();
        let size = self.format.page_size();
        let in_wal =
            self.wal.as_ref().and_then(|wal| Some((&wal.file, *wal.offsets.get(&number)?)));
        let (file, offset) = in_wal.unwrap_or((&self.file, u64::from(number - 1) * size));
        let mut page = vec![0; size as usize];
        match read_at(file, &mut page, offset) {
            Ok(is_there) => {
                self.has_answered = true;
                is_there.then_some(page)
            }
            Err(error) => {
                self.failed.insert(number);
                self.last_error = Some(error);
                None
            }
        }
    }

    /// The pages on the freelist, as far as that can be read. In format 1 they still hold deleted
    /// rows.
    pub(super) fn free(&mut self) -> BTreeSet<u32> {
        let mut free = BTreeSet::new();
        let header = self.read(1).filter(|page| page.starts_with(MAGIC));
        let mut trunk = header.map_or(0, |page| word(&page, 32));
        while let Some(page) = self.read(trunk) {
            let is_new = free.insert(trunk);
            if !is_new {
                break;
            }
            let count = word(&page, 4) as usize;
            if count > page.len() / 4 - 2 {
                break;
            }
            free.extend((0..count).map(|index| word(&page, 8 + 4 * index)));
            trunk = word(&page, 0);
        }
        free
    }

    pub(super) fn is_wal_broken(&self) -> bool {
        self.wal.as_ref().is_some_and(|wal| wal.is_broken)
    }

    /// Fails if the fault is the disk's rather than the file's, so that nothing is given up.
    pub(super) fn close(mut self, path: &Path) -> io::Result<()> {
        if Wal::of(path)?.map(|wal| wal.offsets).as_ref()
            != self.wal.as_ref().map(|wal| &wal.offsets)
        {
            return Err(io::Error::other("its log reads differently each time"));
        }
        let Some(error) = self.last_error.take() else { return Ok(()) };
        let is_gone = self.failed.len() > MOST_FAILED_READS || !self.has_answered;
        let failed = std::mem::take(&mut self.failed);
        let is_back = |page| self.read(page).is_some();
        if is_gone || failed.into_iter().any(is_back) { Err(error) } else { Ok(()) }
    }
}

/// The format, by the header's page size. If the header is damaged, by whether b-tree pages begin
/// between the multiples of 4096.
fn format_of(file: &File) -> StoreFormat {
    let mut header = [0; 20];
    let _ = read_at(file, &mut header, 0);
    let named = StoreFormat::with_page_size(word(&header, 16) >> 16);
    named.filter(|_| header.starts_with(MAGIC)).unwrap_or_else(|| {
        let mut start = [0; 4];
        let begins_a_page = |index: &u64| {
            read_at(file, &mut start, index * 1024).unwrap_or(false)
                && matches!(start, [0x02 | 0x05 | 0x0A | 0x0D, 0..4, _, 0])
        };
        let (on, between): (Vec<u64>, Vec<u64>) =
            (1..64).filter(begins_a_page).partition(|index| index % 4 == 0);
        if between.len() > on.len() { StoreFormat::Two } else { StoreFormat::One }
    })
}
