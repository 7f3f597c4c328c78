//! The rows of a profile or a logbook. They wait in a temporary file until their checksum has come,
//! so that a year of them needs no memory, and none is printed that may be wrong.

use std::io::{self, BufWriter, Seek, Write};

use meterhop_obis::Record;
use meterhop_outputs::{Cell, visible};
use meterhop_protocol::format_time;
use meterhop_reader::programming::ProfileRow;
use serde_json::json;
use tempfile::SpooledTempFile;

use super::printer::{ReadFormat, cell_of};

const MOST_IN_MEMORY: usize = 64 * 1024;
/// Ten years of twelve channels, as JSON, are a third of this.
const MOST_WAITING: u64 = 1 << 30;
const NARROWEST_COLUMN: usize = 10;

#[derive(Clone, Default)]
pub(super) struct RowCount {
    pub(super) rows: u64,
    /// The Unix seconds of the last.
    pub(super) last: Option<i64>,
    /// A new heading is written when they change.
    columns: Option<Vec<String>>,
}

pub(super) struct RowWriter {
    format: ReadFormat,
    pub(super) identification: Option<String>,
    waiting: BufWriter<SpooledTempFile>,
    waiting_bytes: u64,
    pub(super) received: RowCount,
    pub(super) printed: RowCount,
}

fn with_unit(text: String, record: &Record) -> String {
    record.unit.iter().fold(text, |text, unit| format!("{text} {}", unit.symbol()))
}

/// What the status says, and all that a logbook's entry has.
fn note_of(row: &ProfileRow) -> String {
    let partial = row.is_partial.then(|| "part of a period".to_owned());
    let entries = row.records.iter().filter(|_| row.period_minutes.is_none());
    let entries =
        entries.map(|record| with_unit(format!("{} = {}", record.code(), record.value), record));
    row.flags().into_iter().chain(partial).chain(entries).collect::<Vec<String>>().join(", ")
}

impl RowWriter {
    pub(super) fn new(format: ReadFormat) -> RowWriter {
        let (identification, waiting_bytes, received, printed) = Default::default();
        let waiting = BufWriter::new(SpooledTempFile::new(MOST_IN_MEMORY));
        RowWriter { format, identification, waiting, waiting_bytes, received, printed }
    }

    pub(super) fn add(&mut self, row: &ProfileRow) -> io::Result<()> {
        let text = if self.format == ReadFormat::Json { self.json(row) } else { self.columns(row) };
        self.received.rows += 1;
        self.received.last = Some(row.unix_seconds);
        self.waiting_bytes += text.len() as u64;
        if self.waiting_bytes > MOST_WAITING {
            return Err(io::Error::other("over 1 GiB of rows have come without a checksum"));
        }
        self.waiting.write_all(text.as_bytes())
    }

    pub(super) fn print_waiting(&mut self) -> io::Result<()> {
        self.waiting.rewind()?;
        io::copy(self.waiting.get_mut(), &mut io::stdout().lock())?;
        self.printed = self.received.clone();
        self.discard_waiting();
        Ok(())
    }

    pub(super) fn discard_waiting(&mut self) {
        self.waiting = BufWriter::new(SpooledTempFile::new(MOST_IN_MEMORY));
        self.waiting_bytes = 0;
        self.received = self.printed.clone();
    }

    fn json(&self, row: &ProfileRow) -> String {
        let mut line = json!({
            "protocol": "iec-c", "meter_id": null, "identification": self.identification,
            "profile": row.name.to_string(), "time": format_time(row.unix_seconds),
            "meter_time": row.meter_time.civil.to_string(), "season": row.meter_time.season,
            "period_min": row.period_minutes, "status": row.status, "flags": row.flags(),
            "values": row.records,
        });
        if row.is_partial {
            line["partial"] = json!(true);
        }
        format!("{line}\n")
    }

    /// A logbook's entries differ from one to the next, so they go into the note.
    fn columns(&mut self, row: &ProfileRow) -> String {
        let records = if row.period_minutes.is_some() { &row.records[..] } else { &[] };
        let columns: Vec<String> =
            records.iter().map(|record| with_unit(record.code(), record)).collect();
        let before = self.received.columns.replace(columns.clone());
        let is_new = before.as_ref() != Some(&columns);
        let (time, note) = (format_time(row.unix_seconds), note_of(row));
        let Some(dialect) = self.format.dialect() else {
            let line =
                |time: &str, status: &str, cells: &mut dyn Iterator<Item = String>, note: &str| {
                    let width = |heading: &String| heading.len().max(NARROWEST_COLUMN);
                    let cells = cells
                        .zip(&columns)
                        .map(|(cell, heading)| format!("  {cell:>0$}", width(heading)));
                    let line =
                        format!("{time:20}  {status:8}{}  {note}", cells.collect::<String>());
                    visible(line.trim_end()) + "\n"
                };
            let heading =
                is_new.then(|| line("TIME", "STATUS", &mut columns.iter().cloned(), "NOTE"));
            let mut values = records.iter().map(|record| record.value.to_string());
            return heading.unwrap_or_default() + &line(&time, &row.status, &mut values, &note);
        };
        let cells = |own: [String; 3], values: Vec<Cell>, note: String| {
            let own = own.into_iter().map(Cell::Text);
            dialect.line(&own.chain(values).chain([Cell::Text(note)]).collect::<Vec<Cell>>())
        };
        let mark = if before.is_none() { dialect.byte_order_mark() } else { "" };
        let names = ["time", "meter_time", "status"].map(str::to_owned);
        let heading = is_new.then(|| {
            cells(names, columns.into_iter().map(Cell::Text).collect(), "note".to_owned())
        });
        let own = [time, row.meter_time.civil.to_string(), row.status.clone()];
        format!(
            "{mark}{}{}",
            heading.unwrap_or_default(),
            cells(own, records.iter().map(cell_of).collect(), note)
        )
    }
}
