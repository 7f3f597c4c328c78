//! Rewrites valid SML that sml-rs rejects into the form that it accepts. Each message's own CRC is
//! checked first, so a damaged message never gets a valid new one.

use super::frame::CrcKind;
use crate::Fault;

/// Of the type-length field alone.
pub(super) fn header_length(bytes: &[u8]) -> Option<usize> {
    Some(bytes.iter().take(4).position(|byte| byte & 0x80 == 0)? + 1)
}

/// Reads a type-length field. Returns the length of the element with its field, or for a list the
/// length of the field alone, and the number of elements in that list.
pub(super) fn type_length_field(bytes: &[u8]) -> Option<(usize, usize)> {
    let header = header_length(bytes)?;
    let length = bytes[..header].iter().fold(0, |sum, byte| sum << 4 | usize::from(byte & 0x0F));
    match bytes[0] & 0x70 {
        0x70 => Some((header, length)),
        _ => (header..=bytes.len()).contains(&length).then_some((length, 0)),
    }
}

/// Splits off the next `count` elements with all that they contain.
fn elements(bytes: &[u8], mut count: usize) -> Option<(&[u8], &[u8])> {
    let mut end = 0;
    while count > 0 {
        let (length, children) = type_length_field(&bytes[end..])?;
        end += length;
        count = count - 1 + children;
    }
    Some(bytes.split_at(end))
}

/// sml-rs knows time only as a second index. Some EMH meters send a time stamp (choice 2) or a
/// local one (choice 3, followed by two zone offsets).
fn copy_with_plain_times(mut bytes: &[u8], output: &mut Vec<u8>) -> Option<()> {
    const SECOND_INDEX: [u8; 3] = [0x72, 0x62, 0x01];
    while !bytes.is_empty() {
        bytes = match bytes {
            [0x72, 0x62, 0x02, rest @ ..] => {
                output.extend(SECOND_INDEX);
                rest
            }
            [0x72, 0x62, 0x03, 0x73, rest @ ..] => {
                let (stamp, offsets) = elements(rest, 1)?;
                output.extend(SECOND_INDEX.iter().chain(stamp));
                elements(offsets, 2)?.1
            }
            _ => {
                let (first, rest) = bytes.split_at(type_length_field(bytes)?.0);
                output.extend(first);
                rest
            }
        };
    }
    Some(())
}

fn is_get_list_response(fields: &[u8]) -> bool {
    let tag = elements(fields, 3).and_then(|(_, body)| elements(body.get(1..)?, 1));
    tag.is_some_and(|(tag, _)| tag.ends_with(&[0x07, 0x01]))
}

/// The list responses of `payload`, with plain times and X-25 checksums.
pub(super) fn rewrite(mut payload: &[u8], crc: CrcKind) -> Result<Vec<u8>, Fault> {
    let mut output = Vec::with_capacity(payload.len());
    while let Some(start) = payload.iter().position(|byte| *byte != 0) {
        let message = &payload[start..];
        let fields = message.strip_prefix(&[0x76]).ok_or(Fault::Malformed)?;
        let (fields, rest) = elements(fields, 4).ok_or(Fault::Malformed)?;
        let covered = &message[..=fields.len()];
        let (sent, rest) = match *rest {
            [0x63, high, low, 0, ..] => ([high, low], &rest[4..]),
            [0x62, low, 0, ..] => ([0, low], &rest[3..]),
            _ => return Err(Fault::Malformed),
        };
        if sent != crc.of(covered) {
            return Err(Fault::Checksum);
        }
        if is_get_list_response(fields) {
            let begin = output.len();
            copy_with_plain_times(covered, &mut output).ok_or(Fault::Malformed)?;
            let [high, low] = CrcKind::X25.of(&output[begin..]);
            output.extend([0x63, high, low, 0]);
        }
        payload = rest;
    }
    Ok(output)
}
