//! The electricity meter's own import and export, among its registers.

use meterhop_obis::Obis;

/// Energy without a direction, which stands for import on a meter that has nothing else.
pub(crate) const ABSOLUTE: u8 = 15;

/// 0 for a register of import and 1 for one of export, tariffs included.
pub(crate) fn direction_of(code: Obis) -> Option<usize> {
    match code.groups() {
        [None | Some(1), None | Some(0 | 1), Some(1 | ABSOLUTE), Some(8), ..] => Some(0),
        [None | Some(1), None | Some(0 | 1), Some(2), Some(8), ..] => Some(1),
        _ => None,
    }
}
