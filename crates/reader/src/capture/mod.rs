//! Captures as people save and paste them, turned back into the bytes of the line. Works on a
//! stream in bounded memory.
//!
//! No tool is known by name. A line is a prefix (`prefix`) and then the meter's part, which is
//! text (`text`), or bytes (`log`) spelled as numbers (`spelling`) or in a literal (`escapes`).
//! Text may also have been altered by the page that showed it (`markup`).

mod escapes;
mod format;
mod gateway;
mod log;
mod markup;
mod obstacle;
mod prefix;
mod rows;
mod sink;
mod spelling;
mod text;

use meterhop_config::utf16_order;
use meterhop_port::trace::{TraceReader, is_trace};

use crate::Fault;
use format::{CaptureFormat, LineFormat};
pub(crate) use gateway::HexStream;
use sink::ByteSink;

/// How many bytes are examined to tell the format. The search goes on up to `LONGEST_HEAD` while it
/// finds only the logger's own messages.
const HEAD: usize = 2048;
const LONGEST_HEAD: usize = 256 * 1024;
/// A longer line without a backslash can only be numbers, and is taken in pieces.
const LONG_LINE: usize = 4096;
const LONGEST_LINE: usize = 1024 * 1024;

/// The line bytes of a whole capture, in any format that `meterhop read` accepts.
pub fn unwrap_capture(saved: &[u8]) -> Vec<u8> {
    let mut capture = Capture::default();
    let mut bytes = Vec::new();
    for piece in saved.chunks(HEAD) {
        capture.push(piece, &mut |chunk| bytes.extend_from_slice(chunk));
    }
    capture.finish(&mut |chunk| bytes.extend_from_slice(chunk));
    bytes
}

#[derive(Default)]
pub(crate) struct Capture {
    /// The bytes not yet passed on: the whole head while the format is unknown, and then at most
    /// half a UTF-16 unit.
    pending: Vec<u8>,
    /// How many bytes of the head have been examined without showing the format.
    examined: usize,
    is_decided: bool,
    utf16: Option<fn([u8; 2]) -> u16>,
    splitter: Option<Splitter>,
    /// The fault to report if the capture gives no readout.
    pub(crate) obstacle: Option<Fault>,
}

/// UTF-8, or else Latin-1.
fn decode(line: &[u8]) -> String {
    let latin = |_| line.iter().copied().map(char::from).collect();
    escapes::without_decoration(&String::from_utf8(line.to_vec()).unwrap_or_else(latin))
}

impl Capture {
    pub(crate) fn push(&mut self, bytes: &[u8], sink: ByteSink<'_>) {
        self.pending.extend_from_slice(bytes);
        if self.is_decided || self.pending.len() >= HEAD.max(2 * self.examined) {
            self.flush(sink);
        }
    }

    /// Whether enough has arrived to try to tell the format, when a pipe pauses before the head is
    /// full.
    pub(crate) fn can_decide(&self) -> bool {
        !self.is_decided && self.pending.len() >= self.examined + 64
    }

    pub(crate) fn flush(&mut self, sink: ByteSink<'_>) {
        if self.is_decided || self.decide() {
            self.pass_on(sink);
        }
    }

    pub(crate) fn finish(&mut self, sink: ByteSink<'_>) {
        if !self.is_decided {
            self.decide();
        }
        self.pass_on(sink);
        if let Some(splitter) = &mut self.splitter {
            splitter.end_line(sink);
        }
    }

    fn decide(&mut self) -> bool {
        self.utf16 = utf16_order(&self.pending);
        let head = self.narrowed(true);
        let head = head.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&head);
        let format = if is_trace(head) {
            CaptureFormat::Lines(LineFormat::Trace(TraceReader::default()))
        } else if format::is_text(head) {
            let lines: Vec<String> =
                head.split(|byte| b"\r\n".contains(byte)).map(decode).collect();
            let lines: Vec<&str> = lines.iter().map(String::as_str).collect();
            self.obstacle = obstacle::of(&lines);
            format::of(head, &lines)
        } else {
            CaptureFormat::Raw
        };
        self.examined = self.pending.len();
        match format {
            CaptureFormat::Unknown => return self.examined >= LONGEST_HEAD,
            CaptureFormat::Raw => {}
            CaptureFormat::Lines(lines) => self.splitter = Some(Splitter::new(lines)),
        }
        true
    }

    /// The pending bytes, converted if they are UTF-16: to UTF-8 if they are to be read as lines,
    /// and else to one byte for each code unit.
    fn narrowed(&self, is_for_lines: bool) -> Vec<u8> {
        let Some(unit) = self.utf16 else { return self.pending.clone() };
        let units = self.pending.chunks_exact(2).map(|pair| unit([pair[0], pair[1]]));
        match is_for_lines {
            true => char::decode_utf16(units).flatten().collect::<String>().into_bytes(),
            false => units.filter_map(|unit| u8::try_from(unit).ok()).collect(),
        }
    }

    fn pass_on(&mut self, sink: ByteSink<'_>) {
        let bytes = self.narrowed(self.splitter.is_some());
        let half_unit = if self.utf16.is_some() { self.pending.len() % 2 } else { 0 };
        self.pending.drain(..self.pending.len() - half_unit);
        let mut bytes = &bytes[..];
        if !self.is_decided {
            self.is_decided = true;
            bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
        }
        match &mut self.splitter {
            Some(splitter) => bytes.iter().for_each(|byte| splitter.push(*byte, sink)),
            None => sink(bytes),
        }
    }
}

/// Cuts a stream into lines, whatever ends them.
struct Splitter {
    lines: LineFormat,
    line: Vec<u8>,
    has_backslash: bool,
    /// How many CRs have ended lines since anything else came.
    returns: usize,
}

impl Splitter {
    fn new(lines: LineFormat) -> Splitter {
        Splitter { lines, line: Vec::new(), has_backslash: false, returns: 0 }
    }

    fn push(&mut self, byte: u8, sink: ByteSink<'_>) {
        let returns = std::mem::take(&mut self.returns);
        match byte {
            b'\r' if returns > 0 => {
                self.returns = returns + 1;
                return;
            }
            b'\n' if returns > 0 => return,
            // Without an LF after them, further CRs were blank lines.
            _ => (1..returns).for_each(|_| self.lines.take_line("", sink)),
        }
        if byte == b'\r' || byte == b'\n' {
            self.returns = usize::from(byte == b'\r');
            return self.take_line(sink);
        }
        self.line.push(byte);
        self.has_backslash |= byte == b'\\';
        let is_numbers = !self.has_backslash
            && !matches!(
                self.lines,
                LineFormat::Text(_) | LineFormat::Plain | LineFormat::Trace(_)
            );
        let limit = match (is_numbers, byte.is_ascii_alphanumeric()) {
            (true, false) => LONG_LINE,
            (true, true) if matches!(self.lines, LineFormat::Rows(_)) => 2 * LONG_LINE,
            _ => LONGEST_LINE,
        };
        if self.line.len() >= limit {
            self.take_line(sink);
        }
    }

    fn take_line(&mut self, sink: ByteSink<'_>) {
        self.lines.take_line(&decode(&self.line), sink);
        self.line.clear();
        self.has_backslash = false;
    }

    fn end_line(&mut self, sink: ByteSink<'_>) {
        if !self.line.is_empty() {
            self.take_line(sink);
        }
    }
}
