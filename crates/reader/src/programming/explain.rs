//! The messages of programming mode, field by field.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use meterhop_port::trace::spelled;

use super::ProfileName;
use super::message::{BlockCheck, MessageFramer, Piece};
use super::profile::{ProfileOutput, ProfileParser};
use crate::field::{Field, FieldKind, Walk, named};
use crate::iec::{
    LONGEST_LINE, Units, explain_data_sets, explain_identification, is_identification,
};
use crate::{Decoded, Fault, MeterTime, Settings, StatusWord};

pub(crate) const TITLE: &str = "IEC 62056-21 programming mode";

struct Explainer {
    pieces: Vec<Piece>,
    units: Units,
    profile: ProfileParser,
    /// Whether the block before has ended with EOT, and was part of a profile.
    goes_on: bool,
}

fn starts_profile(text: &[u8]) -> bool {
    let head = String::from_utf8_lossy(&text[..text.len().min(32)]);
    head.split_once('(').is_some_and(|(code, _)| ProfileName::of_code(code.trim()).is_some())
}

/// Nothing unless the stream has a prompt, or starts with a profile.
pub(crate) fn explain(
    stream: &[u8],
    settings: &Settings,
    zone: &TimeZone,
    is_saved: bool,
) -> Vec<Decoded> {
    let text: Vec<u8> = stream.iter().map(|byte| byte & 0x7F).collect();
    let mut framer = MessageFramer::default();
    framer.is_saved = is_saved;
    let pieces: Vec<Piece> = stream.iter().map(|byte| framer.push(*byte)).collect();
    let (units, profile) = (Units::of(settings), ProfileParser::new(zone.clone()));
    let mut explainer = Explainer { pieces, units, profile, goes_on: false };
    if starts_profile(&text) && !text.iter().any(|byte| matches!(byte, 1..=4)) {
        let mut walk = Walk::new(&text, 0);
        explainer.profile_text(&mut walk, true);
        walk.fields[0].quirk_if(true, "it was saved without STX and BCC, so nothing guards it");
        return vec![walk.into_exhibit().into()];
    }
    let has_prompt = memchr::memmem::find(&text, b"\x01P0\x02(").is_some();
    let start = text.trim_ascii_start().strip_prefix(b"\x02");
    if !has_prompt && !start.is_some_and(starts_profile) {
        return Vec::new();
    }
    let mut findings = Vec::new();
    let mut at = 0;
    while at < text.len() {
        let mut walk = Walk::new(&text[at..], at);
        explainer.message(&mut walk, at);
        at += walk.at().max(1);
        findings.extend((walk.at() > 0).then(|| walk.into_exhibit().into()));
    }
    findings
}

impl Explainer {
    /// The one that starts at `start`, if any does.
    fn message(&mut self, walk: &mut Walk<'_>, start: usize) {
        let pieces = self.pieces[start..].iter().copied();
        let run = |from: usize, is_own: fn(&Piece) -> bool| {
            pieces.clone().skip(from).take_while(is_own).count()
        };
        let is_text = |piece: &Piece| matches!(piece, Piece::Text(_));
        match self.pieces[start] {
            Piece::Stray(b'/') => {
                let end = walk.rest().iter().take(LONGEST_LINE).position(|byte| *byte == b'\n');
                if end.is_some_and(|end| is_identification(walk.rest()[1..end].trim_ascii_end())) {
                    explain_identification(walk);
                }
                return;
            }
            // An ACK that starts an option select message is the head's echo.
            Piece::Ack if walk.rest().get(1) != Some(&b'0') => {
                walk.field(1, "ACK", "");
                return;
            }
            Piece::Nak => {
                walk.field(1, "NAK", "refused, or to be sent again");
                return;
            }
            Piece::StartOfCommand => {
                let letters = run(1, |piece| matches!(piece, Piece::CommandLetter(_)));
                let operand = run(letters + 2, is_text);
                command(walk, letters, operand);
            }
            Piece::StartOfData => {
                let length = run(1, is_text);
                let is_last = walk.rest().get(1 + length) == Some(&0x03);
                walk.field(1, "STX", "start of the data");
                let before = self.profile.clone();
                walk.within(length, |walk| self.data(walk, is_last));
                if let Some(Piece::Check(BlockCheck { fault: Some(_), .. })) =
                    self.pieces.get(start + length + 2)
                {
                    self.profile = before;
                }
            }
            _ => return,
        }
        end(walk, &self.pieces[start + walk.at()..]);
    }

    fn data(&mut self, walk: &mut Walk<'_>, is_last: bool) {
        if self.goes_on || starts_profile(walk.rest()) {
            self.profile_text(walk, is_last);
            self.goes_on = !is_last;
        } else {
            explain_data_sets(walk, &[], &self.units);
        }
        if !walk.rest().is_empty() {
            walk.field(walk.rest().len(), "text", spelled(walk.rest()));
        }
    }

    fn profile_text(&mut self, walk: &mut Walk<'_>, is_last: bool) {
        let mut outputs = Vec::new();
        let mut name = None;
        while let [first, ..] = walk.rest() {
            let ends =
                |byte: &u8| if *first == b'(' { *byte == b')' } else { b"(\r\n".contains(byte) };
            let end =
                walk.rest().iter().position(ends).map(|end| end + usize::from(*first == b'('));
            let token = &walk.rest()[..end.unwrap_or(walk.rest().len()).max(1)];
            for byte in token {
                self.profile.push(*byte, &mut outputs);
                name = if *byte == b'(' { self.profile.next_meaning() } else { name };
            }
            let content = spelled(
                token.strip_prefix(b"(").map_or(token, |t| t.strip_suffix(b")").unwrap_or(t)),
            );
            match first {
                b'\r' | b'\n' if !walk.fields.is_empty() => walk.extend(1),
                b'(' => bracket(walk, token.len(), name.take(), &content),
                _ => _ = walk.field(token.len(), "address", content),
            }
            note(walk.fields.last_mut(), &mut outputs);
        }
        if is_last {
            self.profile.finish(&mut outputs);
            note(walk.fields.last_mut(), &mut outputs);
            self.profile.reset();
        }
    }
}

fn command(walk: &mut Walk<'_>, letters: usize, operand: usize) {
    walk.field(1, "SOH", "start of a command");
    let name = spelled(&walk.rest()[..letters]);
    let meaning = match name.as_bytes() {
        b"P0" => "the meter's prompt",
        [b'P', _] => "password",
        [b'R', _] => "read",
        [b'B', _] => "sign-off",
        _ => "",
    };
    walk.field(letters, "command", format!("{name} {meaning}").trim_end());
    if walk.rest().first() == Some(&0x02) {
        walk.field(1, "STX", "");
        let is_shown = !meaning.is_empty() && meaning != "password";
        let shown = if is_shown { spelled(&walk.rest()[..operand]) } else { String::new() };
        let field = walk.field(operand, "data set", shown);
        field.kind = if is_shown { FieldKind::Plain } else { FieldKind::Secret };
    }
}

fn end(walk: &mut Walk<'_>, pieces: &[Piece]) {
    let [Piece::EndOfText, Piece::Check(BlockCheck { is_last, computed, fault }), ..] = *pieces
    else {
        walk.field(0, "end", "").fail_if(true, "the message is cut off before its BCC");
        return;
    };
    // The BCC of a password tells of its characters.
    let is_secret = walk.fields.last().is_some_and(|field| field.kind == FieldKind::Secret);
    walk.field(
        1,
        if is_last { "ETX" } else { "EOT" },
        if is_last { "" } else { "another block follows" },
    );
    if is_secret {
        walk.field(1, "BCC", "").kind = FieldKind::Secret;
        return;
    }
    let sent = walk.rest()[0];
    walk.field(1, "BCC", format!("sent {sent:02X}, computed {computed:02X}"))
        .quirk_if(sent != computed && fault.is_none(), "it holds once each LF has its CR back")
        .fail_if(fault == Some(Fault::Parity), "a character of the message has the wrong parity")
        .fail_if(fault.is_some(), "they differ");
}

fn bracket(walk: &mut Walk<'_>, length: usize, name: Option<String>, content: &str) {
    let name = name.unwrap_or("value".to_owned());
    let time = MeterTime::parse(content).filter(|_| name == "time").map(|time| {
        let season = ["standard time", "summer time", "UTC"].get(time.season.unwrap_or(3) as usize);
        format!("{time}, {}", season.unwrap_or(&"local time"))
    });
    let code = (name == "channel's code")
        .then(|| named(content, meterhop_obis::Obis::from_meter(content)));
    let status = StatusWord::of_profile(content).filter(|_| name == "status");
    walk.field(length, &name, time.or(code).unwrap_or(content.to_owned())).with_status(status);
}

fn note(field: Option<&mut Field>, outputs: &mut Vec<ProfileOutput>) {
    let Some(field) = field else { return };
    for output in outputs.drain(..) {
        match output {
            ProfileOutput::Flaw(flaw) => _ = field.fail_if(true, &flaw),
            ProfileOutput::Row(row) => {
                let time = Timestamp::from_second(row.unix_seconds).unwrap_or_default();
                field.details.push(format!("this ends the row of {time}"));
            }
        }
    }
}
