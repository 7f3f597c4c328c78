//! An IEC 62056-21 or P1 telegram field by field.

use meterhop_obis::{Group, Obis, Readout, Record, Value, Written};
use meterhop_port::trace::spelled;

use super::data::{Bracket, Units, next_bracket, record};
use super::frame::{ETX, Framed, P1_CRCS, STX, bcc_of, p1_crc, sum_of};
use super::host::HostMessage;
use super::ident::{mode_of, offered_baud, replies_fast};
use crate::field::{Exhibit, FieldKind, Walk, named, value_of};
use crate::{Decoded, Fault, StatusWord};

/// Longer than any code.
const LONGEST_FRAGMENT_CODE: usize = 24;
const LONGEST_FRAGMENT: usize = 1024;

/// Keeps what the framer has passed over, to show it once the framer has given its verdict.
#[derive(Default)]
pub(super) struct IecExplainer {
    stream: Vec<u8>,
    /// Of the telegram under way.
    start: usize,
}

impl IecExplainer {
    pub(super) fn push(&mut self, byte: u8) {
        self.stream.push(byte);
    }

    pub(super) fn note(&mut self, framed: &Framed) {
        if matches!(framed, Framed::Identification(_)) {
            let line = &self.stream[..self.stream.len() - 1];
            self.start = line.iter().rposition(|byte| byte & 0x7F == b'/').unwrap_or(0);
        }
    }

    pub(super) fn telegram(&self, decoded: &Decoded, units: &Units) -> Option<Exhibit> {
        let verdict = match decoded {
            Decoded::Readout(readout) => Ok(readout),
            Decoded::Dropped(fault) => Err(*fault),
            _ => return None,
        };
        let raw = &self.stream[self.start..];
        // The slash of the next telegram has shown that this one is cut.
        let raw = match (verdict, raw) {
            (Err(Fault::Cut), [own @ .., b'/' | 0xAF]) if !own.is_empty() => own,
            _ => raw,
        };
        let has_parity = raw.first() != Some(&b'/');
        let text: Vec<u8> =
            raw.iter().map(|byte| if has_parity { byte & 0x7F } else { *byte }).collect();
        let mut walk = Walk::new(&text, self.start);
        telegram(&mut walk, verdict, units);
        if has_parity {
            for field in &mut walk.fields {
                let own = &self.stream[field.range.clone()];
                let is_bad = own.iter().any(|byte| byte.count_ones() % 2 == 1);
                field.fail_if(is_bad && field.kind != FieldKind::Outside, "a parity bit is wrong");
            }
            walk.fields[0].quirk_if(true, "bit 7 is each character's parity, and is masked");
        }
        Some(walk.into_exhibit())
    }
}

fn blanks(bytes: &[u8]) -> usize {
    bytes.len() - bytes.trim_ascii_start().len()
}

/// From the slash to the end of its line (IEC 62056-21 §6.3.2).
pub(crate) fn identification(walk: &mut Walk<'_>) {
    let length = walk.rest().iter().position(|byte| b"\r\n".contains(byte));
    let line = spelled(&walk.rest()[1..length.unwrap_or(walk.rest().len())]);
    let name = |range: std::ops::Range<usize>| line.get(range).unwrap_or_default();
    walk.field(1, "start", "of the identification");
    let speed = if replies_fast(&line) { ", which may reply after 20 ms" } else { "" };
    walk.field(3, "manufacturer", format!("{}{speed}", name(0..3)));
    let rate = offered_baud(&line).map_or(String::new(), |baud| format!(", up to {baud} baud"));
    walk.field(1, "baud rate", format!("{} if it is asked{rate}", mode_of(&line)));
    let has_mode_e = name(4..6) == "\\2";
    walk.field(line.len().saturating_sub(4), "identification", name(4..line.len()).trim_end())
        .quirk_if(has_mode_e, "it offers mode E, and is read in mode C");
    let end = [&b"\r\n"[..], b"\r", b"\n"].into_iter().find(|end| walk.rest().starts_with(end));
    walk.extend(end.map_or(0, <[u8]>::len));
}

/// P1 that came encrypted.
pub(crate) fn plaintext(walk: &mut Walk<'_>, readout: &Readout) {
    telegram(walk, Ok(readout), &Units::default());
}

fn telegram(walk: &mut Walk<'_>, verdict: Result<&Readout, Fault>, units: &Units) {
    let text = walk.rest();
    identification(walk);
    if verdict == Err(Fault::NoTitle) {
        return walk.fail("ciphertext follows, with no system title");
    }
    let before_data = walk.rest().iter().take_while(|byte| **byte != b'(').count();
    let stx = walk.rest()[..before_data].iter().position(|byte| *byte == STX);
    lead(walk, stx);
    let data_start = walk.at();
    let records = verdict.map_or(&[][..], |readout| &readout.records);
    data_sets(walk, records, units);
    let end = walk.rest().iter().position(|byte| *byte == b'!');
    let odd = end.unwrap_or(walk.rest().len());
    if odd > 0 {
        let is_nak = walk.rest()[..odd] == [0x15];
        let meaning = if is_nak { "NAK: the meter refuses".to_owned() } else { String::new() };
        walk.field(odd, "rest", meaning)
            .fail_if(verdict.is_err() && !is_nak, "this is no data set");
    }
    if end.is_none() {
        return walk.fail("the end of the data is missing");
    }
    walk.field(1, "end", "of the data");
    trailer(walk, text, data_start, verdict);
}

/// What comes between the identification and the first data set.
fn lead(walk: &mut Walk<'_>, stx: Option<usize>) {
    let line = walk.rest().split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
    // A capture may have lost its ACK.
    let echo = HostMessage::parse(&[&[0x06], line.strip_prefix(&[0x06]).unwrap_or(line)].concat());
    let mut echoed = 0;
    if let Some(meaning) = echo.meaning().filter(|_| stx.is_none_or(|stx| stx >= line.len())) {
        echoed = line.len();
        walk.field(echoed, "echo", meaning).quirk_if(true, "the head's echo is passed over");
    }
    match stx.map(|stx| stx - echoed) {
        Some(noise) => {
            if noise > 0 {
                walk.field(noise, "unknown", "noise of the change of speed").kind =
                    FieldKind::Outside;
            }
            walk.field(1, "STX", "start of the data message");
        }
        None if blanks(walk.rest()) > 0 => _ = walk.field(blanks(walk.rest()), "empty line", ""),
        None => {}
    }
}

/// `records` are those of the readout, if there is one.
pub(crate) fn data_sets(walk: &mut Walk<'_>, mut records: &[Record], units: &Units) {
    let text: String = walk.rest().iter().copied().map(char::from).collect();
    let mut rest = text.as_str();
    let mut sets: Vec<Vec<Bracket<'_>>> = Vec::new();
    while let Some(Ok(bracket)) = next_bracket(&mut rest) {
        match sets.last_mut() {
            _ if bracket.before.contains('!') => break,
            Some(last) if bracket.code().is_empty() => last.push(bracket),
            _ => sets.push(vec![bracket]),
        }
    }
    for set in sets {
        let brackets = set.iter().map(Bracket::value).collect();
        let own = record(Written { code: set[0].code().to_owned(), brackets }, units);
        data_set(walk, &set, records.split_off_first().unwrap_or(&own), &own);
    }
    walk.extend(blanks(walk.rest()));
}

/// `own` is what the data set says by itself, and `read` what it says within its telegram.
fn data_set(walk: &mut Walk<'_>, set: &[Bracket<'_>], read: &Record, own: &Record) {
    let number_at = match &own.value {
        Value::Number(_) if set.len() == 7 => 6,
        Value::Number(_) => {
            set.iter().position(|b| b.content.contains(['*', ' '])).unwrap_or(set.len() - 1)
        }
        _ => 0,
    };
    for (index, bracket) in set.iter().enumerate() {
        let lead = blanks(walk.rest()).min(bracket.before.chars().count());
        let lead = if walk.fields.is_empty() { 0 } else { lead };
        walk.extend(lead);
        let address = bracket.before.chars().count() - lead;
        if address > 0 {
            let is_period_0 = own.obis.is_some_and(|obis| obis.get(Group::F) == Some(0));
            walk.field(address, "address", named(bracket.code(), own.obis))
                .quirk_if(own.obis.is_none(), "it is no OBIS code, and is kept as text")
                .quirk_if(read.live && is_period_0, "period 00 is live, as no plain code comes")
                .quirk_if(own.live && !read.live, "a newer value comes under the same code")
                .fail_if(bracket.has_odd_code(), "this does not look like a code");
        }
        let is_value = index == number_at;
        let is_number = is_value && matches!(own.value, Value::Number(_));
        let content = bracket.content;
        let meaning = if is_value { value_of(read) } else { bracket.value() };
        walk.field(bracket.length, "value", meaning)
            .with_status(StatusWord::of_record(own).filter(|_| is_value))
            .quirk_if(is_number && content.contains(','), "it has a decimal comma")
            .quirk_if(is_number && content.trim().contains(' '), "a space stands before the unit")
            .quirk_if(is_number && own.unit.is_none(), "it has no unit, and none is guessed")
            .quirk_if(content.ends_with('\u{FF}'), "it is filled with FF, which is left out")
            .fail_if(
                bracket.has_odd_content() && !content.ends_with('\u{FF}'),
                "a bracket is missing, or a character is damaged",
            );
    }
}

/// After the `!`: a CRC, or ETX and the BCC, or nothing.
fn trailer(walk: &mut Walk<'_>, text: &[u8], data_start: usize, verdict: Result<&Readout, Fault>) {
    const RESTORED: &str = "it holds once the line ends and blanks are put back as they were sent";
    let covered = &text[..walk.at()];
    walk.extend(walk.rest().iter().take_while(|byte| **byte == b' ').count());
    let digits = walk.rest().iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    if digits > 0 {
        let sent = String::from_utf8_lossy(&walk.rest()[..digits]).into_owned();
        let [arc, x25] = P1_CRCS.map(|kind| p1_crc(kind, covered));
        let is_x25 = u16::from_str_radix(&sent, 16) == Ok(x25) && x25 != arc;
        let computed = if is_x25 { x25 } else { arc };
        let differs = u16::from_str_radix(&sent, 16) != Ok(computed);
        walk.field(digits, "CRC", format!("sent {sent}, computed {computed:04X}"))
            .quirk_if(is_x25, "it is CRC-16/X-25 in place of ARC, as at Holley")
            .quirk_if(differs && verdict.is_ok(), RESTORED)
            .fail_if(differs && verdict.is_err(), "they differ");
    }
    walk.extend(blanks(walk.rest()));
    if walk.rest().first() != Some(&ETX) {
        if let Some(end) = walk.fields.last_mut().filter(|_| digits == 0) {
            end.quirk_if(verdict.is_ok(), "no checksum follows, so only the syntax was checked")
                .fail_if(
                    matches!(verdict, Err(Fault::Checksum | Fault::Cut)),
                    "the checksum is missing",
                );
        }
        return;
    }
    walk.field(1, "ETX", "end of the data message");
    let block = &text[data_start..walk.at()];
    let Some(sent) = walk.rest().first().map(|byte| byte & 0x7F) else {
        return walk.fail("the BCC is missing");
    };
    let is_sum = sent != bcc_of(block) && sent == sum_of(block) && verdict.is_ok();
    let computed = if is_sum { sum_of(block) } else { bcc_of(block) };
    walk.field(1, "BCC", format!("sent {sent:02X}, computed {computed:02X}"))
        .quirk_if(is_sum, "it is a sum in place of an XOR, as at Kamstrup")
        .quirk_if(sent != computed && verdict.is_ok(), RESTORED)
        .fail_if(sent != computed && verdict.is_err(), "they differ");
}

/// A line of data sets, outside of any telegram.
pub(super) fn fragment(walk: &mut Walk<'_>) -> bool {
    let head = &walk.rest()[..walk.rest().len().min(LONGEST_FRAGMENT_CODE)];
    let code = head
        .iter()
        .position(|byte| *byte == b'(')
        .and_then(|end| str::from_utf8(&head[..end]).ok());
    let is_code =
        |code: &str| code.contains('.') && code.trim() == code && Obis::from_meter(code).is_some();
    if !code.is_some_and(is_code) {
        return false;
    }
    let line = walk.rest().iter().take(LONGEST_FRAGMENT).take_while(|byte| **byte != b'\n');
    walk.within(line.count() + 1, |walk| data_sets(walk, &[], &Units::default()))
}
