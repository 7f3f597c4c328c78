//! Rows as CSV that a spreadsheet opens, and never runs.

use meterhop_metering::LocalCalendar;
use meterhop_obis::Decimal;
use serde_json::Value as Json;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cell {
    Empty,
    Number(Decimal),
    Text(String),
}

impl From<Option<Decimal>> for Cell {
    fn from(number: Option<Decimal>) -> Cell {
        number.map_or(Cell::Empty, Cell::Number)
    }
}

impl Cell {
    pub fn text(text: Option<impl ToString>) -> Cell {
        text.map_or(Cell::Empty, |text| Cell::Text(text.to_string()))
    }

    /// From Unix seconds, with the zone's offset.
    pub(crate) fn time(seconds: Option<i64>, calendar: &LocalCalendar) -> Cell {
        Cell::text(seconds.map(|seconds| calendar.rfc_3339(seconds)))
    }

    pub fn to_json(&self) -> Json {
        match self {
            Cell::Empty => Json::Null,
            Cell::Number(number) => serde_json::to_value(number).unwrap_or_default(),
            Cell::Text(text) => text.as_str().into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CsvDialect {
    Comma,
    /// With decimal commas and a byte-order mark, as much of Europe's Excel expects.
    Semicolon,
}

/// Quoted where needed, and with an apostrophe before whatever a spreadsheet would run as a formula.
fn text_cell(text: &str) -> String {
    let is_formula =
        text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n']);
    let text = if is_formula { format!("'{text}") } else { text.to_owned() };
    if text.contains([',', ';', '"', '\t', '\r', '\n']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}

impl CsvDialect {
    fn separator(self) -> &'static str {
        if self == CsvDialect::Comma { "," } else { ";" }
    }

    pub fn byte_order_mark(self) -> &'static str {
        if self == CsvDialect::Semicolon { "\u{FEFF}" } else { "" }
    }

    pub fn header(self, columns: &[&str]) -> String {
        format!("{}{}\r\n", self.byte_order_mark(), columns.join(self.separator()))
    }

    pub fn line(self, cells: &[Cell]) -> String {
        let written = |cell: &Cell| match cell {
            Cell::Empty => String::new(),
            Cell::Number(number) if self == CsvDialect::Comma => number.to_string(),
            Cell::Number(number) => number.to_string().replace('.', ","),
            Cell::Text(text) => text_cell(text),
        };
        cells.iter().map(written).collect::<Vec<String>>().join(self.separator()) + "\r\n"
    }
}

#[cfg(test)]
mod tests {
    use super::text_cell;

    #[test]
    fn text_stays_text_in_a_spreadsheet() {
        assert_eq!(text_cell("=1+1"), "'=1+1");
        assert_eq!(text_cell(" @SUM(A1;A2)"), "\"' @SUM(A1;A2)\"");
        assert_eq!(text_cell("a\"b,c"), "\"a\"\"b,c\"");
    }
}
