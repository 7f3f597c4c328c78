//! Any meter's reading as the body of a Meter Reading Message. `None` means that a register
//! cannot be given truthfully.

use meterhop_obis::{Decimal, Reading, Unit, Value};
use meterhop_protocol::holley::{Body, registers_of};

const METROLOGICAL_FAULT: u32 = 1 << 17;

/// `C.8.E` in Wh. The outer `None` is a direction that the meter does not count; the inner one a
/// register that is there but unusable, as when its unit is missing.
fn register(reading: &Reading, c: u8, e: u8) -> Option<Option<Decimal>> {
    let has_tariffs = (1..=9).any(|tariff| reading.find(c, 8, tariff).is_some());
    if !has_tariffs && reading.find(c, 8, 0).is_none() {
        return None;
    }
    let wh = match reading.find(c, 8, e) {
        Some(record) => record.value_in(Unit::WATT_HOUR),
        None if e == 0 || e == 1 && !has_tariffs => reading.energy(c),
        None => Some(Decimal::new(0, 0)),
    };
    Some(wh.filter(|wh| wh.mantissa >= 0))
}

/// Whole kWh, cut off, and rolling over like a counter.
pub(super) fn registers(reading: &Reading, qualifier: u8) -> Option<Body> {
    let kwh =
        |(c, e): &(u8, u8)| Some((register(reading, *c, *e)??.count_of(3)? % (1 << 24)) as u32);
    Some(Body::Registers {
        qualifier,
        kwh: registers_of(qualifier)?.iter().map(kwh).collect::<Option<_>>()?,
    })
}

/// The meter's FNN status word. Older meters' words mean other things, so they give 0.
fn status_word(reading: &Reading) -> u32 {
    let own_register = || match &reading.find(96, 5, 0)?.value {
        Value::Number(word) => u64::try_from(word.mantissa).ok(),
        Value::Text(digits) => u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 8),
        Value::Bytes(_) => None,
    };
    let word =
        reading.status_word().or_else(own_register).and_then(|word| u32::try_from(word).ok());
    word.filter(|word| word & 0xFF == 0x04).unwrap_or(0)
}

pub(super) fn has_fault(reading: &Reading) -> bool {
    status_word(reading) & METROLOGICAL_FAULT != 0
}

pub(super) fn record_2(reading: &Reading) -> Option<Body> {
    const POWER_LIMIT: i128 = (1 << 23) - 1;
    register(reading, 1, 0).or_else(|| register(reading, 2, 0))??;
    let mut energy = [0; 6];
    for (index, slot) in (0..).zip(&mut energy) {
        if let Some(wh) = register(reading, index / 3 + 1, index % 3) {
            *slot = u64::try_from(wh?.count_of(-1)?).ok().filter(|tenths| *tenths < 1 << 40)?;
        }
    }
    let power = [0, 1, 2, 3].map(|phase| {
        let tenths = reading.power(phase).and_then(|watts| watts.count_of(-1)).unwrap_or(0);
        tenths.clamp(-POWER_LIMIT - 1, POWER_LIMIT) as i32
    });
    let second_index = reading.second_index.unwrap_or(0);
    Some(Body::Record2 { energy, power, status_word: status_word(reading), second_index })
}

/// The hex digits of a text register, as bytes, if there are exactly enough.
fn packed<const N: usize>(reading: &Reading, [c, d, e]: [u8; 3]) -> [u8; N] {
    let text = match reading.find(c, d, e).map(|record| &record.value) {
        Some(Value::Bytes(bytes)) => String::from_utf8_lossy(bytes).into_owned(),
        Some(Value::Text(text)) => text.clone(),
        _ => String::new(),
    };
    hex::decode(text.replace('.', ""))
        .ok()
        .and_then(|bytes| bytes.try_into().ok())
        .unwrap_or([0; N])
}

pub(super) fn record_1(reading: &Reading) -> Option<Body> {
    // A longer number keeps its end, where the serial number is.
    let id = format!("{:14}", reading.meter_id.as_ref()?.to_string());
    let version = [
        env!("CARGO_PKG_VERSION_MAJOR"),
        env!("CARGO_PKG_VERSION_MINOR"),
        env!("CARGO_PKG_VERSION_PATCH"),
    ];
    let [major, minor, patch] = version.map(|part| part.parse().unwrap_or(0));
    Some(Body::Record1 {
        number: *id.as_bytes().last_chunk()?,
        firmware: packed(reading, [0, 2, 0]),
        checksum: packed(reading, [96, 90, 2]),
        adapter: [0, major, minor, patch],
        module: [major, minor],
    })
}
