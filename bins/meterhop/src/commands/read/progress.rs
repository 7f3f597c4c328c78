//! A line that says what is going on, while nothing else is printed.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

/// What is over sooner needs no progress.
pub(super) const PROGRESS_AFTER: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct ProgressLine {
    is_open: bool,
    shown: u64,
}

impl ProgressLine {
    /// Call it once a second. A terminal's line is written over, and a log gets every fifth.
    pub(super) fn show(&mut self, line: &str) {
        if io::stderr().is_terminal() {
            self.is_open = io::stderr().write_all(format!("\r{line}\x1b[K").as_bytes()).is_ok();
        } else if self.shown.is_multiple_of(5) {
            remark!("{line}");
        }
        self.shown += 1;
    }

    pub(super) fn clear(&mut self) {
        if std::mem::take(&mut self.is_open) {
            let _ = io::stderr().write_all(b"\r\x1b[K");
        }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        self.clear();
    }
}
