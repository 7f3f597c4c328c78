//! SQLite's write-ahead log: a header, then frames that each hold a page and a running checksum.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::StoreError;
use crate::folder::beside;
use crate::format::StoreFormat;
use crate::retry::with_retries;

const HEADER: usize = 32;
const FRAME_HEADER: usize = 24;
/// The lowest bit says that the checksum's words are big-endian.
const MAGIC: u32 = 0x377F_0682;

pub(crate) struct Wal {
    pub(crate) file: File,
    /// `None` if it is empty, or not a WAL.
    pub(crate) format: Option<StoreFormat>,
    /// Where the latest committed copy of each page begins.
    pub(crate) offsets: BTreeMap<u32, u64>,
    /// A damaged frame is in or before a commit. SQLite would drop those commits silently.
    pub(crate) is_broken: bool,
}

/// The big-endian word at `offset`, or 0.
pub(crate) fn word(bytes: &[u8], offset: usize) -> u32 {
    let word = bytes.get(offset..).and_then(|rest| rest.first_chunk());
    word.map_or(0, |word| u32::from_be_bytes(*word))
}

/// False at the end of the file.
pub(crate) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<bool> {
    let is_end = |error: &io::Error| error.kind() == io::ErrorKind::UnexpectedEof;
    match with_retries(|error| !is_end(error), || file.read_exact_at(buffer, offset)) {
        Err(error) if is_end(&error) => Ok(false),
        other => other.map(|()| true),
    }
}

fn add_up([mut a, mut b]: [u32; 2], bytes: &[u8], is_big_endian: bool) -> [u32; 2] {
    let order = |word: u32| if is_big_endian { word } else { word.swap_bytes() };
    for pair in bytes.chunks_exact(8) {
        a = a.wrapping_add(order(word(pair, 0))).wrapping_add(b);
        b = b.wrapping_add(order(word(pair, 4))).wrapping_add(a);
    }
    [a, b]
}

/// Whether one flipped bit, in `length` bytes or in their stored sum, explains the two sums. A torn
/// write is all but never so close.
fn is_one_bit_off(found: [u32; 2], stored: [u32; 2], length: usize) -> bool {
    let error = [0, 1].map(|half| found[half].wrapping_sub(stored[half]));
    // The sum is linear: from the last word back, each weighs as the next Fibonacci numbers.
    let weights = std::iter::successors(Some([0u32, 1]), |[a, b]| Some([*b, a.wrapping_add(*b)]));
    let explains = |weight: [u32; 2]| {
        let mut steps = (0..32).flat_map(|bit| [1u32 << bit, (1u32 << bit).wrapping_neg()]);
        steps.any(|step| weight.map(|half| half.wrapping_mul(step)) == error)
    };
    weights.take(length / 4).chain([[1, 0]]).any(explains)
}

impl Wal {
    /// Fails if the WAL has lost commits. A daemon may be writing it, so it counts as broken only
    /// if it looks so on every try.
    pub(crate) fn check(path: &Path) -> Result<(), StoreError> {
        let look = || match Wal::of(path).map_err(StoreError::at(path))? {
            Some(Wal { is_broken: true, .. }) => {
                Err(StoreError::Damaged("its log has lost the latest commits".to_owned()))
            }
            _ => Ok(()),
        };
        with_retries(|_| true, look)
    }

    /// The WAL of the database at `path`, if it has one.
    pub(crate) fn of(path: &Path) -> io::Result<Option<Wal>> {
        let file = match File::open(beside(path, "-wal")) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other?,
        };
        let mut wal = Wal { file, format: None, offsets: BTreeMap::new(), is_broken: false };
        let mut header = [0; HEADER];
        let outcome = read_at(&wal.file, &mut header, 0);
        wal.is_broken = outcome.is_err();
        wal.format = StoreFormat::with_page_size(word(&header, 8));
        let is_sound = word(&header, 0) & !1 == MAGIC
            && add_up([0, 0], &header[..24], header[3] & 1 == 1)
                == [24, 28].map(|at| word(&header, at));
        match wal.format.filter(|_| is_sound) {
            Some(format) => wal.read_frames(&header, format),
            // The header is synced before a frame is written, and is too short to tear.
            None => wal.is_broken |= wal.file.metadata()?.len() > HEADER as u64,
        }
        Ok(Some(wal))
    }

    fn read_frames(&mut self, header: &[u8; HEADER], format: StoreFormat) {
        let mut frame = vec![0; FRAME_HEADER + format.page_size() as usize];
        let mut sum = [24, 28].map(|at| word(header, at));
        let mut uncommitted = Vec::new();
        let mut has_gap = false;
        let mut is_whole_so_far = true;
        let mut has_flip = false;
        for offset in (HEADER as u64..).step_by(frame.len()) {
            match read_at(&self.file, &mut frame, offset) {
                Ok(true) => {}
                Ok(false) => return,
                Err(_) => {
                    self.is_broken = true;
                    return;
                }
            }
            // Frames from before the WAL was last begun anew have another salt.
            let is_current = frame[8..16] == header[16..24];
            let sum_before = sum;
            let sum_with = |start: &[u8]| {
                let parts = [start, &frame[FRAME_HEADER..]];
                parts.iter().fold(sum_before, |sum, part| add_up(sum, part, header[3] & 1 == 1))
            };
            let expected = sum_with(&frame[..8]);
            sum = [16, 20].map(|at| word(&frame, at));
            let salt_flips = (0..8).map(|at| (frame[8 + at] ^ header[16 + at]).count_ones());
            let is_flipped = || match salt_flips.sum() {
                0 => sum != expected && is_one_bit_off(expected, sum, frame.len() - 16),
                count => count == 1u32 && sum == expected,
            };
            // A commit's last frame gives the database's size, where the others have 0.
            let ends_commit_with =
                |bit: u32| sum_with(&[&frame[..4], &(1u32 << bit).to_be_bytes()].concat()) == sum;
            if !has_gap && is_flipped() {
                // A torn frame can look like this too, but its commit is then seldom whole.
                has_flip = true;
                // With the flip in its stored sum, the frames after it cannot be checked.
                let is_in_sum =
                    (sum[0] ^ expected[0]).count_ones() + (sum[1] ^ expected[1]).count_ones() == 1;
                if is_in_sum || word(&frame, 4) != 0 || (0..32).any(ends_commit_with) {
                    self.is_broken = true;
                    return;
                }
            } else if !is_current || sum != expected {
                has_gap = true;
                is_whole_so_far = false;
            } else if !has_gap {
                uncommitted.push((word(&frame, 0), offset + FRAME_HEADER as u64));
            }
            if is_current && word(&frame, 4) != 0 {
                // A power cut tears only the last commit, so no whole one follows a torn one.
                if (has_gap || has_flip) && is_whole_so_far {
                    self.is_broken = true;
                    return;
                }
                if !has_gap {
                    self.offsets.extend(uncommitted.drain(..));
                }
                is_whole_so_far = true;
            }
        }
    }
}
