//! The SML transport protocol, version 1. sml-rs has a decoder for it, but that knows only one CRC,
//! refuses four padding bytes and overflows a counter on long noise.

use std::borrow::Cow;
use std::sync::LazyLock;

use crc::{CRC_16_KERMIT, Crc, NoTable};
use memchr::memmem::Finder;

use crate::Fault;
use crate::checksum::x25;

pub(super) const ESCAPE: [u8; 4] = [0x1B; 4];
pub(super) const SEQUENCE: usize = 8;
/// How an entry with a code of electricity starts.
pub(super) const LIST_ENTRY: [u8; 4] = [0x77, 0x07, 0x01, 0x00];
/// Real frames are under 1 KiB.
const LARGEST_FRAME: usize = 16 * 1024;

static FIND_ESCAPE: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(&ESCAPE));

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum CrcKind {
    #[default]
    X25,
    /// Some Holley DTZ541, which also send the high byte first.
    Kermit,
}

impl CrcKind {
    /// The checksum in the order of the wire.
    pub(super) fn of(self, bytes: &[u8]) -> [u8; 2] {
        match self {
            CrcKind::X25 => x25(bytes),
            CrcKind::Kermit => {
                Crc::<u16, NoTable>::new(&CRC_16_KERMIT).checksum(bytes).to_be_bytes()
            }
        }
    }
}

pub(super) struct SmlFrame<'a> {
    pub(super) payload: &'a [u8],
    pub(super) crc: CrcKind,
}

/// A frame as it was on the line, whole or not.
pub(super) struct RawFrame<'a> {
    /// In the stream.
    pub(super) offset: usize,
    pub(super) bytes: &'a [u8],
    pub(super) doubled: &'a [usize],
    pub(super) has_end: bool,
}

impl<'a> RawFrame<'a> {
    /// Its first `length` bytes, with each doubled escape single.
    pub(super) fn unescaped(&self, length: usize) -> Cow<'a, [u8]> {
        let mut body = Cow::Borrowed(&self.bytes[..length.min(self.bytes.len())]);
        for at in self.doubled.iter().rev().filter(|at| *at + SEQUENCE <= length) {
            body.to_mut().drain(*at..*at + ESCAPE.len());
        }
        body
    }
}

pub(super) trait FrameSink: FnMut(RawFrame<'_>, Result<SmlFrame<'_>, Fault>) {}
impl<F: FnMut(RawFrame<'_>, Result<SmlFrame<'_>, Fault>)> FrameSink for F {}

#[derive(Default)]
pub(super) struct SmlFramer {
    /// Of the buffer, in the stream.
    offset: usize,
    /// Starts with the start sequence while `in_frame`.
    buffer: Vec<u8>,
    scanned: usize,
    in_frame: bool,
    /// Where the frame doubles an escape sequence.
    doubled: Vec<usize>,
    /// The kind that this meter used last.
    crc: CrcKind,
}

impl SmlFramer {
    pub(super) fn push(&mut self, bytes: &[u8], mut emit: impl FrameSink) {
        for chunk in bytes.chunks(1024) {
            self.buffer.extend_from_slice(chunk);
            self.scan(&mut emit);
            if self.in_frame && self.buffer.len() > LARGEST_FRAME {
                emit(
                    self.raw(self.buffer.len(), false),
                    Err(Fault::TooLarge { limit: LARGEST_FRAME }),
                );
                self.in_frame = false;
            }
            if !self.in_frame {
                self.discard(self.scanned);
            }
        }
    }

    /// Looks at every alignment, because lost bytes shift the next start sequence.
    fn scan(&mut self, emit: &mut impl FrameSink) {
        while let Some(offset) = FIND_ESCAPE.find(&self.buffer[self.scanned..]) {
            let at = self.scanned + offset;
            self.scanned = at;
            match self.buffer.get(at + ESCAPE.len()..at + SEQUENCE) {
                None => return,
                Some([1, 1, 1, 1]) => {
                    if self.in_frame {
                        emit(self.raw(at, false), Err(Fault::Cut));
                    }
                    self.in_frame = true;
                    self.discard(at);
                    self.scanned = SEQUENCE;
                }
                Some([0x1B, 0x1B, 0x1B, 0x1B]) if self.in_frame => {
                    self.doubled.push(at);
                    self.scanned += SEQUENCE;
                }
                Some([0x1A, ..]) if self.in_frame => {
                    let is_sound = self.close(at, emit);
                    self.in_frame = false;
                    // If a frame lost its last bytes, the next start sequence may have been taken
                    // for its checksum or for a doubled escape. So the search goes on from there.
                    let hidden = self.doubled.last().filter(|_| !is_sound);
                    self.discard(hidden.unwrap_or(&at) + ESCAPE.len());
                }
                Some(_) => self.scanned += 1,
            }
        }
        self.scanned = self.scanned.max(self.buffer.len().saturating_sub(ESCAPE.len() - 1));
    }

    /// Says whether the checksum holds.
    fn close(&mut self, end: usize, emit: &mut impl FrameSink) -> bool {
        let (covered, sent) = self.buffer[..end + SEQUENCE].split_at(end + SEQUENCE - 2);
        let kinds = [self.crc, CrcKind::X25, CrcKind::Kermit];
        let Some(crc) = kinds.into_iter().find(|kind| kind.of(covered) == sent) else {
            emit(self.raw(end + SEQUENCE, true), Err(Fault::Checksum));
            return false;
        };
        self.crc = crc;
        // Three bytes is the rule, but some DZG meters pad with four.
        let padding = usize::from(self.buffer[end + 5]);
        let raw = self.raw(end + SEQUENCE, true);
        let body = raw.unescaped(end);
        let payload = body.get(SEQUENCE..body.len().saturating_sub(padding));
        emit(raw, payload.map(|payload| SmlFrame { payload, crc }).ok_or(Fault::Malformed));
        true
    }

    fn raw(&self, length: usize, has_end: bool) -> RawFrame<'_> {
        let bytes = &self.buffer[..length];
        RawFrame { offset: self.offset, bytes, doubled: &self.doubled, has_end }
    }

    fn discard(&mut self, count: usize) {
        self.offset = self.offset.wrapping_add(count);
        self.buffer.drain(..count);
        self.doubled.clear();
        self.scanned = 0;
    }

    pub(super) fn unfinished(&self) -> Option<RawFrame<'_>> {
        self.in_frame.then(|| self.raw(self.buffer.len(), false))
    }

    /// Forgets the frame under way, and says whether there was one.
    pub(super) fn abandon(&mut self) -> bool {
        self.discard(self.buffer.len());
        std::mem::take(&mut self.in_frame)
    }

    pub(super) fn is_in_frame(&self) -> bool {
        self.in_frame
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_written_by_sml_rs_are_undone_at_any_alignment() {
        for lead in 0..4 {
            let payload = [&[7; 4][..lead], &ESCAPE[..], &[1, 1, 1, 1, 0]].concat();
            let frame: Vec<u8> = sml_rs::transport::encode_streaming(&payload).collect();
            let (mut framer, mut payloads) = (SmlFramer::default(), Vec::new());
            for byte in frame {
                framer.push(&[byte], |_, frame| payloads.push(frame.map(|f| f.payload.to_vec())));
            }
            assert_eq!(payloads, [Ok(payload)]);
        }
    }

    /// The check value in the catalogue of CRC algorithms (CRC RevEng).
    #[test]
    fn kermit_gives_its_check_value_high_byte_first() {
        assert_eq!(CrcKind::Kermit.of(b"123456789"), [0x21, 0x89]);
    }

    #[test]
    fn a_frame_without_end_is_refused_once_and_the_buffer_stays_small() {
        let (mut framer, mut faults) = (SmlFramer::default(), Vec::new());
        let endless = [&ESCAPE[..], &[1; 4], &[0x55; 1 << 20]].concat();
        framer.push(&endless, |_, frame| faults.extend(frame.err()));
        assert_eq!(faults, [Fault::TooLarge { limit: LARGEST_FRAME }]);
        assert!(framer.buffer.capacity() <= 4 * LARGEST_FRAME);
    }
}
