//! Filters and option words, as remote access carries them.

use meterhop_obis::{Obis, Protocol};
use meterhop_wmbus::Address;
use serde::{Deserialize, Serialize};

use super::Device;
use super::meter_data::{read_masked_obis, write_masked_obis};
use crate::DecodeError;
use crate::cursor::Cursor;

/// An item of a list resource.
pub trait Item: Sized {
    fn encode(&self, device: Device) -> Vec<u8>;

    /// Reads items that stand back to back, and refuses any that is out of range.
    fn decode_all(device: Device, bytes: &[u8]) -> Result<Vec<Self>, DecodeError>;

    /// The form within the answer to a Get of the whole list.
    fn encode_listed(&self, device: Device) -> Vec<u8> {
        self.encode(device)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObisFilter {
    bytes: [u8; 6],
    mask: u8,
    /// A mask of the groups it belongs to.
    pub groups: u16,
}

impl ObisFilter {
    pub fn new(obis: Obis, groups: u16) -> ObisFilter {
        ObisFilter { bytes: obis.bytes(), mask: obis.mask(), groups }
    }

    pub fn obis(&self) -> Obis {
        Obis::masked(self.bytes, self.mask)
    }

    pub fn applies_to(&self, event_groups: u16) -> bool {
        self.groups == u16::MAX || event_groups == u16::MAX || self.groups & event_groups != 0
    }

    pub fn decode_compressed(bytes: &[u8]) -> Result<Vec<ObisFilter>, DecodeError> {
        Cursor::list(bytes, "filter list", |cursor| {
            Ok(ObisFilter::new(read_masked_obis(cursor)?, cursor.u16_le()?))
        })
    }
}

impl Item for ObisFilter {
    fn encode(&self, _: Device) -> Vec<u8> {
        [&self.bytes[..], &[self.mask], &self.groups.to_le_bytes()].concat()
    }

    fn decode_all(_: Device, bytes: &[u8]) -> Result<Vec<ObisFilter>, DecodeError> {
        Cursor::list(bytes, "filter", |cursor| {
            let filter =
                ObisFilter { bytes: cursor.array()?, mask: cursor.u8()?, groups: cursor.u16_le()? };
            if filter.mask & 0x03 == 0 {
                Ok(filter)
            } else {
                Err(cursor.error("sets a reserved bit"))
            }
        })
    }

    fn encode_listed(&self, _: Device) -> Vec<u8> {
        [&write_masked_obis(&self.obis())[..], &self.groups.to_le_bytes()].concat()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeviceFilter {
    pub address: [u8; 8],
    /// Bit 7 stands for the first address byte.
    pub mask: u8,
    pub group: u8,
}

impl DeviceFilter {
    pub fn passes(&self, mut address: Address, event_group: u8) -> bool {
        // Some meters set the spare top bit of the manufacturer, which three letters cannot say.
        address.0[1] &= self.address[1] | 0x7F;
        let in_group = self.group == event_group || self.group == u8::MAX || event_group == u8::MAX;
        in_group
            && (0..8).all(|at| self.mask & 0x80 >> at == 0 || self.address[at] == address.0[at])
    }
}

impl Item for DeviceFilter {
    fn encode(&self, _: Device) -> Vec<u8> {
        [&self.address[..], &[self.mask, self.group]].concat()
    }

    fn decode_all(_: Device, bytes: &[u8]) -> Result<Vec<DeviceFilter>, DecodeError> {
        Cursor::list(bytes, "filter", |cursor| {
            Ok(DeviceFilter { address: cursor.array()?, mask: cursor.u8()?, group: cursor.u8()? })
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReaderConfig {
    pub options: u32,
    /// `None` detects it.
    pub protocol: Option<Protocol>,
    /// One of [`ReaderConfig::RATES`].
    pub baud: u32,
}

impl ReaderConfig {
    pub const BATTERY_MODE: u32 = 1 << 0;
    pub const METER_ID_FIELD: u32 = 1 << 1;
    pub const STATUS_FIELD: u32 = 1 << 2;
    pub const TIME_FIELD: u32 = 1 << 3;
    pub const OMIT_UNITS: u32 = 1 << 4;
    pub const IEC_NUMBERS: u32 = 1 << 5;
    pub const WAKE_UP: u32 = 1 << 6;
    pub const UNCONFIRMED: u32 = 1 << 7;
    /// The words for the option bits.
    pub const OPTIONS: [(&str, u32); 8] = [
        ("battery_mode", Self::BATTERY_MODE),
        ("meter_id_field", Self::METER_ID_FIELD),
        ("status_field", Self::STATUS_FIELD),
        ("time_field", Self::TIME_FIELD),
        ("omit_units", Self::OMIT_UNITS),
        ("iec_numbers", Self::IEC_NUMBERS),
        ("wake_up", Self::WAKE_UP),
        ("unconfirmed", Self::UNCONFIRMED),
    ];
    /// In the order of their codes.
    pub const RATES: [u32; 10] = [300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115_200];

    pub fn has(&self, option: u32) -> bool {
        self.options & option != 0
    }

    /// The code of a protocol, here and in the info byte of meter data.
    pub fn protocol_code(protocol: Option<Protocol>) -> u8 {
        match protocol {
            None => 0,
            Some(Protocol::IecA) => 1,
            Some(Protocol::IecB) => 2,
            Some(Protocol::IecC) => 3,
            Some(Protocol::IecD) => 4,
            Some(Protocol::Sml) => 6,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let rate = Self::RATES.iter().position(|rate| *rate >= self.baud).unwrap_or(9) as u8;
        [&self.options.to_le_bytes()[..], &[Self::protocol_code(self.protocol), rate]].concat()
    }

    /// Also returns what follows: in a Get response, the paired meter's id.
    pub fn decode(bytes: &[u8]) -> Result<(ReaderConfig, &[u8]), DecodeError> {
        Cursor::whole(bytes, "reader configuration", |cursor| {
            let (options, [code, rate]) = (cursor.u32_le()?, cursor.array()?);
            let mut protocols = Protocol::CHOICES.into_iter().map(|(_, protocol)| protocol);
            let protocol = protocols.find(|protocol| Self::protocol_code(*protocol) == code);
            match (options, protocol, Self::RATES.get(usize::from(rate))) {
                (0..=0xFF, Some(protocol), Some(&baud)) => {
                    Ok((ReaderConfig { options, protocol, baud }, cursor.rest()))
                }
                _ => Err(cursor.error("has a reserved option, protocol or baud rate")),
            }
        })
    }
}

/// The extender's option bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extras(pub u32);

impl Extras {
    pub const DUPLICATE_FILTER: u32 = 1 << 0;
    pub const DUPLICATE_CRC: u32 = 1 << 1;
    pub const STATUS_LED: u32 = 1 << 4;
    pub const RSSI: u32 = 1 << 5;
    /// The words for the option bits.
    pub const OPTIONS: [(&str, u32); 4] = [
        ("duplicate_filter", Self::DUPLICATE_FILTER),
        ("duplicate_crc", Self::DUPLICATE_CRC),
        ("status_led", Self::STATUS_LED),
        ("rssi", Self::RSSI),
    ];

    pub fn has(self, option: u32) -> bool {
        self.0 & option != 0
    }

    pub fn decode(bytes: &[u8]) -> Result<Extras, DecodeError> {
        Cursor::whole(bytes, "extras word", |cursor| {
            let bits = cursor.u32_le()?;
            let reserved = Self::OPTIONS.iter().fold(bits, |rest, (_, bit)| rest & !bit);
            if reserved == 0 { Ok(Extras(bits)) } else { Err(cursor.error("sets a reserved bit")) }
        })
    }
}
