//! The single characters of a trace.

use std::time::Duration;

use super::{LineSetting, TraceEntry, TraceEvent};

/// Gives each received byte its own time.
#[derive(Default)]
pub struct CharacterTimes {
    line: Option<LineSetting>,
    /// Received bytes wait for the next entry, which may show that they came faster.
    waiting: Option<(Duration, Vec<u8>)>,
}

impl CharacterTimes {
    /// Passes the entry on. Received bytes that came at different times become separate entries.
    pub fn push(&mut self, entry: TraceEntry, sink: &mut impl FnMut(TraceEntry)) {
        self.finish(entry.at, sink);
        match entry.event {
            TraceEvent::Received(bytes) => self.waiting = Some((entry.at, bytes)),
            TraceEvent::Line(setting) => {
                self.line = Some(setting);
                sink(entry);
            }
            TraceEvent::Sent(_) => sink(entry),
        }
    }

    /// Passes on what waits, which has all come by `limit`.
    pub fn finish(&mut self, limit: Duration, sink: &mut impl FnMut(TraceEntry)) {
        let Some((start, bytes)) = self.waiting.take() else { return };
        let Some(line) = self.line else {
            return sink(TraceEntry { at: start, event: TraceEvent::Received(bytes) });
        };
        for (index, byte) in bytes.into_iter().enumerate() {
            let at = (start + line.time_of(index)).min(limit.max(start));
            sink(TraceEntry { at, event: TraceEvent::Received(vec![byte]) });
        }
    }
}

/// Seven-bit text for people, like `/?!<CR><LF>`. The parity bit is left out.
pub fn spelled(bytes: &[u8]) -> String {
    let spell = |byte: &u8| match byte & 0x7F {
        0x00 => "<NUL>".to_owned(),
        0x01 => "<SOH>".to_owned(),
        0x02 => "<STX>".to_owned(),
        0x03 => "<ETX>".to_owned(),
        0x04 => "<EOT>".to_owned(),
        0x06 => "<ACK>".to_owned(),
        0x09 => "<HT>".to_owned(),
        0x0A => "<LF>".to_owned(),
        0x0D => "<CR>".to_owned(),
        0x15 => "<NAK>".to_owned(),
        letter @ b' '..=b'~' => char::from(letter).to_string(),
        other => format!("<{other:02X}>"),
    };
    bytes.iter().map(spell).collect()
}

/// Like `2F 3F`.
pub fn spaced_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<String>>().join(" ")
}
