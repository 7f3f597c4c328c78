//! The flags with which `read`, `test` and `explain` name a meter and how to read it.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use meterhop_config::{SecretSource, read_pairs};
use meterhop_daemon::config::{credentials_dir, read_text};
use meterhop_metering::LocalCalendar;
use meterhop_obis::MeterProtocol;
use meterhop_port::Source;
use meterhop_reader::Settings;
use meterhop_reader::programming::Errand;

use crate::flags::one_of;

#[derive(Args)]
pub struct MeterFlags {
    /// A serial device, tcp://host:port, a capture or trace file, or - for standard input
    pub source: Source,
    /// Stop after this many seconds
    #[arg(long, value_name = "N")]
    pub seconds: Option<u32>,
    /// Skip detection
    #[arg(long, value_parser = one_of(MeterProtocol::CHOICES))]
    protocol: Option<std::option::Option<MeterProtocol>>,
    /// The rate of a meter that sends by itself
    #[arg(long, value_parser = clap::value_parser!(u32).range(300..=115_200))]
    baud: Option<u32>,
    /// Any reader key of the configuration, like meter_key=HEX or max_baud=2400; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = parse_pair)]
    settings: Vec<(String, String)>,
    /// The zone of the meter's clock, like Europe/Berlin. The default is this machine's
    #[arg(long, value_parser = LocalCalendar::named)]
    pub zone: Option<LocalCalendar>,
    /// Write the dialogue, both ways and with its times, to a new file; - shows it as it happens
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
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

/// One that leaves a live meter to its readouts.
pub(super) fn no_errand(calendar: &LocalCalendar) -> Errand {
    let zone = calendar.zone().clone();
    Errand { queries: Vec::new(), zone, password: None, refused_by: Vec::new() }
}

impl MeterFlags {
    pub fn settings(&self) -> Result<Settings> {
        let mut settings = read_pairs(&self.settings, |section| Settings::read(section, &fetch))
            .map_err(|problem| anyhow!("--set {problem}"))?;
        settings.pin(self.protocol.unwrap_or(settings.pinned()));
        settings.baud = self.baud.or(settings.baud);
        Ok(settings)
    }

    pub fn calendar(&self) -> LocalCalendar {
        self.zone.clone().unwrap_or_else(LocalCalendar::local)
    }

    pub fn errand(&self) -> Errand {
        no_errand(&self.calendar())
    }
}
