//! An information group, which is one line of a frame: label, perhaps a horodate, value and
//! checksum (Enedis-NOI-CPT_54E §5.3.6).
//!
//! Historic mode divides them by spaces, and leaves the last one out of the sum. Standard mode
//! divides them by tabs, and counts all.

use meterhop_obis::{Decimal, Obis, Record, Unit, Value, Written};

use super::labels::{self, ADDRESS_LABELS, ID_DIGITS};
use crate::Fault;

const LONGEST_LABEL: usize = 9;
/// Real lines have up to 110 characters.
pub(super) const LONGEST_LINE: usize = 256;

pub(super) struct InformationGroup {
    pub(super) label: String,
    pub(super) record: Record,
}

pub(super) fn is_label(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || "+-_".contains(c);
    (2..=LONGEST_LABEL).contains(&text.len())
        && text.starts_with(|c: char| c.is_ascii_uppercase())
        && text.chars().all(is_allowed)
}

/// The label that `line` starts with, whether or not the rest holds.
pub(super) fn label_of(line: &str) -> Option<&str> {
    Some(line.split_once([' ', '\t'])?.0).filter(|label| is_label(label))
}

/// The checksum of a line that ends in a separator and one character: as sent, and as computed.
pub(super) fn checksum_of(line: &str) -> Option<[u8; 2]> {
    let [fields @ .., separator @ (b' ' | b'\t'), sent] = line.as_bytes() else { return None };
    let start = if *separator == b'\t' { *separator } else { 0 };
    Some([*sent, (fields.iter().fold(start, |sum, byte| sum.wrapping_add(*byte)) & 0x3F) + 0x20])
}

pub(super) fn parse(line: &str) -> Result<InformationGroup, Fault> {
    // Values are printable ASCII (Enedis-NOI-CPT_54E §6.2.1.2).
    let is_plain = line.bytes().all(|byte| byte == b'\t' || (b' '..=b'~').contains(&byte));
    let [sent, computed] = checksum_of(line).filter(|_| is_plain).ok_or(Fault::Malformed)?;
    if sent != computed {
        return Err(Fault::Checksum);
    }
    let (fields, separator) = line[..line.len() - 1].split_at(line.len() - 2);
    let (label, rest) = fields.split_once(separator).ok_or(Fault::Malformed)?;
    let (horodate, value) = rest.split_once('\t').unwrap_or(("", rest));
    let has_digits =
        |count| value.len() == count && value.bytes().all(|byte| byte.is_ascii_digit());
    let record = match labels::measure(label) {
        Some(measure) if has_digits(measure.digits) => {
            let number = Decimal::parse(value).ok_or(Fault::Malformed)?;
            Record::new(measure.obis, Value::Number(number), Some(Unit::Dlms(measure.unit)))
        }
        None if ADDRESS_LABELS.contains(&label) && has_digits(ID_DIGITS) => {
            Record::new(Obis::new([0, 0, 96, 1, 0, 255]), Value::Text(value.to_owned()), None)
        }
        None if is_label(label) && !ADDRESS_LABELS.contains(&label) => {
            let text = if value.is_empty() { horodate } else { value.trim() };
            let written =
                Some(Box::new(Written { code: label.to_owned(), brackets: vec![text.to_owned()] }));
            let value = Value::Text(text.to_owned());
            Record { obis: None, value, unit: None, status: None, live: true, written }
        }
        _ => return Err(Fault::Malformed),
    };
    Ok(InformationGroup { label: label.to_owned(), record })
}
