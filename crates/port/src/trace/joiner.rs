//! Joins the reads of a port, which at 300 baud are single bytes, into the lines of a trace.

use std::time::Duration;

use super::{LineSetting, TraceEntry, TraceEvent};

/// A USB adapter hands its bytes over every 16 ms. No byte's time is kept worse than this.
const TOLERANCE: Duration = Duration::from_millis(20);
const LONGEST_ENTRY: usize = 32;

struct OpenEntry {
    at: Duration,
    bytes: Vec<u8>,
    last_at: Duration,
}

#[derive(Default)]
pub struct EntryJoiner {
    line: Option<LineSetting>,
    open: Option<OpenEntry>,
}

impl EntryJoiner {
    pub fn push(&mut self, entry: TraceEntry, sink: &mut impl FnMut(TraceEntry)) {
        if let TraceEvent::Received(bytes) = &entry.event {
            return bytes.iter().for_each(|byte| self.push_byte(entry.at, *byte, sink));
        }
        self.flush(sink);
        if let TraceEvent::Line(setting) = entry.event {
            self.line = Some(setting);
        }
        sink(entry);
    }

    /// When no further byte can join the open entry.
    pub fn deadline(&self) -> Option<Duration> {
        let open = self.open.as_ref()?;
        Some((open.at + self.time_of(open.bytes.len())).min(open.last_at + self.time_of(1)))
            .map(|due_at| due_at + TOLERANCE)
    }

    pub fn flush(&mut self, sink: &mut impl FnMut(TraceEntry)) {
        let Some(OpenEntry { at, mut bytes, last_at }) = self.open.take() else { return };
        // Bytes that came faster than the line allows would hide the pause after them.
        let is_early = last_at + TOLERANCE < at + self.time_of(bytes.len() - 1);
        let last = if is_early { bytes.pop() } else { None };
        sink(TraceEntry { at, event: TraceEvent::Received(bytes) });
        if let Some(last) = last {
            sink(TraceEntry { at: last_at, event: TraceEvent::Received(vec![last]) });
        }
    }

    fn time_of(&self, count: usize) -> Duration {
        self.line.map_or(Duration::ZERO, |line| line.time_of(count))
    }

    fn push_byte(&mut self, at: Duration, byte: u8, sink: &mut impl FnMut(TraceEntry)) {
        if self.deadline().is_some_and(|deadline| deadline < at) {
            self.flush(sink);
        }
        let open = self.open.get_or_insert(OpenEntry { at, bytes: Vec::new(), last_at: at });
        open.bytes.push(byte);
        open.last_at = at;
        let ends_line = matches!(open.bytes[..], [.., 0x0D | 0x8D, b'\n']);
        if ends_line || open.bytes.len() >= LONGEST_ENTRY {
            self.flush(sink);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Line;

    fn joined(reads: &[(u64, &[u8])]) -> Vec<String> {
        let (mut joiner, mut lines) = (EntryJoiner::default(), Vec::new());
        let setting = TraceEvent::Line(LineSetting::new(Line::seven_bit(300), false));
        joiner.push(TraceEntry { at: Duration::ZERO, event: setting }, &mut |_| {});
        let mut sink = |entry: TraceEntry| lines.push(entry.to_string());
        for (millis, bytes) in reads {
            let event = TraceEvent::Received(bytes.to_vec());
            joiner.push(TraceEntry { at: Duration::from_millis(*millis), event }, &mut sink);
        }
        joiner.flush(&mut sink);
        lines
    }

    #[test]
    fn a_pause_and_a_line_end_start_a_new_entry() {
        let reads: [(u64, &[u8]); 5] =
            [(0, b"a"), (34, b"\r"), (70, b"\n"), (100, b"b"), (200, b"c")];
        assert_eq!(joined(&reads), ["0.000 < 61 0D 0A", "0.100 < 62", "0.200 < 63"]);
    }

    #[test]
    fn bytes_that_outrun_the_line_keep_the_time_of_their_last() {
        assert_eq!(joined(&[(500, b"abcd")]), ["0.500 < 61 62 63", "0.500 < 64"]);
    }
}
