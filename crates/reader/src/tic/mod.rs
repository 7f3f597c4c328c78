//! The télé-information client of France's Linky: STX, lines of 7E1 text, ETX
//! (Enedis-NOI-CPT_54E §5.3.6).
//!
//! A line's checksum has six bits, so parity, labels and widths are checked too, and one bad line
//! drops its frame.

mod explain;
mod frame;
mod group;
mod labels;
mod pasted;

use std::time::Duration;

use meterhop_obis::{MeterProtocol, Obis};

use crate::Fault;
use crate::family::{Decoded, FamilyDecoder, Origin, ProtocolFamily, SerialSettings};
use explain::TicExplainer;
use frame::{ETX, STX, TicFrame};
use group::LONGEST_LINE;
use labels::{ADDRESS_LABELS, OVERLOAD};
use pasted::may_be_wrapped;
pub(crate) use pasted::{has_known_label, is_group, is_id_line, unfolded};

pub(crate) static FAMILY: ProtocolFamily = ProtocolFamily {
    name: "Linky TIC",
    protocols: &[(MeterProtocol::Tic, "Linky TIC")],
    decoder: |settings, origin| {
        Box::new(TicDecoder {
            origin,
            line: Vec::new(),
            wrapped: None,
            frame: None,
            has_read: false,
            has_unframed_groups: false,
            measures: Vec::new(),
            explainer: settings.explains.then(Box::default),
        })
    },
    explain_fragment: explain::fragment,
    serial_settings: &[SerialSettings::plain(1200), SerialSettings::plain(9600)],
    marks: &[],
    longest_silence: Duration::ZERO,
    has_several_lists: true,
};

struct TicDecoder {
    origin: Origin,
    line: Vec<u8>,
    /// A pasted line that may go on in the next.
    wrapped: Option<String>,
    frame: Option<TicFrame>,
    has_read: bool,
    /// Whether a capture has had a good line outside of any frame.
    has_unframed_groups: bool,
    /// What the last frame that came to its end measured.
    measures: Vec<Obis>,
    explainer: Option<Box<TicExplainer>>,
}

impl TicDecoder {
    /// Takes the current frame, if it is known to be TIC. Other protocols have STX too, so a valid
    /// group or an address line must have been seen, in this frame or an earlier one.
    fn take_own_frame(&mut self) -> Option<TicFrame> {
        self.line.clear();
        self.wrapped = None;
        let frame = self.frame.take()?;
        self.has_read |= !frame.groups.is_empty();
        self.has_read.then_some(frame)
    }

    fn take_line(&mut self) -> String {
        let is_pasted = self.origin == Origin::Capture;
        let line = if is_pasted { self.line.trim_ascii_start() } else { &self.line };
        let line = String::from_utf8_lossy(line).into_owned();
        self.line.clear();
        line
    }

    fn refuse(&mut self, fault: Fault, out: &mut Vec<Decoded>) {
        if self.take_own_frame().is_some() {
            out.push(Decoded::Dropped(fault));
        }
    }

    /// Without ETX, only its lines can show that the frame is whole.
    fn close(&mut self, has_etx: bool, out: &mut Vec<Decoded>) {
        let Some(frame) = self.take_own_frame() else { return };
        if !has_etx && !frame.has_ended() {
            return out.push(Decoded::Dropped(Fault::Cut));
        }
        let has_gap = !has_etx && frame.has_gap(&self.measures);
        if !frame.is_overload() {
            self.measures = frame.measures();
        }
        out.push(if has_gap { Decoded::Dropped(Fault::MissingPart) } else { frame.read().into() });
    }

    /// The next frame starts, or the input is over. The last line may have lost its CR too.
    fn break_off(&mut self, out: &mut Vec<Decoded>) {
        let line = self.wrapped.take().unwrap_or_default() + &self.take_line();
        let is_cut = self.frame.as_mut().is_some_and(|frame| {
            // After the frame's last group, a line is the start of the next frame or the poster's
            // own text.
            !line.is_empty() && !frame.has_ended() && frame.add(&line, self.origin).is_err()
        });
        if is_cut { self.refuse(Fault::Cut, out) } else { self.close(false, out) }
    }

    fn starts_frame(&self, line: &str) -> bool {
        let is_first =
            ADDRESS_LABELS.iter().chain([&OVERLOAD]).any(|label| line.starts_with(label));
        // An overload's frame has the meter's number after its first lines.
        let goes_on = |frame: &TicFrame| frame.has_stx || frame.is_overload();
        is_first && self.frame.as_ref().is_none_or(|frame| frame.has_ended() || !goes_on(frame))
    }

    fn end_line(&mut self, out: &mut Vec<Decoded>) {
        let line = self.take_line();
        if line.is_empty() {
            return;
        }
        if let Some(head) = self.wrapped.take() {
            let joined = format!("{head}{line}");
            if is_group(&joined) && !self.starts_frame(&line) {
                return self.add_line(&joined, out);
            }
            self.add_line(&head, out);
        }
        if self.origin == Origin::Capture && may_be_wrapped(&line) {
            self.wrapped = Some(line);
        } else {
            self.add_line(&line, out);
        }
    }

    fn add_line(&mut self, line: &str, out: &mut Vec<Decoded>) {
        if self.starts_frame(line) {
            let (has_parity, parity_failed) =
                self.frame.as_ref().map_or((false, false), |f| (f.has_parity, f.parity_failed));
            self.close(false, out);
            self.frame = Some(TicFrame { has_parity, parity_failed, ..TicFrame::default() });
        }
        let Some(frame) = &mut self.frame else {
            self.has_unframed_groups |= has_known_label(line) && is_group(line);
            return;
        };
        self.has_read |= is_id_line(line);
        match frame.add(line, self.origin) {
            Ok(()) => {}
            // The poster's own words follow.
            Err(_) if self.origin == Origin::Capture && frame.has_ended() && !is_group(line) => {
                self.close(false, out);
            }
            Err(fault) => self.refuse(fault, out),
        }
    }

    fn push_byte(&mut self, raw: u8, out: &mut Vec<Decoded>) {
        if raw & 0x7F == STX {
            self.break_off(out);
            self.frame =
                Some(TicFrame { has_stx: true, has_parity: raw != STX, ..TicFrame::default() });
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
                if let Some(line) = self.wrapped.take() {
                    self.add_line(&line, out);
                }
                self.close(true, out);
            }
            ETX => self.refuse(Fault::Cut, out),
            _ if self.line.len() >= LONGEST_LINE => self.refuse(Fault::Malformed, out),
            _ => self.line.push(byte),
        }
    }
}

impl FamilyDecoder for TicDecoder {
    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for byte in bytes {
            let before = out.len();
            self.push_byte(*byte, out);
            if let Some(explainer) = &mut self.explainer {
                explainer.push(Some(*byte), out.split_off(before));
            }
        }
    }

    fn finish(&mut self, out: &mut Vec<Decoded>) {
        let before = out.len();
        self.break_off(out);
        if self.has_unframed_groups && !self.has_read {
            out.push(Decoded::Dropped(Fault::NoIdLine));
        }
        self.has_unframed_groups = false;
        if let Some(mut explainer) = self.explainer.take() {
            explainer.push(None, out.split_off(before));
            explainer.finish(out);
        }
    }

    fn is_in_telegram(&self) -> bool {
        self.frame.as_ref().is_some_and(|frame| !frame.groups.is_empty())
    }
}
