//! The commands. Each one's flags stand beside its code.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use meterhop_config::choose;
use meterhop_engine::{PROFILES, ProfileKind};

use crate::commands::{decode, demo, encode, export, init, read, remote, simulate};

pub const DEFAULT_CONFIG: &str = "/etc/meterhop/meterhop.toml";

/// Reads electricity meters and relays their values over LoRaWAN
#[derive(Parser)]
#[command(name = "meterhop", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Watch the daemon work between a simulated meter and a simulated network
    Demo(demo::Demo),
    /// Read a meter, a capture or a wM-Bus receiver, without any configuration
    Read(read::Read),
    /// Find the meter, make keys, and write a first configuration
    Init(init::Init),
    /// Check a configuration without starting anything
    Check(ConfigPath),
    /// Run the daemon, with its log on standard error
    Run {
        #[command(flatten)]
        config: ConfigPath,
        /// Also log each delivery
        #[arg(short, long)]
        verbose: bool,
    },
    /// Ask the running daemon how it is doing
    Status(remote::Status),
    /// Change a setting of the running daemon, or fire an event
    #[command(after_help = format!("{}\n\n{}", encode::EXAMPLES, remote::LOCAL_EXAMPLES))]
    Ctl(remote::Ctl),
    /// Print stored readings as CSV or JSON
    Export(export::Export),
    /// Build a downlink for a network server's queue
    #[command(after_help = encode::EXAMPLES)]
    Encode(encode::Encode),
    /// Turn payloads, or a network server's uplink events, into JSON
    Decode(decode::Decode),
    /// Play a meter, a receiver or a network server
    #[command(subcommand)]
    Simulate(simulate::Simulate),
    /// Write the man pages and shell completions into a folder
    #[command(hide = true)]
    Manuals { folder: PathBuf },
}

#[derive(Args)]
pub struct ConfigPath {
    /// The configuration file
    #[arg(short = 'c', long = "config", value_name = "FILE", default_value = DEFAULT_CONFIG)]
    pub path: PathBuf,
}

/// Lists the words in the help and the completions.
pub fn one_of<T: Clone + Send + Sync + 'static>(
    choices: impl Into<Vec<(&'static str, T)>>,
) -> impl TypedValueParser<Value = T> {
    let choices: Vec<(&str, T)> = choices.into();
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name))
        .try_map(move |word| choose(&word, &choices))
}

pub fn profile() -> impl TypedValueParser<Value = &'static ProfileKind> {
    one_of(PROFILES.map(|kind| (kind.name, kind)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_definitions_are_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
