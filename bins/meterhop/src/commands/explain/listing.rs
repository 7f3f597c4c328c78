//! Fields as lines, for people or as JSON.

use std::collections::VecDeque;
use std::io::{self, Write};

use anyhow::Result;
use meterhop_health::counted;
use meterhop_obis::Readout;
use meterhop_outputs::visible;
use meterhop_port::trace::spaced_hex;
use meterhop_reader::{Fault, Field, FieldKind, Section};
use serde_json::json;

const BYTES_IN_A_ROW: usize = 12;
const HEX_WIDTH: usize = 3 * BYTES_IN_A_ROW - 1;

pub(super) struct Listing {
    is_json: bool,
    /// Of the frames and telegrams so far.
    number: u64,
    /// What happened on the line before each offset.
    pub(super) remarks: VecDeque<(usize, String)>,
    text: String,
}

fn summary(readout: &Readout) -> String {
    let values = counted(readout.records.len() as u64, "value");
    let meter = readout.meter_id.as_ref().map(|id| format!(" of meter {}", id.text()));
    let power = readout.power(0).map(|watts| format!("; net power {watts} W"));
    format!("read: {values}{}{}", meter.unwrap_or_default(), power.unwrap_or_default())
}

impl Listing {
    pub(super) fn new(is_json: bool) -> Listing {
        Listing { is_json, number: 0, remarks: VecDeque::new(), text: String::new() }
    }

    fn line(&mut self, line: &str) {
        self.text += visible(line).trim_end();
        self.text.push('\n');
    }

    fn flush(&mut self) -> Result<()> {
        Ok(io::stdout().write_all(std::mem::take(&mut self.text).as_bytes())?)
    }

    /// Those that came before the byte at `offset`.
    pub(super) fn print_remarks(&mut self, offset: usize) -> Result<()> {
        while let Some((_, remark)) = self.remarks.pop_front_if(|(at, _)| *at <= offset) {
            match self.is_json {
                true => self.text += &format!("{}\n", json!({"remark": remark})),
                false => self.line(&format!("{:>6}  {remark}", ">")),
            }
        }
        self.flush()
    }

    pub(super) fn print(&mut self, section: &Section, stream: &[u8]) -> Result<()> {
        let range = section.range();
        self.print_remarks(range.start)?;
        self.number += u64::from(section.title.is_some());
        if !self.is_json {
            let title = section.title.map(|title| format!("{}. {title}", self.number));
            let length = counted(range.len() as u64, "byte");
            self.line(&format!(
                "{}, {length}",
                title.unwrap_or("Outside of any telegram".to_owned())
            ));
        }
        for field in &section.fields {
            if !field.range.is_empty()
                && self.remarks.front().is_some_and(|(at, _)| *at <= field.range.start)
            {
                self.print_remarks(field.range.start)?;
            }
            self.field(section, None, field, stream);
        }
        for layer in &section.layers {
            if !self.is_json {
                self.line(&format!(
                    "   {}, {}:",
                    layer.title,
                    counted(layer.bytes.len() as u64, "byte")
                ));
            }
            layer
                .fields
                .iter()
                .for_each(|field| self.field(section, Some(layer.title), field, &layer.bytes));
        }
        section.results.iter().for_each(|result| self.result(result));
        if !self.is_json {
            self.line("");
        }
        self.flush()
    }

    fn result(&mut self, result: &Result<Readout, Fault>) {
        let verdict = match result {
            Ok(readout) => summary(readout),
            Err(fault) => format!("DROPPED, as {fault}"),
        };
        match self.is_json {
            true => {
                self.text += &format!(
                    "{}\n",
                    json!({"telegram": self.number, "valid": result.is_ok(), "verdict": verdict})
                )
            }
            false => self.line(&format!("   => {verdict}")),
        }
    }

    fn field(&mut self, section: &Section, layer: Option<&str>, field: &Field, bytes: &[u8]) {
        let bytes = if field.kind == FieldKind::Secret { &[] } else { &bytes[field.range.clone()] };
        let meaning = if field.kind == FieldKind::Secret { "not shown" } else { &field.meaning };
        if self.is_json {
            let line = json!({
                "telegram": section.title.map(|_| self.number), "protocol": section.title, "layer": layer,
                "offset": field.range.start, "length": field.range.len(), "hex": hex::encode(bytes),
                "name": field.name, "meaning": meaning, "details": field.details, "quirks": field.quirks,
                "failure": field.failure,
            });
            self.text += &format!("{line}\n");
            return;
        }
        let indent = "  ".repeat(field.depth.into());
        let heading = [&field.name[..], meaning].join(if meaning.is_empty() { "" } else { ": " });
        let quirks = field.quirks.iter().map(|quirk| format!("  QUIRK: {quirk}"));
        let failure = field.failure.iter().map(|failure| format!("  FAILS HERE: {failure}"));
        let details = field.details.iter().map(|detail| format!("  {detail}"));
        let mut words = [heading].into_iter().chain(details).chain(quirks).chain(failure);
        let mut rows = bytes.chunks(BYTES_IN_A_ROW);
        let mut offset = field.range.start.to_string();
        loop {
            let (row, words) = match (rows.next(), words.next()) {
                (None, None) => return,
                (row, words) => (spaced_hex(row.unwrap_or_default()), words.unwrap_or_default()),
            };
            let offset = std::mem::take(&mut offset);
            self.line(&format!("{offset:>6}  {row:HEX_WIDTH$}  {indent}{words}"));
        }
    }
}
