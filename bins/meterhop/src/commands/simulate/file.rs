//! The files that the simulators are given.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use meterhop_port::trace::{TraceEntry, TraceItem, TraceReader};

const LARGEST_CAPTURE: u64 = 64 << 20;

pub(super) fn read_file(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_CAPTURE).read_to_end(&mut bytes));
    let length = read.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        (1..LARGEST_CAPTURE).contains(&(length as u64)),
        "{} is empty, or over 64 MiB",
        path.display()
    );
    Ok(bytes)
}

pub(super) fn entries_of(trace: &[u8]) -> Result<Vec<TraceEntry>> {
    let (mut reader, mut items) = (TraceReader::default(), Vec::new());
    reader.push(trace, &mut items);
    reader.finish(&mut items);
    let mut entries = Vec::new();
    for item in items {
        match item {
            TraceItem::Entry(entry) => entries.push(entry),
            TraceItem::Unreadable(number) => {
                bail!("line {number} of the trace {}", TraceItem::FORM)
            }
            TraceItem::Started(_) | TraceItem::Ended(_) => {}
        }
    }
    Ok(entries)
}
