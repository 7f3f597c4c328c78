//! Bytes with their meaning. A decoder gives these beside its findings, if it is asked to.

use std::ops::Range;

use meterhop_obis::{Obis, Record};
use meterhop_port::trace::spaced_hex;

use crate::clock::time_in;
use crate::status::StatusWord;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldKind {
    Plain,
    /// What a frame carries. A layer that follows has its fields.
    Content,
    /// It belongs to no telegram.
    Outside,
    /// Its bytes must not be shown.
    Secret,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    /// Empty where bytes are missing.
    pub range: Range<usize>,
    /// Within how many lists it lies.
    pub depth: u8,
    /// The standard's name for it.
    pub name: String,
    pub meaning: String,
    pub kind: FieldKind,
    /// Further lines, such as one for each bit.
    pub details: Vec<String>,
    /// What the reader has repaired or tolerated here.
    pub quirks: Vec<String>,
    /// What is wrong here.
    pub failure: Option<String>,
}

/// Bytes that were not on the line as they stand: joined from several frames, or decrypted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layer {
    pub title: &'static str,
    pub bytes: Vec<u8>,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Exhibit {
    /// With their offsets in the stream.
    Fields(Vec<Field>),
    Layer(Layer),
}

impl Field {
    pub(crate) fn quirk_if(&mut self, holds: bool, quirk: &str) -> &mut Field {
        self.quirks.extend(holds.then(|| quirk.to_owned()));
        self
    }

    pub(crate) fn fail_if(&mut self, holds: bool, failure: &str) -> &mut Field {
        if holds {
            self.failure.get_or_insert_with(|| failure.to_owned());
        }
        self
    }

    pub(crate) fn with_status(&mut self, status: Option<StatusWord>) -> &mut Field {
        self.details.extend(status.iter().flat_map(StatusWord::bit_by_bit));
        self
    }
}

/// Goes through bytes field by field, so that none is left out.
pub struct Walk<'a> {
    bytes: &'a [u8],
    offset: usize,
    at: usize,
    pub(crate) depth: u8,
    pub(crate) fields: Vec<Field>,
}

impl<'a> Walk<'a> {
    /// `offset` is that of `bytes` in the stream.
    pub fn new(bytes: &'a [u8], offset: usize) -> Walk<'a> {
        Walk { bytes, offset, at: 0, depth: 0, fields: Vec::new() }
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }

    pub(crate) fn at(&self) -> usize {
        self.at
    }

    /// How far it is to the end of `part`, which a parser has taken from these bytes.
    pub(crate) fn through(&self, part: &[u8]) -> usize {
        part.as_ptr_range().end.addr().saturating_sub(self.rest().as_ptr().addr())
    }

    /// The next `length` bytes, or as many of them as there are.
    pub fn field(&mut self, length: usize, name: &str, meaning: impl Into<String>) -> &mut Field {
        let start = self.offset + self.at;
        let there = length.min(self.rest().len());
        self.at += there;
        let field = self.fields.push_mut(Field {
            range: start..start + there,
            depth: self.depth,
            name: name.to_owned(),
            meaning: meaning.into(),
            kind: FieldKind::Plain,
            details: Vec::new(),
            quirks: Vec::new(),
            failure: None,
        });
        field.fail_if(there < length, "it is cut off here")
    }

    pub(crate) fn content(&mut self, length: usize, name: &str, meaning: &str) -> &mut Field {
        let field = self.field(length, name, meaning);
        field.kind = FieldKind::Content;
        field
    }

    /// `computed` is in the order of the wire.
    pub(crate) fn checksum(&mut self, name: &str, computed: &[u8]) -> &mut Field {
        let sent = &self.rest()[..computed.len().min(self.rest().len())];
        let meaning = format!("sent {}, computed {}", spaced_hex(sent), spaced_hex(computed));
        self.field(computed.len(), name, meaning).fail_if(sent != computed, "they differ")
    }

    /// Makes the next bytes a part of the last field, as a line end is.
    pub(crate) fn extend(&mut self, length: usize) {
        if let Some(last) = self.fields.last_mut() {
            let there = length.min(self.bytes.len() - self.at);
            self.at += there;
            last.range.end += there;
        }
    }

    /// Shows `part` only the next `length` bytes. Says whether it has taken any.
    pub(crate) fn within(&mut self, length: usize, part: impl FnOnce(&mut Walk<'a>)) -> bool {
        let (bytes, start) = (self.bytes, self.at);
        self.bytes = &bytes[..bytes.len().min(start + length)];
        part(self);
        self.bytes = bytes;
        self.at > start
    }

    /// All the rest, as the place where parsing ends.
    pub(crate) fn fail(&mut self, failure: &str) {
        let rest = self.rest().len();
        self.field(rest, if rest == 0 { "end" } else { "rest" }, "").fail_if(true, failure);
    }

    pub fn into_fields(self) -> Vec<Field> {
        self.fields
    }

    pub(crate) fn into_exhibit(self) -> Exhibit {
        Exhibit::Fields(self.fields)
    }

    pub(crate) fn into_layer(mut self, title: &'static str) -> Exhibit {
        if !self.rest().is_empty() {
            self.fail("it goes on after its end");
        }
        Exhibit::Layer(Layer { title, bytes: self.bytes.to_vec(), fields: self.fields })
    }
}

/// Like `1-0:1.8.0*255, Energy import`.
pub(crate) fn named(code: &str, obis: Option<Obis>) -> String {
    match obis.and_then(|obis| obis.name()) {
        Some(name) => format!("{code}, {name}"),
        None => code.to_owned(),
    }
}

/// The value as `read` gives it, like `12.5 kWh`.
pub(crate) fn value_of(record: &Record) -> String {
    let unit = record.unit.as_ref().map(|unit| format!(" {}", unit.symbol())).unwrap_or_default();
    let is_clock = record.name().is_some_and(|name| name == "Clock") || record.code() == "DATE";
    let time = time_in(record).filter(|_| is_clock).map(|time| time.to_string());
    let history = if record.live { "" } else { " (history)" };
    format!("{}{unit}{history}", time.unwrap_or_else(|| record.text()))
}
