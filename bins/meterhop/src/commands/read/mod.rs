//! `meterhop read`.

mod advice;
mod connection;
mod meter;
mod table;
mod wmbus;

use std::fs::OpenOptions;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use meterhop_config::{SecretSource, read_pairs};
use meterhop_daemon::config::{credentials_dir, read_text};
use meterhop_daemon::system::stop_signal;
use meterhop_obis::MeterProtocol;
use meterhop_port::{Connection, Dialogue, Source};
use meterhop_reader::Settings;
use meterhop_wmbus::{LinkMode, Model};

use crate::flags::one_of;
pub use advice::notes;
pub use meter::{Search, search};
pub use table::readout_table;

#[derive(Args)]
pub struct Read {
    /// A serial device, tcp://host:port, a capture file, or - for standard input
    source: Source,
    /// Stop after N telegrams; 0 goes on. The default is 1 for a meter and all of a capture
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
    /// Stop after this many seconds
    #[arg(long, value_name = "N")]
    seconds: Option<u32>,
    /// Print a line of JSON for each telegram
    #[arg(long)]
    json: bool,
    /// Save the bytes received in a new file, which can be read again
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Show bytes, good and bad telegrams each second, for aligning the head
    #[arg(long, conflicts_with_all = ["json", "receiver"])]
    align: bool,
    /// Skip detection
    #[arg(long, value_parser = one_of(MeterProtocol::CHOICES))]
    protocol: Option<std::option::Option<MeterProtocol>>,
    /// The rate of a meter that sends by itself
    #[arg(long, value_parser = clap::value_parser!(u32).range(300..=115_200))]
    baud: Option<u32>,
    /// Any reader key of the configuration, like meter_key=HEX or max_baud=2400; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = parse_pair)]
    settings: Vec<(String, String)>,
    /// The source is this wM-Bus receiver: list the meters that it hears
    #[arg(long, value_parser = one_of(Model::CHOICES), conflicts_with_all = ["protocol", "baud", "settings"])]
    receiver: Option<Model>,
    /// The wM-Bus link mode. The default is ct for a stick, and every line of rtl-wmbus
    #[arg(long, value_parser = one_of([("ct", LinkMode::CT), ("s", LinkMode::S)]), requires = "receiver")]
    mode: Option<LinkMode>,
}

fn parse_pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .ok_or("write it as key=value")
}

/// The name is not repeated, in case the key itself was written there.
fn fetch(source: SecretSource<'_>) -> Result<String, String> {
    let path = match source {
        SecretSource::File(path) => PathBuf::from(path.trim()),
        SecretSource::Credential(name) => credentials_dir().join(name.trim()),
    };
    read_text(&path)
        .map_err(|error| format!("cannot read it: {error}; check the name and its permissions"))
}

impl Read {
    fn connect<D: Dialogue>(&self, dialogue: D) -> Result<Connection<D>> {
        let mut connection = Connection::new(self.source.clone(), dialogue);
        if let Some(path) = &self.record {
            let file = OpenOptions::new().write(true).create_new(true).open(path);
            let mut file = Some(file.with_context(|| {
                format!("cannot record to {}, which must be a new file", path.display())
            })?);
            connection.set_tap(move |bytes| {
                if let Some(Err(error)) = file.as_mut().map(|file| file.write_all(bytes)) {
                    remark!("The recording stops here: {error}");
                    file = None;
                }
            });
        }
        Ok(connection)
    }

    pub async fn run(self) -> Result<()> {
        let signal = stop_signal()?;
        let limit =
            self.seconds.map_or(Duration::MAX, |seconds| Duration::from_secs(seconds.into()));
        let stop = async {
            let _ = tokio::time::timeout(limit, signal).await;
        };
        if let Some(model) = self.receiver {
            return wmbus::run(&self, model, stop).await;
        }
        let mut settings = read_pairs(&self.settings, |section| Settings::read(section, &fetch))
            .map_err(|problem| anyhow!("--set {problem}"))?;
        settings.pin(self.protocol.unwrap_or(settings.pinned()));
        settings.baud = self.baud.or(settings.baud);
        meter::run(&self, settings, stop).await
    }
}
