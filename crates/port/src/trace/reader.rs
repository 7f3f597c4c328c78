//! Reads a trace as a stream, in bounded memory.

use std::time::Duration;

use super::{LineSetting, TraceEntry, TraceEvent};

/// How much of a file [`is_trace`] needs.
pub const TRACE_HEAD: usize = 4096;
const HEADING: &str = "meterhop trace";
const END: &str = "ended at";
const LONGEST_LINE: usize = 64 * 1024;
/// About thirty years, which keeps every sum of times far from overflowing.
const MOST_SECONDS: f64 = 1e9;
/// Where a trace has no times, each side takes this long to reply.
const ASSUMED_REACTION: Duration = Duration::from_millis(300);

/// It is displayed as its line of a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TraceItem {
    /// The first line of our own traces, with the time of second 0 in RFC 3339.
    Started(String),
    Entry(TraceEntry),
    /// The last line of our own traces. It shows how long the silence after the last entry was.
    Ended(Duration),
    /// The number of a line that is neither an entry nor a comment.
    Unreadable(u64),
}

impl TraceItem {
    /// What to say of an unreadable line.
    pub const FORM: &str =
        "is not like `1.25 > 2F 3F`, `1.5 < 2F` or `2 = 9600 7E1`, nor a comment after #";
}

impl std::fmt::Display for TraceItem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            TraceItem::Started(time) => write!(f, "# {HEADING} {time}"),
            TraceItem::Entry(entry) => entry.fmt(f),
            TraceItem::Ended(at) => write!(f, "# {END} {}.{:03}", at.as_secs(), at.subsec_millis()),
            TraceItem::Unreadable(number) => write!(f, "# line {number} was unreadable"),
        }
    }
}

#[derive(Default)]
pub struct TraceReader {
    line: Vec<u8>,
    number: u64,
    follows_return: bool,
    now: Duration,
    is_our_turn: bool,
    has_times: bool,
}

/// Whether a file that starts with `head` is a trace. Hex that is only quoted with `>`, or only
/// has `<` before it, is some other program's log.
pub fn is_trace(head: &[u8]) -> bool {
    let mut reader = TraceReader::default();
    let mut items = Vec::new();
    reader.push(head, &mut items);
    if items.len() < 2 {
        reader.finish(&mut items);
    }
    let has = |is_kind: fn(&TraceEvent) -> bool| {
        items.iter().any(|item| matches!(item, TraceItem::Entry(entry) if is_kind(&entry.event)))
    };
    let unreadable = items.iter().filter(|item| matches!(item, TraceItem::Unreadable(_))).count();
    let is_dialogue = has(|event| matches!(event, TraceEvent::Line(_)))
        || has(|event| matches!(event, TraceEvent::Received(_)))
            && (reader.has_times || has(|event| matches!(event, TraceEvent::Sent(_))));
    matches!(items.first(), Some(TraceItem::Started(_)))
        || is_dialogue && unreadable * 3 <= items.len()
}

fn seconds(text: &str) -> Option<Duration> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || b".,".contains(&byte));
    let seconds: f64 = text.replace(',', ".").parse().ok().filter(|_| is_plain)?;
    (seconds < MOST_SECONDS).then(|| Duration::from_micros((seconds * 1e6).round() as u64))
}

fn bytes(text: &str) -> Option<Vec<u8>> {
    let words = text.split_whitespace().map(|word| hex::decode(word).ok());
    Some(words.collect::<Option<Vec<_>>>()?.concat()).filter(|bytes| !bytes.is_empty())
}

impl TraceReader {
    /// Whether any line so far had its seconds. If none had, the entries' times are made up.
    pub fn has_times(&self) -> bool {
        self.has_times
    }

    pub fn push(&mut self, bytes: &[u8], items: &mut Vec<TraceItem>) {
        // An entry is ASCII, so passing over the other bytes is all that UTF-16 and a
        // byte-order mark take.
        for byte in bytes.iter().copied().filter(|byte| *byte != 0 && *byte != 0x1A) {
            let follows_return = std::mem::replace(&mut self.follows_return, byte == b'\r');
            match byte {
                b'\n' if follows_return => {}
                b'\r' | b'\n' => self.finish(items),
                _ if self.line.len() > LONGEST_LINE => {}
                // A no-break space.
                0xA0 => self.line.push(b' '),
                0x80.. if self.line.is_empty() || byte == 0xC2 => {}
                _ => self.line.push(byte),
            }
        }
    }

    /// Ends the line under way.
    pub fn finish(&mut self, items: &mut Vec<TraceItem>) {
        self.number += 1;
        let line = std::mem::take(&mut self.line);
        let text = String::from_utf8_lossy(&line);
        let (entry, comment) = text.split_once('#').unwrap_or((&text, ""));
        let comment = comment.trim();
        if !entry.trim().is_empty() {
            let entry = self.entry(entry).filter(|_| line.len() <= LONGEST_LINE);
            items.push(entry.map_or(TraceItem::Unreadable(self.number), TraceItem::Entry));
        } else if let Some(time) = comment.strip_prefix(HEADING) {
            items.push(TraceItem::Started(time.trim().to_owned()));
        } else if let Some(at) = comment.strip_prefix(END).and_then(|at| seconds(at.trim())) {
            self.now = self.now.max(at);
            items.push(TraceItem::Ended(self.now));
        }
    }

    fn entry(&mut self, text: &str) -> Option<TraceEntry> {
        let (time, rest) = text.split_at(text.find(['>', '<', '='])?);
        let event = match rest.split_at(1) {
            (">", rest) => TraceEvent::Sent(bytes(rest)?),
            ("<", rest) => TraceEvent::Received(bytes(rest)?),
            (_, rest) => TraceEvent::Line(LineSetting::parse(rest)?),
        };
        let is_our_turn = !matches!(event, TraceEvent::Received(_));
        if !time.trim().is_empty() {
            self.now = self.now.max(seconds(time.trim())?);
            self.has_times = true;
        } else if is_our_turn != self.is_our_turn {
            self.now += ASSUMED_REACTION;
        }
        self.is_our_turn = is_our_turn;
        Some(TraceEntry { at: self.now, event })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &[u8]) -> Vec<String> {
        let (mut reader, mut items) = (TraceReader::default(), Vec::new());
        text.chunks(3).for_each(|piece| reader.push(piece, &mut items));
        reader.finish(&mut items);
        items.iter().map(TraceItem::to_string).collect()
    }

    #[test]
    fn a_trace_is_read_however_an_editor_has_saved_it() {
        let text =
            "\u{FEFF}0,5\t= 300 7e1\r\n\r\n 0.5 >2f3f 21 # ask\r1.25\u{A0}< 2F\n# ended at 2";
        let wanted = ["0.500 = 300 7E1", "0.500 > 2F 3F 21", "1.250 < 2F", "# ended at 2.000"];
        assert_eq!(read(text.as_bytes()), wanted);
        let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(read(&wide), wanted);
    }

    #[test]
    fn a_bad_line_is_named_and_time_never_goes_back() {
        let text = b"2 < 01\n1 < 02\n3 < 0\n1e99 < 01\n4 = 0 8N1\nhello\n";
        let unreadable = (3..=6).map(|number| format!("# line {number} was unreadable"));
        let wanted = ["2.000 < 01", "2.000 < 02"].map(String::from).into_iter().chain(unreadable);
        assert_eq!(read(text), wanted.collect::<Vec<_>>());
    }

    #[test]
    fn quoted_hex_and_a_loggers_arrows_are_no_trace() {
        for text in ["> 2F 3F\n< 2F\n", "0.1 < 1B 1B\n", "= 300 7E1", "# meterhop trace\n"] {
            assert!(is_trace(text.as_bytes()), "{text}");
        }
        for text in ["> 1B 1B\n> 01 01\n", "< 1B 1B\n< 01\n", "12:00:01 < 1B 1B\n", "1B 1B\n", ""] {
            assert!(!is_trace(text.as_bytes()), "{text}");
        }
    }
}
