//! Integers as LEB128, and bytes with their length before them.

pub(super) fn put_integer(bytes: &mut Vec<u8>, mut integer: u128) {
    while integer >= 0x80 {
        bytes.push(integer as u8 | 0x80);
        integer >>= 7;
    }
    bytes.push(integer as u8);
}

pub(super) fn put_bytes(bytes: &mut Vec<u8>, more: &[u8]) {
    put_integer(bytes, more.len() as u128);
    bytes.extend(more);
}

pub(super) struct Fillings<'a>(pub(super) &'a [u8]);

impl<'a> Fillings<'a> {
    pub(super) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(super) fn integer(&mut self) -> Option<u128> {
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

    pub(super) fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = usize::try_from(self.integer()?).ok()?;
        self.0.split_off(..length)
    }

    pub(super) fn text(&mut self) -> Option<String> {
        String::from_utf8(self.bytes()?.to_vec()).ok()
    }
}
