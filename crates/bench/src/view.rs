//! A trace for a person who watches. What is added stands in a comment, so it is still a trace.

use std::time::Duration;

use meterhop_health::counted;
use meterhop_port::trace::{TraceEntry, TraceEvent, spelled};
use meterhop_reader::HostMessage;

use crate::timing::{LATEST_REPLY, LONGEST_GAP, RESOLUTION, Timing};

/// Shorter gaps are the adapter's.
const NOTABLE_GAP: Duration = Duration::from_millis(100);
const COMMENT_COLUMN: usize = 44;

/// The entry's line, with its marks. `timing` must have had all entries before it.
pub fn annotated(entry: &TraceEntry, timing: &mut Timing) -> String {
    let marks = timing.push(entry);
    let mut notes = Vec::new();
    if let TraceEvent::Sent(bytes) | TraceEvent::Received(bytes) = &entry.event {
        notes.extend(marks.is_text.then(|| spelled(bytes)));
        if matches!(entry.event, TraceEvent::Sent(_)) {
            notes.extend(HostMessage::parse(bytes).meaning());
        } else if marks.echo >= bytes.len() {
            notes.push("echo".to_owned());
        } else if marks.echo > 0 {
            notes.push(format!("{} of echo", counted(marks.echo as u64, "byte")));
        }
    }
    let with_limit = |name: &str, time: Duration, breach: Option<(&str, Duration)>| {
        let breach =
            breach.map(|(word, limit)| format!(", {word}: the limit is {} ms", limit.as_millis()));
        format!("{name} {} ms{}", time.as_millis(), breach.unwrap_or_default())
    };
    if let Some(time) = marks.reaction {
        let late = (time > LATEST_REPLY + RESOLUTION).then_some(("TOO LATE", LATEST_REPLY));
        let early = timing.earliest_reply().filter(|limit| time + RESOLUTION < *limit);
        notes.push(with_limit(
            "reply after",
            time,
            late.or(early.map(|limit| ("TOO EARLY", limit))),
        ));
    }
    if let Some(gap) = marks.gap.filter(|gap| *gap >= NOTABLE_GAP) {
        let long = (gap > LONGEST_GAP + RESOLUTION).then_some(("TOO LONG", LONGEST_GAP));
        notes.push(with_limit("gap of", gap, long));
    }
    if marks.parity_errors > 0 {
        notes.push(counted(marks.parity_errors as u64, "parity error").to_uppercase());
    }
    match notes[..] {
        [] => entry.to_string(),
        _ => format!("{:COMMENT_COLUMN$}  # {}", entry.to_string(), notes.join("  | ")),
    }
}
