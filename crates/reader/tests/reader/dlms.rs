//! Builds DLMS messages, for the tests of each layer.

use meterhop_sim::telegrams::{hdlc_frame, mbus_frame, p1_telegram};

pub const TIME: [u8; 12] = [0x07, 0xEB, 1, 1, 5, 12, 0, 0, 0xFF, 0x80, 0, 0];
pub const LLC: [u8; 3] = [0xE6, 0xE7, 0x00];

pub fn octets(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&[0x09, bytes.as_ref().len() as u8], bytes.as_ref()].concat()
}

pub fn code(text: &str) -> Vec<u8> {
    let long = if text.contains(':') { format!("{text}*255") } else { format!("1-0:{text}*255") };
    octets(long.parse::<meterhop_obis::Obis>().unwrap().bytes())
}

pub fn long(number: u32) -> Vec<u8> {
    [&[0x06], &number.to_be_bytes()[..]].concat()
}

pub fn word(number: u16) -> Vec<u8> {
    [&[0x12], &number.to_be_bytes()[..]].concat()
}

pub fn wide(number: u64) -> Vec<u8> {
    [&[0x15], &number.to_be_bytes()[..]].concat()
}

pub fn scale(scaler: i8, unit: u8) -> Vec<u8> {
    vec![0x02, 0x02, 0x0F, scaler.cast_unsigned(), 0x16, unit]
}

pub fn structure(members: &[Vec<u8>]) -> Vec<u8> {
    [vec![0x02, members.len() as u8], members.concat()].concat()
}

/// A dated notification of one structure.
pub fn list(members: &[Vec<u8>]) -> Vec<u8> {
    [&[0x0F, 0, 0, 0, 1, 12], &TIME[..], &structure(members)].concat()
}

/// Over 400 bytes, as real lists are.
pub fn long_list() -> Vec<u8> {
    let register =
        |tariff: u32| [code(&format!("1.8.{tariff}")), long(1000 + tariff), scale(0, 30)];
    list(&(0..22).flat_map(register).collect::<Vec<_>>())
}

pub fn long_p1() -> Vec<u8> {
    let lines: String =
        (0..22).map(|tariff| format!("1-0:1.8.{tariff}(000012.{tariff:03}*kWh)\r\n")).collect();
    p1_telegram(&format!("/SIM5x\r\n\r\n{lines}!"))
}

pub fn in_hdlc(message: &[u8]) -> Vec<u8> {
    in_segments(message, 2000).concat()
}

fn parts(bytes: &[u8], size: usize, frame: impl Fn(usize, bool, &[u8]) -> Vec<u8>) -> Vec<Vec<u8>> {
    let last = (bytes.len() - 1) / size;
    bytes.chunks(size).enumerate().map(|(index, part)| frame(index, index == last, part)).collect()
}

pub fn in_segments(message: &[u8], size: usize) -> Vec<Vec<u8>> {
    parts(&[&LLC, message].concat(), size, |_, is_last, part| hdlc_frame(part, is_last))
}

pub fn in_blocks(message: &[u8], size: usize) -> Vec<Vec<u8>> {
    parts(message, size, |index, is_last, part| {
        let header =
            [0xE0, 0x40 | u8::from(is_last) << 7, 0, index as u8 + 1, 0, 0, part.len() as u8];
        hdlc_frame(&[if index == 0 { &LLC[..] } else { &[] }, &header, part].concat(), true)
    })
}

pub fn in_mbus(message: &[u8], size: usize) -> Vec<Vec<u8>> {
    parts(message, size, |index, is_last, part| {
        mbus_frame(
            &[&[0x53, 0xFF, index as u8 | u8::from(is_last) << 4, 0x01, 0x67], part].concat(),
        )
    })
}
