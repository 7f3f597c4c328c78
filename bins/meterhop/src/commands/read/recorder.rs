//! Where `--trace` and `--record` go.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use meterhop_bench::{Provenance, Timing, annotated};
use meterhop_port::trace::{TraceEvent, TraceItem};

use crate::commands::new_file::NewFile;

/// Beyond this, a file is no trace with a slip in it.
const MOST_UNREADABLE_LINES: u64 = 10;

#[derive(Default)]
pub struct Recorder {
    record: Option<NewFile>,
    trace: Option<NewFile>,
    view: Option<(Box<dyn Write>, Timing)>,
    unreadable_lines: u64,
}

/// A full card ends the file, and not the reading.
fn append(file: &mut Option<NewFile>, what: &str, bytes: &[u8]) {
    if let Some(Err(error)) = file.as_mut().map(|file| file.write(bytes)) {
        remark!("The {what} stops here: {error}");
        *file = None;
    }
}

impl Recorder {
    /// If standard output `is_for_scripts`, a trace is shown on standard error.
    pub fn new(
        record: Option<&Path>,
        trace: Option<&Path>,
        is_for_scripts: bool,
    ) -> Result<Recorder> {
        let create = |path: &Path| {
            NewFile::create(path).with_context(|| {
                format!("cannot record to {}, which must be a new file", path.display())
            })
        };
        let is_shown = trace == Some(Path::new("-"));
        let output = || -> Box<dyn Write> {
            if is_for_scripts { Box::new(io::stderr()) } else { Box::new(io::stdout()) }
        };
        Ok(Recorder {
            record: record.map(create).transpose()?,
            trace: trace.filter(|_| !is_shown).map(create).transpose()?,
            view: is_shown.then(|| (output(), Timing::default())),
            unreadable_lines: 0,
        })
    }

    pub(super) fn is_showing(&self) -> bool {
        self.view.is_some()
    }

    pub(super) fn begin(&self, provenance: Provenance) -> Result<()> {
        ensure!(
            provenance != Provenance::Capture || self.trace.is_none() && self.view.is_none(),
            "a capture has no times and only one direction, so it gives no trace; \
             `meterhop explain` shows what is in it"
        );
        Ok(())
    }

    pub(super) fn write(&mut self, item: &TraceItem) -> io::Result<()> {
        if let TraceItem::Unreadable(number) = item {
            self.unreadable_lines += 1;
            if self.unreadable_lines <= MOST_UNREADABLE_LINES {
                remark!("Line {number} of the trace is left out: it {}.", TraceItem::FORM);
            }
        }
        if let TraceItem::Entry(entry) = item
            && let TraceEvent::Received(bytes) = &entry.event
        {
            append(&mut self.record, "recording", bytes);
        }
        if self.trace.is_some() {
            append(&mut self.trace, "trace", format!("{item}\n").as_bytes());
        }
        let Some((output, timing)) = &mut self.view else { return Ok(()) };
        let line = match item {
            TraceItem::Entry(entry) => annotated(entry, timing),
            _ => item.to_string(),
        };
        output.write_all((line + "\n").as_bytes())
    }
}
