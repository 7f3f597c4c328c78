//! Readings as meter-data messages.

use meterhop_obis::{Group, Protocol, Reading, Record, Unit, Value};
use meterhop_protocol::imst::{Field, ReadResult, ReaderConfig};

use crate::{Message, Wire, imst};

/// Message kinds. They are stored, so their numbers are fixed.
pub(super) const READING: u8 = 2;
pub(super) const SPLIT_READING: u8 = 3;
pub(super) const FAILED_READING: u8 = 4;

/// The most that a frame takes at the highest data rates.
const LARGEST_FRAME: usize = 242;
/// A longer scan goes as several messages, so that a back end need not buffer without end.
const LARGEST_MESSAGE: usize = 16 * 1024;

fn info(reading: &Reading, firmware: (u8, u8)) -> u8 {
    let has_energy = |c: u8| {
        let codes = reading.records.iter().filter_map(|record| record.obis);
        u8::from(
            codes
                .into_iter()
                .any(|obis| obis.get(Group::C) == Some(c) && obis.get(Group::D) == Some(8)),
        )
    };
    let protocol = match reading.protocol {
        protocol if firmware >= (1, 2) => ReaderConfig::protocol_code(Some(protocol)),
        Protocol::Sml => 1,
        _ => 2,
    };
    protocol << 2 | has_energy(2) << 1 | has_energy(1)
}

/// The fields before the objects. A failure has its status field whatever the option says.
pub(super) fn head(
    reading: Option<&Reading>,
    result: ReadResult,
    reader: ReaderConfig,
    firmware: (u8, u8),
) -> Vec<u8> {
    let status =
        Field::Status { info: reading.map_or(0, |r| info(r, firmware)), result: result as u8 };
    let id = reading.and_then(|reading| reading.meter_id.clone());
    let fields = [
        Some(status).filter(|_| reader.has(ReaderConfig::STATUS_FIELD) || result != ReadResult::Ok),
        Some(Field::Time(0)).filter(|_| reader.has(ReaderConfig::TIME_FIELD)),
        id.map(|id| Field::MeterId(id.0)).filter(|_| reader.has(ReaderConfig::METER_ID_FIELD)),
    ];
    fields.iter().flatten().filter_map(Field::encode).flatten().collect()
}

fn field(record: &Record, reader: ReaderConfig) -> Option<Field> {
    let obis = record.obis?;
    let number = || {
        let Value::Number(value) = record.value else { return None };
        let (unit, power) = record.unit.as_ref().map_or(Some((Unit::NONE, 0)), Unit::base)?;
        let unit = Some(unit).filter(|_| !reader.has(ReaderConfig::OMIT_UNITS));
        Some(Field::Number { obis, unit, value: value.shifted(power)?, width: Field::USUAL_WIDTH })
    };
    let Some(written) = &record.written else {
        return match &record.value {
            Value::Number(_) => number(),
            Value::Bytes(bytes) => Some(Field::Raw { obis, bytes: bytes.clone() }),
            Value::Text(text) => Some(Field::Raw { obis, bytes: text.clone().into_bytes() }),
        };
    };
    let converts = reader.has(ReaderConfig::IEC_NUMBERS) && written.brackets.len() == 1;
    number().filter(|_| converts).or_else(|| {
        let mut text = written.brackets.join("&");
        // A unit that came from the configuration travels as the meter's own would.
        if let Some(unit) =
            record.unit.as_ref().map(Unit::symbol).filter(|unit| !text.contains(&**unit))
        {
            text = format!("{}*{unit}", text.trim_end_matches('*'));
        }
        Some(Field::Raw { obis, bytes: text.chars().map(|c| c as u8).collect() })
    })
}

/// The encoded objects, in runs that each fit a message.
pub(super) fn objects(records: &[Record], reader: ReaderConfig) -> Vec<Vec<u8>> {
    let mut runs: Vec<Vec<u8>> = Vec::new();
    for record in records {
        match (field(record, reader).and_then(|field| field.encode()), runs.last_mut()) {
            (None, _) => tracing::warn!(
                "left out {:?}: it has no OBIS code, or is too long for a field",
                record.code()
            ),
            (Some(object), Some(run)) if run.len() + object.len() <= LARGEST_MESSAGE => {
                run.extend(object)
            }
            (Some(object), _) => runs.push(object),
        }
    }
    runs
}

/// A late reading always says when it was taken, so that it cannot pass for a current one.
pub(super) fn render(message: &Message, unix: u32, is_late: bool) -> Wire {
    let is_reading = matches!(message.kind, READING | SPLIT_READING | FAILED_READING);
    let Some(mut fields) = is_reading.then(|| Field::decode_all(&message.body).ok()).flatten()
    else {
        return imst::render(message, unix);
    };
    match fields.iter_mut().find(|field| matches!(field, Field::Time(_))) {
        Some(field) => *field = Field::Time(unix),
        None => fields.extend(is_late.then_some(Field::Time(unix))),
    }
    fields.retain(|field| *field != Field::Time(0));
    let encode =
        |fields: &[Field]| fields.iter().filter_map(Field::encode).collect::<Vec<Vec<u8>>>();
    if message.kind == SPLIT_READING {
        let is_object = |field: &Field| matches!(field, Field::Number { .. } | Field::Raw { .. });
        let (objects, head): (Vec<Field>, Vec<Field>) = fields.iter().cloned().partition(is_object);
        let (objects, head) = (encode(&objects), encode(&head).concat());
        // Judged with the time field, so that becoming late does not change the way it is cut.
        let longest_head =
            head.len() + if fields.iter().any(|f| matches!(f, Field::Time(_))) { 0 } else { 6 };
        if objects.iter().all(|object| longest_head + object.len() <= LARGEST_FRAME) {
            return Wire::Split { port: message.port, head, objects };
        }
    }
    Wire::Segmented { port: message.port, bytes: encode(&fields).concat(), may_be_plain: true }
}
