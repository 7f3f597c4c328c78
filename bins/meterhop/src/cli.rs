//! The commands. Each one's flags stand beside its code.

use std::path::PathBuf;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use meterhop_daemon::system::block_on;

use crate::commands::{
    backup, check, decode, demo, encode, explain, export, init, manuals, radio_probe, read, remote,
    report, run, simulate, test,
};
use crate::flags::ConfigPath;

/// Reads electricity meters and relays their values over LoRaWAN
#[derive(Parser)]
#[command(name = "meterhop", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: CliCommand,
}

#[derive(Subcommand)]
pub enum CliCommand {
    /// Watch the daemon work between a simulated meter and a simulated network
    Demo(demo::Demo),
    /// Read a meter, a capture, a trace or a wM-Bus receiver, without any configuration
    Read(Box<read::Read>),
    /// Show each field of a capture or a trace, with its offset, bytes and meaning
    Explain(explain::Explain),
    /// Take readouts from a meter, and give a verdict on it and its head
    Test(test::Test),
    /// Find the meter, make keys, and write a configuration or add a device to it
    Init(Box<init::Init>),
    /// Check a configuration without starting anything
    Check(ConfigPath),
    /// Check the wiring of a radio, and print a report
    RadioProbe(radio_probe::RadioProbe),
    /// Run the daemon, with its log on standard error
    Run(run::RunArgs),
    /// Ask the running daemon how it is doing
    Status(remote::StatusArgs),
    /// Change a setting of the running daemon, fire an event, or clear a problem
    #[command(after_help = format!("{}\n\n{}", encode::EXAMPLES, remote::local_examples()))]
    Ctl(remote::Ctl),
    /// Print the consumption of each day, month or year, or the readings at a date
    Report(report::ReportArgs),
    /// Print stored readings as CSV or JSON
    Export(export::Export),
    /// Save the store, the configuration and its keys in one file, while the daemon runs
    Backup(backup::BackupArgs),
    /// Put a backup on a new card, with counters that never repeat
    Restore(backup::Restore),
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

impl CliCommand {
    pub fn run(self) -> Result<()> {
        if let CliCommand::Run(daemon) = self { daemon.run() } else { self.run_any() }
    }

    /// The commands become one large function, which the daemon need not have in its memory.
    #[inline(never)]
    fn run_any(self) -> Result<()> {
        match self {
            CliCommand::Run(run) => run.run(),
            CliCommand::Check(config) => check::run(&config.path),
            CliCommand::RadioProbe(probe) => probe.run(),
            CliCommand::Demo(demo) => demo.run(),
            CliCommand::Read(read) => block_on(read.run()),
            CliCommand::Explain(explain) => block_on(explain.run()),
            CliCommand::Test(test) => block_on(test.run()),
            CliCommand::Init(init) => init.run(),
            CliCommand::Status(status) => status.run(),
            CliCommand::Ctl(ctl) => ctl.run(),
            CliCommand::Report(report) => report.run(),
            CliCommand::Export(export) => export.run(),
            CliCommand::Backup(backup) => backup.run(),
            CliCommand::Restore(restore) => restore.run(),
            CliCommand::Encode(encode) => encode.run(),
            CliCommand::Decode(decode) => decode.run(),
            CliCommand::Simulate(simulate) => simulate.run(),
            CliCommand::Manuals { folder } => manuals::write(Cli::command(), &folder),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_definitions_are_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
