//! The long frame of wired M-Bus (EN 13757-2:2018 §5.7.1), which carries both DLMS and AMIS:
//! `68 L L 68`, C, A and CI fields, data, an 8-bit sum, `16`.

use crate::field::Walk;
use crate::scan::FrameScan;

pub(crate) const START: u8 = 0x68;
pub(crate) const BROADCAST: u8 = 0xFF;
const STOP: u8 = 0x16;
/// With either value of the frame count bit, FCB (EN 13757-2:2018 §5.7.7).
const SND_UD: [u8; 2] = [0x53, 0x73];

pub(crate) struct MbusLongFrame<'a> {
    pub(crate) ci: u8,
    pub(crate) data: &'a [u8],
}

/// The Sagemcom T210-D sends 257 bytes, and the low byte of that.
fn length_of(l_field: u8) -> usize {
    usize::from(l_field) + if l_field < 3 { 256 } else { 0 }
}

fn sum_of(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// A frame sent to `address`.
pub(crate) fn scan(bytes: &[u8], address: u8) -> FrameScan<MbusLongFrame<'_>> {
    let [START, length, repeated, START, control, to, ..] = *bytes else {
        return if bytes.len() < 6 { FrameScan::Maybe } else { FrameScan::No };
    };
    if length != repeated || !SND_UD.contains(&control) || to != address {
        return FrameScan::No;
    }
    let length = length_of(length);
    let Some([body @ .., sum, stop]) = bytes.get(4..length + 6) else { return FrameScan::Begun };
    if *stop != STOP || sum_of(body) != *sum {
        return FrameScan::Damaged;
    }
    FrameScan::Whole { frame: MbusLongFrame { ci: body[2], data: &body[3..] }, length: length + 6 }
}

/// A frame whose header [`scan`] has accepted. `data` explains it from the CI field on.
pub(crate) fn explain<'a>(walk: &mut Walk<'a>, data: impl FnOnce(&mut Walk<'a>)) {
    let [_, l_field, _, _, _, address, ..] = *walk.rest() else { return };
    let length = length_of(l_field);
    walk.field(4, "start, L, L, start", format!("M-Bus long frame of {length} bytes"))
        .quirk_if(length > 255, "the length has overflowed, as at Sagemcom");
    let body = walk.rest().get(..length);
    walk.field(1, "C", "SND_UD");
    walk.field(
        1,
        "A",
        if address == BROADCAST { "to all".to_owned() } else { address.to_string() },
    );
    walk.within(length - 2, data);
    let Some(body) = body else { return walk.fail("the frame is cut off") };
    walk.checksum("checksum", &[sum_of(body)]);
    let is_stop = walk.rest().first() == Some(&STOP);
    walk.field(1, "stop", "").fail_if(!is_stop, "16 belongs here");
}
