//! The télé-information client of France's Linky: STX, lines of 7E1 text, ETX.
//!
//! A line's checksum has six bits, so parity, labels and widths are checked too, and one bad line
//! drops its frame.

mod frame;
mod group;
mod labels;

use std::time::Duration;

use meterhop_obis::MeterProtocol;

use crate::Fault;
use crate::family::{Decode, Decoded, Family, Origin, Wiring};
use frame::Frame;
use labels::{FIRST, LAST};

pub(crate) static FAMILY: Family = Family {
    protocols: &[(MeterProtocol::Tic, "Linky TIC")],
    decoder: |_, origin| {
        Box::new(Decoder { origin, line: Vec::new(), frame: None, has_read: false })
    },
    wirings: &[Wiring::plain(1200), Wiring::plain(9600)],
    marks: &[],
    longest_silence: Duration::ZERO,
    has_several_lists: true,
};

const STX: u8 = 0x02;
const ETX: u8 = 0x03;
/// Real lines have up to 110 characters.
const LONGEST_LINE: usize = 256;

struct Decoder {
    origin: Origin,
    line: Vec<u8>,
    frame: Option<Frame>,
    has_read: bool,
}

/// Whether a pasted line is one of a frame.
pub(crate) fn is_group(line: &str) -> bool {
    group::label_of(line).is_some()
        && [false, true]
            .into_iter()
            .any(|mode| matches!(group::parse_pasted(line, mode), Ok(Some(_))))
}

/// Whether a line starts with a label that no logger's prefix would have.
pub(crate) fn has_known_label(line: &str) -> bool {
    group::label_of(line)
        .is_some_and(|label| labels::measure(label).is_some() || FIRST.contains(&label))
}

impl Decoder {
    /// Other protocols have STX too, so a frame is ours only after a good line, of it or of
    /// an earlier one.
    fn take_own_frame(&mut self) -> Option<Frame> {
        self.line.clear();
        let frame = self.frame.take()?;
        self.has_read |= !frame.groups.is_empty();
        self.has_read.then_some(frame)
    }

    fn refuse(&mut self, fault: Fault, out: &mut Vec<Decoded>) {
        out.extend(self.take_own_frame().map(|_| Decoded::Dropped(fault)));
    }

    /// For a frame that ends without ETX.
    fn break_off(&mut self, is_followed: bool, out: &mut Vec<Decoded>) {
        let Some(frame) = self.take_own_frame() else { return };
        let is_whole = !frame.has_stx && (is_followed || LAST.iter().any(|label| frame.has(label)));
        out.push(if is_whole { frame.read().into() } else { Decoded::Dropped(Fault::Cut) });
    }

    fn end_line(&mut self, out: &mut Vec<Decoded>) {
        let is_first = FIRST.iter().any(|label| self.line.starts_with(label.as_bytes()));
        if self.line.is_empty() || self.frame.is_none() && !is_first {
            return self.line.clear();
        }
        let line = String::from_utf8_lossy(&self.line).into_owned();
        self.line.clear();
        let has_ended = |frame: &Frame| !frame.has_stx && LAST.iter().any(|label| frame.has(label));
        if group::label_of(&line).is_none() && self.frame.as_ref().is_some_and(has_ended) {
            // The poster's own words follow.
            return self.break_off(false, out);
        }
        if is_first && self.frame.as_ref().is_none_or(|frame| !frame.has_stx) {
            self.break_off(true, out);
            self.frame = Some(Frame::default());
        }
        if let Some(Err(fault)) = self.frame.as_mut().map(|frame| frame.add(&line, self.origin)) {
            self.refuse(fault, out);
        }
    }

    fn push_byte(&mut self, raw: u8, out: &mut Vec<Decoded>) {
        if raw & 0x7F == STX {
            self.break_off(false, out);
            self.frame = Some(Frame { has_stx: true, has_parity: raw != STX, ..Frame::default() });
            return;
        }
        let byte = match &mut self.frame {
            Some(frame) if frame.has_parity => {
                frame.parity_failed |= raw.count_ones() % 2 == 1;
                raw & 0x7F
            }
            None if self.origin == Origin::Line => return,
            _ => raw,
        };
        match byte {
            b'\r' | b'\n' => self.end_line(out),
            ETX if self.line.is_empty() => {
                out.extend(self.take_own_frame().map(|f| f.read().into()))
            }
            ETX => self.refuse(Fault::Cut, out),
            _ if self.line.len() >= LONGEST_LINE => self.refuse(Fault::Malformed, out),
            _ => self.line.push(byte),
        }
    }
}

impl Decode for Decoder {
    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        bytes.iter().for_each(|byte| self.push_byte(*byte, out));
    }

    fn finish(&mut self, out: &mut Vec<Decoded>) {
        if self.frame.as_ref().is_some_and(|frame| !frame.has_stx) {
            self.end_line(out);
        }
        self.break_off(false, out);
    }

    fn is_in_telegram(&self) -> bool {
        self.frame.as_ref().is_some_and(|frame| !frame.groups.is_empty())
    }
}
