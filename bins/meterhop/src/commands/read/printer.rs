//! Readouts in the format that was asked for.

use anyhow::Result;
use clap::ValueEnum;
use meterhop_obis::{Readout, Record, Value};
use meterhop_outputs::{Cell, CsvDialect};
use serde_json::json;

use super::table::readout_table;

const COLUMNS: [&str; 6] = ["time", "meter_id", "obis", "value", "unit", "text"];

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum ReadFormat {
    /// For people
    Table,
    /// A row for each value, or for each period of a profile
    Csv,
    /// With semicolons, decimal commas and a byte-order mark
    CsvSemicolon,
    /// A line for each telegram, register or period
    Json,
}

impl ReadFormat {
    pub(super) fn dialect(self) -> Option<CsvDialect> {
        match self {
            ReadFormat::Csv => Some(CsvDialect::Comma),
            ReadFormat::CsvSemicolon => Some(CsvDialect::Semicolon),
            ReadFormat::Table | ReadFormat::Json => None,
        }
    }
}

pub(super) fn cell_of(record: &Record) -> Cell {
    match &record.value {
        Value::Number(number) => Cell::Number(*number),
        other => Cell::Text(other.to_string()),
    }
}

pub(super) struct Printer {
    pub(super) format: ReadFormat,
    has_header: bool,
}

impl Printer {
    pub(super) fn new(format: ReadFormat) -> Printer {
        Printer { format, has_header: false }
    }

    pub(super) fn readout(&mut self, readout: &Readout, time: Option<String>) -> Result<()> {
        let text = match (self.format.dialect(), self.format, &time) {
            (Some(dialect), ..) => self.csv(dialect, readout, time),
            (_, ReadFormat::Table, _) => readout_table(readout) + "\n",
            (_, _, None) => serde_json::to_string(readout)? + "\n",
            (_, _, Some(time)) => {
                let mut line = json!(readout);
                line["time"] = json!(time);
                format!("{line}\n")
            }
        };
        Ok(std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes())?)
    }

    fn csv(&mut self, dialect: CsvDialect, readout: &Readout, time: Option<String>) -> String {
        let is_first = !std::mem::replace(&mut self.has_header, true);
        let row = |record: &Record| {
            let (value, text) = match cell_of(record) {
                number @ Cell::Number(_) => (number, Cell::Empty),
                text => (Cell::Empty, text),
            };
            let unit = Cell::text(record.unit.as_ref().map(|unit| unit.symbol()));
            let [time, id] = [Cell::text(time.as_ref()), Cell::text(readout.meter_id.as_ref())];
            dialect.line(&[time, id, Cell::Text(record.code()), value, unit, text])
        };
        let header = is_first.then(|| dialect.header(&COLUMNS));
        header.into_iter().chain(readout.records.iter().map(row)).collect()
    }
}
