//! `meterhop read`. `test` and `explain` reach a meter through its connection too.

mod advice;
mod connection;
mod flags;
mod meter;
mod password;
mod printer;
mod programming;
mod progress;
mod recorder;
mod rows;
mod table;
mod watched;
mod wmbus;

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use meterhop_wmbus::{LinkMode, Model};

use crate::flags::one_of;
pub use advice::notes;
pub use connection::{MeterConnection, ReadStep};
pub use flags::MeterFlags;
use meter::Readouts;
pub use meter::{Search, search};
use printer::{Printer, ReadFormat};
use programming::ProgrammingFlags;
pub use recorder::Recorder;
pub use table::readout_table;
pub use wmbus::{content, listen};

#[derive(Args)]
pub struct Read {
    #[command(flatten)]
    meter: MeterFlags,
    /// Stop after N telegrams; 0 goes on. The default is 1 for a meter and all of a file
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
    /// Print a line of JSON for each telegram, as --format json does
    #[arg(long)]
    json: bool,
    /// What to print
    #[arg(long, value_enum, default_value = "table", conflicts_with_all = ["json", "receiver"])]
    format: ReadFormat,
    /// Save the bytes received in a new file, which can be read again
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Show bytes, good and bad telegrams each second, for aligning the head
    #[arg(long, conflicts_with_all = ["json", "format", "receiver"])]
    align: bool,
    #[command(flatten)]
    programming: ProgrammingFlags,
    /// The source is this wM-Bus receiver: list the meters that it hears
    #[arg(long, value_parser = one_of(Model::CHOICES), conflicts_with_all = ["protocol", "baud", "settings"])]
    receiver: Option<Model>,
    /// The wM-Bus link mode. The default is ct for a stick, and every line of rtl-wmbus
    #[arg(long, value_parser = one_of([("ct", LinkMode::CT), ("s", LinkMode::S)]), requires = "receiver")]
    mode: Option<LinkMode>,
}

impl Read {
    pub async fn run(self) -> Result<()> {
        let format = if self.json { ReadFormat::Json } else { self.format };
        let visit = self.programming.visit(&self.meter)?;
        let is_for_scripts = format != ReadFormat::Table;
        let recorder =
            Recorder::new(self.record.as_deref(), self.meter.trace.as_deref(), is_for_scripts)?;
        if let Some(model) = self.receiver {
            return wmbus::run(&self.meter, (model, self.mode), self.count, self.json, recorder)
                .await;
        }
        let mut meter = MeterConnection::open(&self.meter, visit.errand.clone(), recorder)?;
        let mut printer = Printer::new(format);
        let mut step = None;
        if visit.errand.queries.is_empty() {
            let goes_on = self.align || self.meter.seconds.is_some();
            let readouts = Readouts {
                count: self.count.or(goes_on.then_some(0)),
                aligned: self.align.then_some([0; 3]),
            };
            step = readouts.run(&mut meter, &mut printer).await?;
            if step.is_none() {
                return Ok(());
            }
        }
        visit.run(&mut meter, &mut printer, step).await
    }
}
