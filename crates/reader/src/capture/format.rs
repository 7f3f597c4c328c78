//! Tells from its first lines how a capture was saved.

use meterhop_port::trace::{TraceEntry, TraceEvent, TraceItem, TraceReader};

use super::escapes::{literal, restore_controls};
use super::log::{ByteLog, SURE_ESCAPES, Spelling, prefix_of_short_lines};
use super::markup::without_markup;
use super::rows::{DumpRow, Rows, have_offsets};
use super::sink::ByteSink;
use super::spelling::{Radix, SURE_RUN, longest_run};
use super::text::{TextLog, pass_line, start_of_data};
use crate::tic;

const STX: u8 = 0x02;

/// The forms that are read line by line.
pub(super) enum LineFormat {
    Rows(Rows),
    Bytes(ByteLog),
    Text(TextLog),
    /// The meter's text with no prefixes. Every line is passed on.
    Plain,
    /// Only what was received is passed on. The times are for whoever follows the trace.
    Trace(TraceReader),
}

impl LineFormat {
    pub(super) fn take_line(&mut self, line: &str, sink: ByteSink<'_>) {
        match self {
            LineFormat::Rows(rows) => rows.take_line(line.trim_matches(|c: char| c <= ' '), sink),
            LineFormat::Bytes(log) => log.take_line(line, sink),
            LineFormat::Text(log) => log.take_line(&without_markup(line), sink),
            LineFormat::Plain => pass_line(&without_markup(line), sink),
            LineFormat::Trace(reader) => {
                let mut items = Vec::new();
                reader.push(line.as_bytes(), &mut items);
                reader.finish(&mut items);
                match items.pop() {
                    Some(TraceItem::Entry(TraceEntry {
                        event: TraceEvent::Received(bytes),
                        ..
                    })) => sink(&bytes),
                    // A NUL spoils the telegram that the line belonged to.
                    Some(TraceItem::Unreadable(_)) => sink(&[0]),
                    _ => {}
                }
            }
        }
    }
}

pub(super) enum CaptureFormat {
    /// The bytes of the line itself.
    Raw,
    Lines(LineFormat),
    /// Text with nothing of a meter in it so far.
    Unknown,
}

/// Binary data is full of controls. Text has those that meters and consoles use, and no others.
pub(super) fn is_text(head: &[u8]) -> bool {
    let is_odd = |byte: &&u8| **byte < b' ' && !b"\t\n\r\x01\x02\x03\x06\x1B".contains(byte);
    head.iter().filter(is_odd).count() * 50 <= head.len()
}

/// A no-break space is `A0` in Latin-1 and `C2 A0` in UTF-8. A plain space with its parity bit is
/// `A0` too, but in such a capture half of all bytes are beyond ASCII.
fn has_no_break_spaces(head: &[u8]) -> bool {
    let others = head.iter().filter(|byte| !matches!(**byte, 0..0x80 | 0xA0 | 0xC2)).count();
    head.contains(&0xA0) && others * 10 < head.len()
}

/// How many characters of the head speak for each form.
#[derive(Default)]
struct Evidence {
    literals: usize,
    numbers: usize,
    text: usize,
    has_plain_identification: bool,
    text_lines: usize,
    /// Text lines with a prefix or with spelled controls. If only a few have them, the capture is
    /// damaged and not a log.
    wrapped_lines: usize,
    has_markup: bool,
    has_tic: bool,
}

impl Evidence {
    fn add(&mut self, line: &str, radix: Radix) {
        let run = longest_run(line, radix);
        let plain = without_markup(line);
        let restored = restore_controls(&plain);
        if let Some(found) = literal(line).filter(|found| found.escapes >= SURE_ESCAPES) {
            self.literals += found.bytes.len();
        } else if let Some(start) = start_of_data(&restored)
            .filter(|start| run.bytes.len() < SURE_RUN || *start <= run.start)
        {
            self.text += restored.len() - start;
            let is_prefixed = restored[..start].contains(|c: char| c.is_ascii_graphic())
                && !restored[..start].contains(|c: char| c.is_control() && c != '\t');
            self.text_lines += 1;
            self.has_plain_identification |= plain.starts_with('/');
            self.has_markup |= plain != line;
            self.has_tic |= tic::has_known_label(&restored[start..]);
            self.wrapped_lines += usize::from(is_prefixed || restored != plain);
        } else if run.bytes.len() >= SURE_RUN && !is_row_of_a_profile(line) {
            self.numbers += run.bytes.len();
        }
    }
}

/// A load profile goes on in lines of brackets, whose digits are not bytes.
fn is_row_of_a_profile(line: &str) -> bool {
    line.starts_with('(') && !line.trim_end().contains(' ')
}

pub(super) fn of(head: &[u8], lines: &[&str]) -> CaptureFormat {
    let lines: Vec<&str> = lines.iter().copied().filter(|line| !line.trim().is_empty()).collect();
    let radix = Radix::of(&lines);
    if radix != Radix::Decimal && have_offsets(&lines) {
        return CaptureFormat::Lines(LineFormat::Rows(Rows::with_offsets()));
    }
    let mut seen = Evidence::default();
    lines.iter().for_each(|line| seen.add(line, radix));
    if seen.text == 0 && radix != Radix::Decimal && is_plain_hex(&lines, radix) {
        return CaptureFormat::Lines(LineFormat::Rows(Rows::default()));
    }
    let bytes = |spelling| CaptureFormat::Lines(LineFormat::Bytes(ByteLog::new(spelling, &lines)));
    // A raw recording contains STX. Pasted TIC is always cleaned of markup, which may first occur
    // after the head, in a checksum character.
    let is_pasted =
        !head.contains(&STX) && (seen.has_markup || seen.has_tic || has_no_break_spaces(head));
    let unwrapped =
        || if is_pasted { CaptureFormat::Lines(LineFormat::Plain) } else { CaptureFormat::Raw };
    match seen.text.max(seen.literals).max(seen.numbers) {
        0 if prefix_of_short_lines(&lines, radix).is_some() => bytes(Spelling::Numbers(radix)),
        0 => CaptureFormat::Unknown,
        _ if seen.has_plain_identification && seen.wrapped_lines == 0 => unwrapped(),
        most if most == seen.literals => bytes(Spelling::Literals),
        most if most == seen.numbers => bytes(Spelling::Numbers(radix)),
        _ if seen.wrapped_lines * 2 >= seen.text_lines => {
            CaptureFormat::Lines(LineFormat::Text(TextLog::default()))
        }
        _ => unwrapped(),
    }
}

/// Hex with nothing before it, in which a line may even end within a byte.
fn is_plain_hex(lines: &[&str], radix: Radix) -> bool {
    let is_plain = |line: &&str| {
        let has_prefix = || {
            let run = longest_run(line, radix);
            !run.bytes.is_empty() && line[..run.start].contains(|c: char| c.is_ascii_alphanumeric())
        };
        DumpRow::parse(line.trim()).is_some_and(|row| row.offset.is_none()) && !has_prefix()
    };
    let mut data = lines.iter().filter(|line| !line.trim_start().starts_with("# ")).peekable();
    data.peek().is_some() && data.all(is_plain)
}
