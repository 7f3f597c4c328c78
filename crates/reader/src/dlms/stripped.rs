//! A capture of lists and nothing else, as Tasmota prints what it has decrypted.
//!
//! Such a list has no header and no checksum, and the inside of a damaged frame looks the same. So
//! the first list must start the capture, and each must end where the next one starts.

use super::axdr::{self, ARRAY, AxdrCursor, AxdrItem, STRUCTURE};
use super::link::Apdu;
use super::notification;
use crate::Fault;

const LARGEST_CAPTURE: usize = 256 * 1024;
/// A notification's tag, its invoke id, and no time.
const HEADER: [u8; 6] = [notification::DATA_NOTIFICATION, 0, 0, 0, 0, 0];
/// Bytes of another protocol do not parse as a list with this many numbers.
const CONVINCING_NUMBERS: usize = 3;

/// A list has at least four members, which tells it from a register's structure of three.
fn starts_list(bytes: &[u8]) -> bool {
    matches!(bytes, [ARRAY | STRUCTURE, 4..0x80, ..])
}

#[derive(Default)]
pub(super) struct Stripped {
    bytes: Vec<u8>,
    is_too_large: bool,
}

impl Stripped {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        if self.bytes.len() < 2 || starts_list(&self.bytes) {
            let room = LARGEST_CAPTURE - self.bytes.len();
            self.bytes.extend(bytes.iter().take(room));
            self.is_too_large |= bytes.len() > room;
        }
    }

    /// `sink` gets each list's offset and bytes too.
    pub(super) fn finish(self, mut sink: impl FnMut(usize, &[u8], Result<Apdu<'_>, Fault>)) {
        let mut rest = &self.bytes[..];
        let mut is_ours = false;
        while starts_list(rest) {
            let mut cursor = AxdrCursor(rest);
            let mut items = Vec::new();
            let is_parsed = axdr::parse(&mut cursor, &mut items).is_ok();
            is_ours |= items.iter().filter_map(AxdrItem::number).count() >= CONVINCING_NUMBERS;
            if !(is_ours && is_parsed && (cursor.0.is_empty() || starts_list(cursor.0))) {
                break;
            }
            let list = &rest[..rest.len() - cursor.0.len()];
            let apdu = Apdu { bytes: &[&HEADER, list].concat(), is_checked: false };
            sink(self.bytes.len() - rest.len(), list, Ok(apdu));
            rest = cursor.0;
        }
        let offset = self.bytes.len() - rest.len();
        if is_ours && self.is_too_large {
            sink(offset, rest, Err(Fault::TooLarge { limit: LARGEST_CAPTURE }));
        } else if is_ours && !rest.is_empty() {
            sink(offset, rest, Err(Fault::NoFrame));
        }
    }
}
