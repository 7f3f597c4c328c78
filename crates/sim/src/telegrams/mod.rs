//! Builds the telegrams of invented meters.

mod amis;
mod dlms;
mod household;
pub(crate) mod profile;
mod tic;

use std::time::Duration;

use crc::{CRC_16_ARC, CRC_16_IBM_SDLC, CRC_16_KERMIT, Crc};

pub use amis::{amis_frame, household_amis, mbus_frame};
pub use dlms::{METER_AUTH_KEY, METER_KEY, Seal, hdlc_frame, household_dlms, household_list};
use household::household;
#[doc(hidden)]
pub use profile::{profile_lines, profile_watts};
pub use tic::{household_tic, tic_frame};

/// The server id of `1SIM0012345678`.
const SERVER_ID: [u8; 10] = [0x0A, 0x01, b'S', b'I', b'M', 0x00, 0x00, 0xBC, 0x61, 0x4E];
/// The status word of a meter whose house imports.
pub const IMPORTING: u32 = 0x001C_0104;

/// One line of an SML list.
#[derive(Clone, Debug)]
#[doc(alias = "SML_ListEntry")]
pub struct SmlEntry {
    /// Groups A to F.
    pub obis: [u8; 6],
    /// The status word.
    pub status: Option<u32>,
    /// A DLMS unit code.
    pub unit: u8,
    /// The power of ten.
    pub scaler: i8,
    /// With its type-length byte, so that a test can choose any encoding.
    pub value: Vec<u8>,
}

impl SmlEntry {
    /// `1-0:c.d.e*255` as a signed 64-bit number.
    pub fn number([c, d, e]: [u8; 3], unit: u8, scaler: i8, mantissa: i64) -> SmlEntry {
        let value = [&[0x59], &mantissa.to_be_bytes()[..]].concat();
        SmlEntry { obis: [1, 0, c, d, e, 255], status: None, unit, scaler, value }
    }

    fn encode(&self) -> Vec<u8> {
        let status =
            self.status.map_or(vec![0x01], |word| [&[0x65], &word.to_be_bytes()[..]].concat());
        let middle = [0x01, 0x62, self.unit, 0x52, self.scaler.cast_unsigned()];
        [&[0x77, 0x07], &self.obis[..], &status, &middle, &self.value, &[0x01]].concat()
    }
}

/// One SML frame: an open, a list and a close message.
#[derive(Clone, Debug)]
pub struct SmlFile {
    /// The meter's id.
    pub server_id: Vec<u8>,
    /// The encoded time of the list.
    pub time: Vec<u8>,
    /// The lines of the list.
    pub entries: Vec<SmlEntry>,
    /// Whether its CRCs are those of some Holley meters.
    pub uses_kermit: bool,
    /// Zeros beyond those that the standard asks for.
    pub extra_padding: usize,
}

impl SmlFile {
    /// A well-formed frame of the meter `1SIM0012345678`.
    pub fn new(second_index: u32, entries: Vec<SmlEntry>) -> SmlFile {
        let time = [&[0x72, 0x62, 0x01, 0x65], &second_index.to_be_bytes()[..]].concat();
        SmlFile {
            server_id: SERVER_ID.to_vec(),
            time,
            entries,
            uses_kermit: false,
            extra_padding: 0,
        }
    }

    fn crc(&self, bytes: &[u8]) -> [u8; 2] {
        match self.uses_kermit {
            true => Crc::<u16>::new(&CRC_16_KERMIT).checksum(bytes).to_be_bytes(),
            false => Crc::<u16>::new(&CRC_16_IBM_SDLC).checksum(bytes).to_le_bytes(),
        }
    }

    fn message(&self, tag: u8, body: &[u8]) -> Vec<u8> {
        let covered =
            [&[0x76, 0x02, tag, 0x62, 0x00, 0x62, 0x00, 0x72, 0x63, tag, 0x01], body].concat();
        [&covered[..], &[0x63], &self.crc(&covered), &[0x00]].concat()
    }

    /// The bytes on the line.
    pub fn encode(&self) -> Vec<u8> {
        let id = [&[self.server_id.len() as u8 + 1], &self.server_id[..]].concat();
        let count = [0xF0 | (self.entries.len() >> 4) as u8, self.entries.len() as u8 & 0x0F];
        let entries: Vec<u8> = self.entries.iter().flat_map(SmlEntry::encode).collect();
        let payload = [
            self.message(0x01, &[&[0x76, 0x01, 0x01, 0x02, 0x00], &id[..], &[0x01, 0x01]].concat()),
            self.message(
                0x07,
                &[&[0x77, 0x01], &id[..], &[0x01], &self.time, &count, &entries, &[0x01, 0x01]]
                    .concat(),
            ),
            self.message(0x02, &[0x71, 0x01]),
        ];
        let mut frame: Vec<u8> = sml_rs::transport::encode_streaming(payload.concat()).collect();
        frame.truncate(frame.len() - 2);
        let end = frame.len() - 6;
        frame[end + 5] += self.extra_padding as u8;
        frame.splice(end..end, vec![0; self.extra_padding]);
        frame.extend(self.crc(&frame));
        frame
    }
}

/// The frame of a house that has been running for `elapsed`.
pub fn household_sml(elapsed: Duration) -> Vec<u8> {
    let (import, power) = household(elapsed);
    let entries = vec![
        SmlEntry { status: Some(IMPORTING), ..SmlEntry::number([1, 8, 0], 30, -1, import) },
        SmlEntry::number([2, 8, 0], 30, -1, 9_876_543),
        SmlEntry::number([16, 7, 0], 27, 0, power),
        SmlEntry::number([32, 7, 0], 35, -1, 2290 + power % 25),
        SmlEntry::number([14, 7, 0], 44, -1, 500),
    ];
    SmlFile::new(elapsed.as_secs() as u32, entries).encode()
}

/// The data lines of an IEC readout, up to and including `!` and its line end.
pub fn household_lines(elapsed: Duration) -> String {
    let (import, power) = household(elapsed);
    let kwh = import / 10_000;
    let fraction = import % 10_000;
    format!(
        "C.1.0(12345678)\r\n1.8.0({kwh:06}.{fraction:04}*kWh)\r\n2.8.0(000987.6543*kWh)\r\n16.7.0({power:05}*W)\r\n!\r\n"
    )
}

/// A data message: STX, the lines, ETX and the BCC (IEC 62056-21 §6.3.4, §6.2).
#[doc(alias = "data message")]
pub fn iec_block(lines: &[u8]) -> Vec<u8> {
    [&[0x02], lines, &[0x03, lines.iter().fold(0x03, |bcc, byte| bcc ^ byte)]].concat()
}

/// `text` runs from the slash to the `!`.
pub fn p1_telegram(text: &str) -> Vec<u8> {
    format!("{text}{:04X}\r\n", Crc::<u16>::new(&CRC_16_ARC).checksum(text.as_bytes())).into_bytes()
}

/// A water meter of the maker SIM, from the L field on.
pub fn water_telegram(id: u32, access_number: u8, litres: u32) -> Vec<u8> {
    let header = [0x44, 0x2D, 0x4D];
    let rest = [0x01, 0x07, 0x7A, access_number, 0x00, 0x00, 0x00, 0x04, 0x13];
    let body = [&header[..], &id.to_le_bytes(), &rest, &litres.to_le_bytes()].concat();
    [vec![body.len() as u8], body].concat()
}
