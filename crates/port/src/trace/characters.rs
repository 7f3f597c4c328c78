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
