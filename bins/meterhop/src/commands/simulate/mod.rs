//! `meterhop simulate`.

mod file;
mod network;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use meterhop_config::{parse_duration, parse_hex};
use meterhop_daemon::system::{block_on, stop_signal};
use meterhop_obis::MeterProtocol;
use meterhop_port::trace::{TRACE_HEAD, is_trace};
use meterhop_reader::unwrap_capture;
use meterhop_sim::telegrams::{METER_AUTH_KEY, METER_KEY, water_telegram};
use meterhop_sim::{Meter, MeterFault, Peripheral, Running, Stick, TracePlayer};
use meterhop_wmbus::{LinkMode, Model};

use crate::flags::one_of;
use file::{entries_of, read_file};
pub use network::LoopbackServer;
use network::SimulateNetwork;

#[derive(Subcommand)]
pub enum Simulate {
    /// A meter on a pseudo-terminal, at true line speed. Prints the port's name
    Meter {
        /// A capture or a trace to play in place of an invented household
        capture: Option<PathBuf>,
        /// The default is that of the capture, or sml
        #[arg(long, value_parser = one_of(MeterProtocol::CHOICES))]
        protocol: Option<std::option::Option<MeterProtocol>>,
        /// The rate of the data. With tic, 1200 is the historic mode
        #[arg(long, value_parser = clap::value_parser!(u32).range(300..=115_200))]
        baud: Option<u32>,
        /// The head hears what it sends
        #[arg(long)]
        echo: bool,
        /// A mode C meter that fails in this way
        #[arg(long, value_parser = one_of(MeterFault::CHOICES), conflicts_with_all = ["capture", "protocol"])]
        fault: Option<MeterFault>,
        #[command(flatten)]
        port_flags: PortFlags,
    },
    /// A wM-Bus receiver on a pseudo-terminal. Prints the port's name
    Receiver {
        /// The model
        #[arg(value_parser = one_of(Model::CHOICES))]
        model: Model,
        /// Mode T telegrams to play, one a line in hex, in place of three invented water meters
        telegrams: Option<PathBuf>,
        #[command(flatten)]
        port_flags: PortFlags,
    },
    /// A network server on loopback for one OTAA device. Prints its uplinks as events for decode
    Network(SimulateNetwork),
}

#[derive(Args)]
pub struct PortFlags {
    /// The time between telegrams that are sent unasked
    #[arg(long, default_value = "1s", value_parser = parse_duration)]
    interval: Duration,
    /// Also make this symbolic link to the port
    #[arg(long, value_name = "PATH")]
    link: Option<PathBuf>,
    /// Listen on this loopback TCP port in place of a pseudo-terminal
    #[arg(long, value_name = "PORT", conflicts_with = "link")]
    tcp: Option<u16>,
}

/// Three water meters that take turns.
pub fn water_meters(number: usize) -> Option<(LinkMode, Vec<u8>)> {
    let meter = number as u32 % 3;
    let round = number as u32 / 3;
    Some((
        LinkMode::CT,
        water_telegram(0x1111_1111 * (meter + 1), round as u8, 40_000 * (meter + 1) + round),
    ))
}

/// An invented meter. If it encrypts, its keys are printed; they are made up, and the same
/// everywhere.
fn household(protocol: MeterProtocol, baud: Option<u32>, interval: Duration) -> Meter {
    let [key, auth_key] = [METER_KEY, METER_AUTH_KEY].map(hex::encode);
    match protocol {
        MeterProtocol::Dlms => {
            remark!("Its keys: meter_key = \"{key}\", meter_auth_key = \"{auth_key}\"")
        }
        MeterProtocol::Amis => remark!("Its key: meter_key = \"{key}\""),
        _ => {}
    }
    Meter::speaking(protocol, baud, interval)
}

impl PortFlags {
    fn serve(self, peripheral: impl Peripheral + 'static) -> Result<()> {
        block_on(async {
            let stop = stop_signal()?;
            let running = match self.tcp {
                Some(port) => Running::on_tcp(peripheral, port)
                    .with_context(|| format!("cannot listen on port {port}"))?,
                None => Running::on_pty(peripheral)?,
            };
            if let Some(link) = &self.link {
                if link.is_symlink() {
                    std::fs::remove_file(link)?;
                }
                std::os::unix::fs::symlink(running.source(), link)
                    .with_context(|| format!("cannot make {}", link.display()))?;
            }
            say!("{}", running.source())?;
            stop.await;
            Ok(self.link.as_ref().map_or(Ok(()), std::fs::remove_file)?)
        })
    }
}

impl Simulate {
    pub fn run(self) -> Result<()> {
        match self {
            Simulate::Meter { capture, protocol, baud, echo, fault, port_flags } => {
                let protocol = protocol.flatten();
                let interval = port_flags.interval;
                let mut meter = match (capture.as_deref().map(read_file).transpose()?, fault) {
                    (Some(saved), _) if is_trace(&saved[..saved.len().min(TRACE_HEAD)]) => {
                        ensure!(
                            protocol.is_none() && baud.is_none(),
                            "a trace has its own protocol and rate; leave --protocol and --baud out"
                        );
                        let mut player = TracePlayer::new(entries_of(&saved)?);
                        player.echoes |= echo;
                        return port_flags.serve(player);
                    }
                    (Some(saved), _) => {
                        Meter::playing(&unwrap_capture(&saved), protocol, baud, interval)
                    }
                    (None, Some(fault)) => Meter::failing(fault, baud),
                    (None, None) => {
                        household(protocol.unwrap_or(MeterProtocol::Sml), baud, interval)
                    }
                };
                meter.echoes |= echo;
                port_flags.serve(meter)
            }
            Simulate::Receiver { model, telegrams: None, port_flags } => {
                let stick = Stick::new(model, port_flags.interval, water_meters);
                port_flags.serve(stick)
            }
            Simulate::Receiver { model, telegrams: Some(path), port_flags } => {
                let text = meterhop_config::decode_text(&read_file(&path)?);
                let lines = (1..)
                    .zip(text.lines())
                    .filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'));
                let parse = |(number, line): (u32, &str)| {
                    parse_hex(line).map_err(|error| {
                        anyhow::anyhow!("{}, line {number} {error}", path.display())
                    })
                };
                let mut telegrams =
                    lines.map(parse).collect::<Result<Vec<Vec<u8>>>>()?.into_iter().cycle();
                let stick = Stick::new(model, port_flags.interval, move |_| {
                    Some((LinkMode::CT, telegrams.next()?))
                });
                port_flags.serve(stick)
            }
            Simulate::Network(network) => network.run(),
        }
    }
}
