//! An SML frame field by field. sml-rs tells no offsets, so they come from the type-length fields
//! as `repair` reads them, and the values from the readout.

use meterhop_obis::{Decimal, MeterId, Obis, Readout, Record, Unit, Value, printable};

use super::frame::{CrcKind, ESCAPE, LIST_ENTRY, RawFrame, SEQUENCE};
use super::repair::{header_length, type_length_field};
use crate::StatusWord;
use crate::field::{Exhibit, Walk, named, value_of};

const DEEPEST: u8 = 10;

/// The kinds of list whose members have names (BSI TR-03109-1, Anlage IV, Teil b).
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Message,
    Body,
    Open,
    Close,
    List,
    Entries,
    Entry,
    Time,
    Other,
}

impl Shape {
    /// The name and the shape of its member. `tag` is the message's.
    fn member(self, index: usize, tag: i128) -> (&'static str, Shape) {
        let names: &[&str] = match self {
            Shape::Message => {
                &["transactionId", "groupNo", "abortOnError", "messageBody", "crc16", "endOfSmlMsg"]
            }
            Shape::Body if index == 0 => &["tag"],
            Shape::Body => {
                return match tag {
                    0x101 => ("OpenResponse", Shape::Open),
                    0x201 => ("CloseResponse", Shape::Close),
                    0x701 => ("GetListResponse", Shape::List),
                    _ => ("content", Shape::Other),
                };
            }
            Shape::Open => {
                &["codepage", "clientId", "reqFileId", "serverId", "refTime", "smlVersion"]
            }
            Shape::Close => &["globalSignature"],
            Shape::List => &[
                "clientId",
                "serverId",
                "listName",
                "actSensorTime",
                "valList",
                "listSignature",
                "actGatewayTime",
            ],
            Shape::Entries => return ("valListEntry", Shape::Entry),
            Shape::Entry => {
                &["objName", "status", "valTime", "unit", "scaler", "value", "valueSignature"]
            }
            Shape::Time => &["kind of time", "seconds"],
            Shape::Other => &[],
        };
        let name = names.get(index).copied().unwrap_or("element");
        let shape = match name {
            "messageBody" => Shape::Body,
            "valList" => Shape::Entries,
            _ if name.ends_with("Time") => Shape::Time,
            _ => Shape::Other,
        };
        (name, shape)
    }
}

/// What earlier elements mean for later ones.
#[derive(Default)]
struct Context<'a> {
    crc: CrcKind,
    message: &'a [u8],
    message_at: usize,
    tag: i128,
    obis: Option<Obis>,
    unit: Option<Unit>,
    scaler: i8,
    /// Those of the readout that are still to come.
    records: &'a [Record],
    /// The codes of the powers whose sign only the status word tells.
    unsigned: Vec<Option<Obis>>,
}

/// False where it cannot be parsed.
fn element<'a>(walk: &mut Walk<'a>, name: &str, shape: Shape, context: &mut Context<'a>) -> bool {
    let bytes = walk.rest();
    if name == "endOfSmlMsg" && bytes.first() == Some(&0) {
        walk.field(1, name, "");
        return true;
    }
    let parsed = type_length_field(bytes).filter(|_| walk.depth < DEEPEST);
    let Some((length, members)) = parsed else { return false };
    if bytes[0] & 0x70 != 0x70 {
        leaf(walk, &bytes[..length], name, shape, context);
        return true;
    }
    match shape {
        Shape::Message => (context.message, context.message_at) = (bytes, walk.at()),
        Shape::Entry => (context.obis, context.unit, context.scaler) = (None, None, 0),
        _ => {}
    }
    walk.field(length, name, format!("list of {members}"));
    walk.depth += 1;
    let is_whole = (0..members).all(|index| {
        let (name, shape) = shape.member(index, context.tag);
        element(walk, name, shape, context)
    });
    walk.depth -= 1;
    is_whole
}

fn leaf(walk: &mut Walk<'_>, bytes: &[u8], name: &str, shape: Shape, context: &mut Context<'_>) {
    let data = &bytes[header_length(bytes).unwrap_or(1)..];
    let sign = -i128::from(bytes[0] & 0x70 == 0x50 && data.first() >= Some(&0x80));
    let is_number = matches!(bytes[0] & 0x70, 0x40 | 0x50 | 0x60) && data.len() <= 8;
    let number =
        is_number.then(|| data.iter().fold(sign, |sum, byte| sum << 8 | i128::from(*byte)));
    let meaning = match (name, number) {
        ("value", _) => return value(walk, bytes.len(), data, number, context),
        ("crc16", Some(_)) => return message_crc(walk, bytes.len(), data, context),
        _ if data.is_empty() => "absent".to_owned(),
        ("objName" | "listName", _) if data.len() == 6 => {
            let obis = data.try_into().ok().map(Obis::new);
            context.obis = obis;
            named(&obis.map(|obis| obis.to_string()).unwrap_or_default(), obis)
        }
        ("serverId", _) => MeterId(data.to_vec()).to_string(),
        ("tag" | "status", Some(word)) => {
            context.tag = if name == "tag" { word } else { context.tag };
            format!("{word:04X}")
        }
        ("unit", Some(code)) => {
            context.unit =
                Some(code as u8).filter(|c| !matches!(*c, 0 | Unit::NONE)).map(Unit::Dlms);
            context.unit.as_ref().map_or("none".into(), Unit::symbol).into_owned()
        }
        ("scaler", Some(power)) => {
            context.scaler = power as i8;
            format!("times 10^{power}")
        }
        ("kind of time", Some(1)) => "seconds index".to_owned(),
        ("kind of time", Some(2)) => "time stamp".to_owned(),
        ("kind of time", Some(3)) => "local time stamp".to_owned(),
        (_, Some(number)) => number.to_string(),
        (_, None) => printable(data).unwrap_or_default().to_owned(),
    };
    let status = number.filter(|_| name == "status").map(|word| StatusWord::of_sml(word as u64));
    let is_stamp = name == "kind of time" && matches!(number, Some(2 | 3));
    walk.field(bytes.len(), name, meaning)
        .with_status(status)
        .quirk_if(is_stamp, "it is read as a seconds index")
        .quirk_if(
            shape == Shape::Time && number.is_some(),
            "the time lacks its list, as at Holley",
        );
}

fn value(
    walk: &mut Walk<'_>,
    length: usize,
    data: &[u8],
    number: Option<i128>,
    context: &mut Context<'_>,
) {
    let sent = number.map(|number| Value::Number(Decimal::new(number, context.scaler)));
    let sent = sent.unwrap_or_else(|| Value::Bytes(data.to_vec()));
    let Some(obis) = context.obis else {
        walk.field(length, "value", sent.to_string());
        return;
    };
    let own = Record::new(obis, sent, context.unit.clone());
    let place = context.records.iter().position(|record| record.obis == own.obis);
    let read = place.and_then(|place| context.records.split_off(..=place)?.last()).unwrap_or(&own);
    let meaning = match number {
        Some(number) if context.scaler != 0 => format!("{number}, which is {}", value_of(read)),
        None if data.is_empty() => "absent".to_owned(),
        None if data.len() == 10 => MeterId(data.to_vec()).to_string(),
        _ => value_of(read),
    };
    walk.field(length, "value", meaning)
        .with_status(StatusWord::of_record(&own))
        .quirk_if(
            context.unsigned.contains(&own.obis),
            "it has no sign, and the status word says export",
        )
        .quirk_if(read.value != own.value, "DZG marks this power as signed, so 65536 was added")
        .quirk_if(
            number.is_some() && !data.len().is_power_of_two(),
            "its width is no power of two",
        );
}

fn message_crc(walk: &mut Walk<'_>, length: usize, data: &[u8], context: &Context<'_>) {
    let covered = context.message.get(..walk.at() - context.message_at).unwrap_or_default();
    let sent = data.iter().fold(0u16, |sum, byte| sum << 8 | u16::from(*byte));
    let [own, kermit] =
        [context.crc, CrcKind::Kermit].map(|crc| u16::from_be_bytes(crc.of(covered)));
    let computed = if sent == kermit { kermit } else { own };
    walk.field(length, "crc16", format!("sent {sent:04X}, computed {computed:04X}"))
        .fail_if(sent != computed, "they differ, so the damage is in this message");
}

fn messages(payload: &[u8], crc: CrcKind, readout: Option<&Readout>) -> Exhibit {
    let records = readout.map_or(&[][..], |readout| &readout.records);
    let signed = readout.map(|readout| readout.with_net_power().records).unwrap_or_default();
    let differing = records.iter().zip(signed).filter(|(sent, signed)| sent.value != signed.value);
    let unsigned = differing.map(|(sent, _)| sent.obis).collect();
    let mut context = Context { crc, records, unsigned, ..Context::default() };
    let mut walk = Walk::new(payload, 0);
    while let [first, ..] = walk.rest() {
        if *first == 0 {
            let zeros = walk.rest().iter().take_while(|byte| **byte == 0).count();
            walk.field(zeros, "padding", "");
        } else if *first != 0x76 || !element(&mut walk, "SML_Message", Shape::Message, &mut context)
        {
            // Up to the next entry or message that can be found.
            let is_start = |bytes: &[u8]| bytes == LIST_ENTRY || bytes[..2] == [0, 0x76];
            let skipped = walk.rest().windows(4).skip(1).position(is_start);
            let Some(skipped) = skipped else {
                walk.fail("no element of SML starts here, or it is cut off");
                break;
            };
            walk.field(skipped + 1, "rest", "").fail_if(true, "no element of SML starts here");
            while fragment(&mut walk) {}
        }
    }
    walk.into_layer("its messages, without the doubled escapes")
}

/// An entry of a list, outside of its message.
pub(super) fn fragment(walk: &mut Walk<'_>) -> bool {
    walk.rest().starts_with(&LIST_ENTRY) && {
        element(walk, "valListEntry", Shape::Entry, &mut Context::default());
        true
    }
}

pub(super) fn frame(raw: &RawFrame<'_>, readout: Option<&Readout>) -> [Exhibit; 2] {
    let mut walk = Walk::new(raw.bytes, raw.offset);
    walk.field(SEQUENCE, "start", "escape, and version 1");
    let length = walk.rest().len().saturating_sub(if raw.has_end { SEQUENCE } else { 0 });
    walk.content(length, "messages", "see below")
        .quirk_if(!raw.doubled.is_empty(), "an escape within the data is sent twice");
    let mut crc = CrcKind::X25;
    if let Some((covered, sent)) = raw.bytes.split_last_chunk::<2>().filter(|_| raw.has_end) {
        crc = if CrcKind::Kermit.of(covered) == *sent { CrcKind::Kermit } else { crc };
        walk.field(ESCAPE.len() + 1, "end", "escape, and 1A");
        let padding = walk.rest().first().copied().unwrap_or_default();
        walk.field(1, "padding", format!("{padding} bytes of the data are padding"))
            .quirk_if(padding > 3, "the most is three, but some DZG meters send four");
        walk.checksum("CRC", &crc.of(covered))
            .quirk_if(crc == CrcKind::Kermit, "it is CRC-16/KERMIT in place of X-25, as at Holley");
    } else {
        walk.fail("the end sequence is missing");
    }
    let payload = raw.unescaped(SEQUENCE + length);
    [walk.into_exhibit(), messages(payload.get(SEQUENCE..).unwrap_or_default(), crc, readout)]
}
