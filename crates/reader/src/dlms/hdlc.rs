//! HDLC frame format type 3, as meters push it (IEC 62056-46 §6.4.1): `7E`, format, two addresses,
//! control, HCS, information, FCS, `7E`.
//!
//! Nothing is stuffed, so `7E` occurs within frames and only the length tells where one ends.
//! The control byte differs by maker and says nothing.

use crate::checksum::x25;
use crate::scan::FrameScan;

pub(super) const FLAG: u8 = 0x7E;
/// The header of the logical link, in the first frame of a message (IEC 62056-46 §5.3.2).
pub(super) const LLC: [u8; 3] = [0xE6, 0xE7, 0x00];
const SEGMENTATION_BIT: u8 = 0x08;
const LONGEST_ADDRESS: usize = 4;

pub(super) struct HdlcFrame<'a> {
    pub(super) data: &'a [u8],
    pub(super) is_last: bool,
}

pub(super) struct HdlcHeader {
    /// The lengths of the two.
    pub(super) addresses: [usize; 2],
    pub(super) data_start: usize,
    /// It leaves the closing flag, which may open the next frame.
    pub(super) length: usize,
    pub(super) is_last: bool,
}

impl HdlcHeader {
    /// The error says whether more bytes may yet make it one.
    pub(super) fn parse(bytes: &[u8]) -> Result<HdlcHeader, bool> {
        let [FLAG, format @ 0xA0..=0xAF, low, ..] = *bytes else {
            return Err(matches!(bytes, [FLAG] | [FLAG, 0xA0..=0xAF]));
        };
        let mut at = 3;
        let mut addresses = [0; 2];
        // An address ends at its first odd byte (IEC 62056-46 §6.4.2).
        for address in &mut addresses {
            let last = bytes[at..].iter().take(LONGEST_ADDRESS).position(|byte| byte & 1 == 1);
            *address = last.ok_or(bytes.len() < at + LONGEST_ADDRESS)? + 1;
            at += *address;
        }
        let data_start = at + 3;
        let length = 1 + usize::from(u16::from_be_bytes([format & 7, low]));
        let hcs = bytes.get(at + 1..data_start).ok_or(true)?;
        if x25(&bytes[1..=at]) != hcs || length < data_start + 2 {
            return Err(false);
        }
        Ok(HdlcHeader { addresses, data_start, length, is_last: format & SEGMENTATION_BIT == 0 })
    }
}

pub(super) fn scan(bytes: &[u8]) -> FrameScan<HdlcFrame<'_>> {
    let HdlcHeader { data_start, length, is_last, .. } = match HdlcHeader::parse(bytes) {
        Ok(header) => header,
        Err(true) => return FrameScan::Maybe,
        Err(false) => return FrameScan::No,
    };
    let Some(fcs) = bytes.get(length - 2..length) else { return FrameScan::Begun };
    if x25(&bytes[1..length - 2]) != fcs {
        return FrameScan::Damaged;
    }
    FrameScan::Whole { frame: HdlcFrame { data: &bytes[data_start..length - 2], is_last }, length }
}
