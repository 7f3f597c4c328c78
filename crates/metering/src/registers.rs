//! What a register's code says of it.

use meterhop_obis::{Group, Obis};

/// Group C of energy without a direction, which stands for import on a meter that has no other.
pub(crate) const ABSOLUTE: u8 = 15;

/// 0 for a register of the meter's own import and 1 for one of its export, tariffs included.
pub(crate) fn direction_of(code: Obis) -> Option<usize> {
    match code.groups() {
        [None | Some(1), None | Some(0 | 1), Some(1 | ABSOLUTE), Some(8), ..] => Some(0),
        [None | Some(1), None | Some(0 | 1), Some(2), Some(8), ..] => Some(1),
        _ => None,
    }
}

/// The channel of a P1 sub-meter's register.
pub fn channel_of(code: Obis) -> Option<u8> {
    let is_sub_meter = (code.get(Group::A), code.get(Group::C)) == (Some(0), Some(24));
    code.get(Group::B).filter(|_| is_sub_meter)
}
