//! An APDU field by field: its cipher, and the list within.

use meterhop_obis::{Decimal, Obis, Readout, Record, Unit, Value};

use super::axdr::{self, AxdrCursor, AxdrError, AxdrItem, DESCRIPTOR, NULL_DATA};
use super::cipher::{CipheringHeader, GENERAL_GLO_CIPHERING, TAG_LENGTH};
use super::forms::{PushEntry, PushList, scaler_and_unit};
use super::hdlc::LLC;
use super::notification::{DATA_NOTIFICATION, skip_header};
use super::values::id_of_system_title;
use crate::clock::dlms_time;
use crate::field::{Exhibit, Field, Walk, named, value_of};
use crate::{StatusWord, iec};

/// What the decoder has made of an APDU.
#[derive(Default)]
pub(super) struct Outcome<'a> {
    /// Empty unless it was deciphered to something that parses.
    pub(super) plaintext: &'a [u8],
    pub(super) tag_holds: Option<bool>,
    pub(super) readouts: Vec<&'a Readout>,
}

pub(super) fn apdu(bytes: &[u8], outcome: &Outcome<'_>) -> Vec<Exhibit> {
    let mut walk = Walk::new(bytes, 0);
    if bytes.first() == Some(&GENERAL_GLO_CIPHERING) {
        ciphered(&mut walk, outcome);
    } else {
        notifications(&mut walk, &outcome.readouts);
    }
    let mut exhibits = vec![walk.into_layer("the message of these frames")];
    if !outcome.plaintext.is_empty() {
        let mut walk = Walk::new(outcome.plaintext, 0);
        match outcome.readouts.last().filter(|_| outcome.plaintext[0] == b'/') {
            Some(readout) => iec::explain_plaintext(&mut walk, readout),
            None => notifications(&mut walk, &outcome.readouts),
        }
        exhibits.push(walk.into_layer("decrypted"));
    }
    exhibits
}

fn ciphered(walk: &mut Walk<'_>, outcome: &Outcome<'_>) {
    let mut cursor = AxdrCursor(walk.rest());
    let header = CipheringHeader::parse(&mut cursor);
    let header_length = walk.rest().len() - cursor.0.len();
    walk.field(1, "tag", "general-glo-ciphering");
    let Ok(header) = header else { return walk.fail("no system title and security header follow") };
    let title = id_of_system_title(&header.system_title);
    walk.field(9, "system title", format!("{title}, made by {}", header.maker()));
    walk.field(header_length - 15, "length", (header.length + 5).to_string());
    let [has_tag, is_encrypted] = [header.is_authenticated(), header.is_encrypted()];
    let yes = |is_set: bool| if is_set { "yes" } else { "no" };
    walk.field(1, "security control", format!("suite {}", header.security_control & 0x0F))
        .details = vec![
        format!("bit 4 = {}  authenticated: {}", u8::from(has_tag), yes(has_tag)),
        format!("bit 5 = {}  encrypted: {}", u8::from(is_encrypted), yes(is_encrypted)),
    ];
    walk.field(4, "invocation counter", header.invocation_counter.to_string());
    let length = header.length - if has_tag { TAG_LENGTH } else { 0 };
    let meaning = if outcome.plaintext.is_empty() { "not decrypted" } else { "see below" };
    walk.content(length, if is_encrypted { "ciphertext" } else { "text" }, meaning);
    if has_tag && !walk.rest().is_empty() {
        // A tag that fails may only have been tried with Luxembourg's key.
        let has_failed = outcome.tag_holds == Some(false) && outcome.readouts.is_empty();
        let meaning = match outcome.tag_holds {
            Some(true) => "it holds",
            _ if has_failed => "",
            _ => "not checked; that takes meter_key and meter_auth_key",
        };
        walk.field(TAG_LENGTH, "authentication tag", meaning)
            .fail_if(has_failed, "it does not hold");
    }
}

/// A batch has several.
fn notifications(walk: &mut Walk<'_>, mut readouts: &[&Readout]) {
    while notification(walk, &mut readouts) && !walk.rest().is_empty() {
        if walk.rest().starts_with(&LLC) {
            walk.field(LLC.len(), "LLC", "");
        }
    }
}

fn time_text(bytes: &[u8]) -> Option<String> {
    Some(dlms_time(bytes)?.to_string())
}

/// False where it cannot be parsed.
fn notification(walk: &mut Walk<'_>, readouts: &mut &[&Readout]) -> bool {
    let mut cursor = AxdrCursor(walk.rest());
    let mut items = Vec::new();
    let parsed = skip_header(&mut cursor).and_then(|time| {
        walk.field(1, "tag", "data-notification");
        walk.field(4, "invoke id", "");
        let length = walk.rest().len() - cursor.0.len();
        walk.field(length, "date-time", time_text(time).unwrap_or("none".to_owned()))
            .quirk_if(length > time.len() + 1, "it is tagged as a string, as at Kaifa");
        axdr::parse(&mut cursor, &mut items)
    });
    list(walk, &items, parsed.is_ok(), readouts);
    match parsed {
        Ok(()) => return true,
        Err(AxdrError::Short) => walk.fail("the message ends too soon"),
        Err(_) if walk.at() == 0 && walk.rest()[0] != DATA_NOTIFICATION => {
            walk.fail("this is no data-notification");
        }
        Err(AxdrError::Invalid) => walk.fail("no known type of data starts here"),
    }
    false
}

/// A list alone, as a program has taken it out of its message.
pub(super) fn stripped(bytes: &[u8], offset: usize, readout: Option<&Readout>) -> Exhibit {
    let (mut walk, mut items) = (Walk::new(bytes, offset), Vec::new());
    let is_whole = axdr::parse(&mut AxdrCursor(bytes), &mut items).is_ok();
    list(&mut walk, &items, is_whole, &mut readout.as_slice());
    if let Some(first) = walk.fields.first_mut() {
        first.quirk_if(true, "the list has lost its frame, so no checksum guards it");
    }
    if !is_whole {
        walk.fail("the list is not whole");
    }
    walk.into_exhibit()
}

fn list(walk: &mut Walk<'_>, items: &[AxdrItem<'_>], is_whole: bool, readouts: &mut &[&Readout]) {
    // The members of a list that broke off are not counted, so only the flat form can be told.
    let entries =
        if is_whole { PushList::of(items) } else { PushList::with_codes_between(items) }.entries;
    let place = readouts.iter().position(|readout| readout.records.len() == entries.len());
    let readout = place.and_then(|place| readouts.split_off(..=place)?.last());
    let outer = walk.depth;
    // How many members each open list still lacks.
    let mut open: Vec<usize> = Vec::new();
    for (index, item) in items.iter().enumerate() {
        while open.pop_if(|left| *left == 0).is_some() {}
        walk.depth = outer + open.len() as u8;
        open.last_mut().into_iter().for_each(|left| *left -= 1);
        if item.is_container() {
            let mut cursor = AxdrCursor(&walk.rest()[1..]);
            let count = cursor.length().unwrap_or_default();
            walk.field(walk.rest().len() - cursor.0.len(), item.type_name(), format!("of {count}"));
            open.push(count);
            continue;
        }
        let scale = |back: usize| scaler_and_unit(&items[index.checked_sub(back)?..]);
        let meaning = match (scale(1), scale(2)) {
            (Some(scale), _) => format!("scaler: times 10^{}", scale.exponent),
            (_, Some(scale)) if scale.unit == Unit::NONE => "unit: none".to_owned(),
            (_, Some(scale)) => format!("unit: {}", Unit::Dlms(scale.unit).symbol()),
            _ => plain_meaning(item),
        };
        let field = walk.field(walk.through(item.data), item.type_name(), meaning);
        field.quirk_if(item.tag == DESCRIPTOR, "class, code and attribute come without tags");
        let is_own = |entry: &PushEntry<'_>| std::ptr::eq(entry.item.data, item.data);
        if let Some(place) = entries.iter().position(is_own).filter(|_| item.tag != NULL_DATA) {
            value(field, &entries[place], readout.map(|readout| &readout.records[place]));
        }
    }
    walk.depth = outer;
}

fn plain_meaning(item: &AxdrItem<'_>) -> String {
    let code = match item.data {
        [_, _, code @ .., _] if item.tag == DESCRIPTOR => code.try_into().ok(),
        _ => item.code(),
    };
    let code = code.map(Obis::new).map(|obis| named(&obis.to_string(), Some(obis)));
    let time = || time_text(item.data).filter(|_| item.is_time());
    let other =
        || item.number().map(|number| number.to_string()).or(item.text().map(str::to_owned));
    code.or_else(time).or_else(other).unwrap_or_default()
}

fn value(field: &mut Field, entry: &PushEntry<'_>, read: Option<&Record>) {
    let own = entry.obis.zip(entry.item.number()).map(|(obis, number)| {
        let number = Decimal::new(number, entry.scale.map_or(0, |scale| scale.exponent));
        let unit = entry.scale.map(|scale| scale.unit).filter(|unit| *unit != Unit::NONE);
        Record::new(obis, Value::Number(number), unit.map(Unit::Dlms))
    });
    let Some(record) = read.or(own.as_ref()) else { return };
    if let Some(number) = entry.item.number() {
        field.meaning = format!(
            "{number}, which is {}: {}",
            named(&record.code(), record.obis),
            value_of(record)
        );
    } else if entry.obis.is_none() && record.obis.is_some() {
        field.meaning = format!("{}: {}", named(&record.code(), record.obis), field.meaning);
    }
    let is_bare_number = entry.scale.is_none() && entry.item.number().is_some();
    field
        .with_status(StatusWord::of_record(record))
        .quirk_if(
            entry.obis.is_none() && record.obis.is_some(),
            "it has no code, and is known by its place",
        )
        .quirk_if(
            is_bare_number && record.unit.is_some(),
            "it has no scaler; that of its maker or of `scales` is taken",
        );
}
