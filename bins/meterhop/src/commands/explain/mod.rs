//! `meterhop explain`.

mod listing;
mod stream;
mod wmbus;

use anyhow::{Result, bail};
use clap::Args;
use meterhop_bench::Provenance;
use meterhop_reader::{Fault, Section, explain};
use meterhop_wmbus::{Model, Telegram};

use super::read::{MeterConnection, MeterFlags, ReadStep, Recorder, listen};
use crate::flags::one_of;
use listing::Listing;
use stream::{LARGEST_STREAM, MeterStream};

#[derive(Args)]
pub struct Explain {
    #[command(flatten)]
    meter: MeterFlags,
    /// Stop after N good telegrams. The default is 1 for a meter and all of a file
    #[arg(short = 'n', long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Print a line of JSON for each field, and for each verdict
    #[arg(long)]
    json: bool,
    /// The source is this wM-Bus receiver, or its log
    #[arg(long, value_parser = one_of(Model::CHOICES), conflicts_with_all = ["protocol", "baud", "settings"])]
    receiver: Option<Model>,
}

impl Explain {
    pub async fn run(self) -> Result<()> {
        let recorder = Recorder::new(None, self.meter.trace.as_deref(), self.json)?;
        let mut listing = Listing::new(self.json);
        if let Some(model) = self.receiver {
            let mut show =
                |telegram: Telegram, _| listing.print(&wmbus::section(&telegram), telegram.bytes());
            return listen(&self.meter, (model, None), self.count, recorder, &mut show).await;
        }
        let mut meter = MeterConnection::open(&self.meter, self.meter.errand(), recorder)?;
        let mut stream = MeterStream::default();
        let mut failure = None;
        while !stream.is_full() {
            let step = meter.next(&mut |observation| stream.observe(observation)).await?;
            let is_live = meter.watched.is_live();
            match step {
                ReadStep::Readout(..) if is_live && meter.tally.good >= self.count.unwrap_or(1) => {
                    break;
                }
                ReadStep::Failed(error) if is_live => {
                    failure = Some(error);
                    break;
                }
                ReadStep::Ended | ReadStep::Stopped => break,
                ReadStep::Second => meter.show_progress(),
                _ => {}
            }
        }
        meter.finish(&mut |observation| stream.observe(observation));
        let is_cut_short = stream.is_full();
        let is_saved = meter.watched.provenance == Some(Provenance::Capture);
        let (bytes, remarks) = stream.finish(is_saved);
        let zone = self.meter.calendar();
        let sections = explain(&bytes, &self.meter.settings()?, zone.zone(), is_saved);
        let has_telegram = sections.iter().any(|section| section.title.is_some());
        if let Some(telegram) = Telegram::parse(&bytes, None).filter(|_| !has_telegram) {
            return listing.print(&wmbus::section(&telegram), telegram.bytes());
        }
        if meter.tally.fault == Some(Fault::Wireless) {
            bail!(meter.explain());
        }
        listing.remarks = remarks.into();
        self.print(&mut listing, &sections, &bytes)?;
        if is_cut_short {
            remark!("Only the first {} MiB were explained.", LARGEST_STREAM >> 20);
        }
        let has_read = meter.tally.good > 0 || meter.watched.dialogue().meter.is_none();
        let is_profile =
            sections.iter().any(|section| section.title.is_some() && section.results.is_empty());
        match failure.or_else(|| (!has_read).then(|| meter.explain())) {
            Some(error) if !has_telegram => return Err(error),
            Some(_) if is_profile && meter.tally.fault.is_none() && is_saved => {}
            Some(error) => remark!("Note: {error}"),
            None => {}
        }
        Ok(())
    }

    fn print(&self, listing: &mut Listing, sections: &[Section], bytes: &[u8]) -> Result<()> {
        let mut good = 0;
        for section in sections {
            listing.print(section, bytes)?;
            good += section.results.iter().filter(|result| result.is_ok()).count() as u64;
            if self.count.is_some_and(|count| good >= count) {
                return Ok(());
            }
        }
        listing.print_remarks(usize::MAX)
    }
}
