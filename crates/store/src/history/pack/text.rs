//! Splits a reading into a shape, which the next reading will share, and its own few bytes.
//!
//! The template is the records' text with a hole for each number, and for each string that is not
//! a key, a code or a unit. Nothing here needs the text to be valid JSON, so any text comes back.
//! The packed bytes are the three totals, what fills the holes, and a CRC-32 of the shape and all
//! that. Integers are LEB128.

use crc::{CRC_32_ISO_HDLC, Crc, Digest};

use super::entry::Entry;
use crate::Stamp;

static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

// These mark the holes, as UTF-8 has no use for them. They also say what a total is.
/// Filled by one integer: the digits, then a bit for the sign, then three for the decimal places.
const NUMBER: u8 = 0xFF;
/// Filled by a length and as many bytes.
const TEXT: u8 = 0xFE;
/// Filled as `TEXT` is, and stands for those bytes as lower-case hex digits.
const HEX: u8 = 0xFD;
const NO_TOTAL: u8 = 0;

const MOST_DIGITS: usize = 36;
const MOST_PLACES: usize = 7;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ReadingShape {
    pub(crate) meter_id: Option<String>,
    pub(crate) template: Vec<u8>,
}

pub(super) struct Packed {
    pub(super) shape: ReadingShape,
    pub(super) bytes: Vec<u8>,
}

pub(super) fn pack(entry: &Entry) -> Packed {
    let mut bytes = Vec::new();
    for total in &entry.totals {
        match total.as_deref().map(|text| (text, encode_number(text))) {
            None => bytes.push(NO_TOTAL),
            Some((_, Some(number))) => {
                bytes.push(NUMBER);
                put_integer(&mut bytes, number);
            }
            Some((text, None)) => {
                bytes.push(TEXT);
                put_bytes(&mut bytes, text.as_bytes());
            }
        }
    }
    let template = cut_holes(&entry.records, &mut bytes);
    let shape = ReadingShape { meter_id: entry.meter_id.clone(), template };
    bytes.extend(shape.shape_checksum().checksum(&bytes));
    Packed { shape, bytes }
}

fn cut_holes(mut rest: &str, fillings: &mut Vec<u8>) -> Vec<u8> {
    let is_numeric = |c: char| c.is_ascii_digit() || c == '-' || c == '.';
    let mut template = Vec::new();
    while let Some(start) = rest.find(|c| c == '"' || is_numeric(c)) {
        template.extend(&rest.as_bytes()[..start]);
        let Some(quoted) = rest[start..].strip_prefix('"') else {
            let length = rest[start..].find(|c| !is_numeric(c)).unwrap_or(rest.len() - start);
            let (text, after) = rest[start..].split_at(length);
            rest = after;
            match encode_number(text) {
                Some(number) => {
                    template.push(NUMBER);
                    put_integer(fillings, number);
                }
                None => put_text(text, &mut template, fillings),
            }
            continue;
        };
        let (text, after) = quoted.split_at(string_length(quoted));
        let is_lasting = after.starts_with("\":")
            || template.ends_with(b"\"obis\":")
            || template.ends_with(b"\"unit\":");
        template.push(b'"');
        if is_lasting {
            template.extend(text.as_bytes());
        } else {
            put_text(text, &mut template, fillings);
        }
        template.extend(after.bytes().next());
        rest = after.get(1..).unwrap_or_default();
    }
    template.extend(rest.as_bytes());
    template
}

/// Up to the closing quote, or the end.
fn string_length(text: &str) -> usize {
    let mut is_escaped = false;
    let is_end = |byte| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    };
    text.bytes().position(is_end).unwrap_or(text.len())
}

fn put_text(text: &str, template: &mut Vec<u8>, fillings: &mut Vec<u8>) {
    let bytes = hex::decode(text).ok().filter(|bytes| hex::encode(bytes) == text);
    template.push(if bytes.is_some() { HEX } else { TEXT });
    put_bytes(fillings, bytes.as_deref().unwrap_or(text.as_bytes()));
}

/// `None` unless it would come back as it is written.
fn encode_number(text: &str) -> Option<u128> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if unsigned.len() > MOST_DIGITS || fraction.len() > MOST_PLACES {
        return None;
    }
    let digits: u128 = [whole, fraction].concat().parse().ok()?;
    let number = digits << 4 | u128::from(unsigned != text) << 3 | fraction.len() as u128;
    (decode_number(number) == text).then_some(number)
}

fn decode_number(number: u128) -> String {
    let sign = if number & 8 == 0 { "" } else { "-" };
    let places = (number & 7) as usize;
    let mut text = format!("{sign}{:0width$}", number >> 4, width = places + 1);
    if places > 0 {
        text.insert(text.len() - places, '.');
    }
    text
}

fn put_integer(bytes: &mut Vec<u8>, mut integer: u128) {
    while integer >= 0x80 {
        bytes.push(integer as u8 | 0x80);
        integer >>= 7;
    }
    bytes.push(integer as u8);
}

fn put_bytes(bytes: &mut Vec<u8>, more: &[u8]) {
    put_integer(bytes, more.len() as u128);
    bytes.extend(more);
}

struct Fillings<'a>(&'a [u8]);

impl<'a> Fillings<'a> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn integer(&mut self) -> Option<u128> {
        let mut integer = 0;
        for shift in (0..128).step_by(7) {
            let byte = self.byte()?;
            integer |= u128::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(integer);
            }
        }
        None
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = usize::try_from(self.integer()?).ok()?;
        self.0.split_off(..length)
    }

    fn fill(&mut self, hole: u8) -> Option<String> {
        match hole {
            NUMBER => self.integer().map(decode_number),
            TEXT => String::from_utf8(self.bytes()?.to_vec()).ok(),
            HEX => self.bytes().map(hex::encode),
            _ => None,
        }
    }
}

/// The CRC state after a shape, from which the checksum of each of its readings goes on.
pub(super) struct ShapeChecksum(Digest<'static, u32>);

impl ShapeChecksum {
    fn checksum(&self, fillings: &[u8]) -> [u8; 4] {
        let mut digest = self.0.clone();
        digest.update(fillings);
        digest.finalize().to_le_bytes()
    }

    /// The fillings, if they are sound and of this shape.
    pub(super) fn verify<'a>(&self, packed: &'a [u8]) -> Option<&'a [u8]> {
        let (fillings, sum) = packed.split_last_chunk()?;
        (self.checksum(fillings) == *sum).then_some(fillings)
    }
}

impl ReadingShape {
    pub(super) fn shape_checksum(&self) -> ShapeChecksum {
        let mut digest = CRC.digest();
        digest.update(self.meter_id.as_deref().map_or(&[TEXT], str::as_bytes));
        digest.update(&self.template);
        ShapeChecksum(digest)
    }

    /// `None` if either is damaged, or the bytes were packed into another shape.
    pub(crate) fn unpack(&self, packed: &[u8], device: &str, stamp: Stamp) -> Option<Entry> {
        let fillings = self.shape_checksum().verify(packed)?;
        let mut fillings = Fillings(fillings);
        let mut totals = [None, None, None];
        for total in &mut totals {
            let kind = fillings.byte()?;
            if kind != NO_TOTAL {
                *total = Some(fillings.fill(kind)?);
            }
        }
        let mut records = Vec::with_capacity(self.template.len() + 3 * packed.len());
        for piece in self.template.split_inclusive(|byte| *byte >= HEX) {
            match piece.split_last() {
                Some((hole @ HEX.., text)) => {
                    records.extend_from_slice(text);
                    records.extend_from_slice(fillings.fill(*hole)?.as_bytes());
                }
                _ => records.extend_from_slice(piece),
            }
        }
        let device = device.to_owned();
        let meter_id = self.meter_id.clone();
        Some(Entry { device, meter_id, records: String::from_utf8(records).ok()?, totals, stamp })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(records: &str) -> Entry {
        let stamp = Stamp { unix_ms: 1, is_timed: true, boot: 2, monotonic_ms: 3 };
        let totals = [Some(records.to_owned()), None, Some("-0.50".to_owned())];
        Entry { device: "d".into(), meter_id: None, records: records.into(), totals, stamp }
    }

    #[test]
    fn any_text_comes_back_byte_for_byte() {
        let nines = "9".repeat(17);
        let pieces = [
            "\"",
            "\\",
            ":",
            "\"obis\":",
            "-",
            "+",
            ".",
            "0",
            "00",
            "7",
            &nines,
            "e",
            "ab",
            "AB",
            "ÿ",
            "\0",
            ",",
            " ",
            "true",
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let text: String =
                (0..random.usize(..9)).filter_map(|_| random.choice(pieces)).collect();
            let entry = entry(&text);
            let Packed { shape, bytes } = pack(&entry);
            assert_eq!(shape.unpack(&bytes, "d", entry.stamp), Some(entry));
        }
    }

    #[test]
    fn readings_that_differ_in_their_values_share_a_shape() {
        let shape = |value: &str, text: &str| {
            let json =
                format!(r#"[{{"obis":"1.8.0","value":{value},"unit":"Wh","raw":["{text}"]}}]"#);
            pack(&entry(&json)).shape
        };
        assert_eq!(shape("1.5", "a\\\"b"), shape("-123456789012.000", "26-12-20"));
    }

    #[test]
    fn a_flipped_bit_gives_no_reading_rather_than_a_wrong_one() {
        let entry = entry(r#"[{"obis":"1.8.0","value":5430157.7}]"#);
        let Packed { shape, bytes } = pack(&entry);
        for bit in 0..bytes.len() * 8 {
            let mut bytes = bytes.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(shape.unpack(&bytes, "d", entry.stamp), None);
        }
    }
}
