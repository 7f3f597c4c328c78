//! `meterhop decode`.

mod events;
mod stream;

use std::collections::HashMap;
use std::io::{self, BufRead, IsTerminal, Read};

use anyhow::{Result, anyhow, bail, ensure};
use clap::Args;
use meterhop_config::parse_hex;
use meterhop_engine::{Direction, ProfileKind};
use serde_json::Value;

use crate::cli;
use events::{Objects, Uplink, parse_base64};
use stream::Stream;

const MOST_DEVICES: usize = 100_000;
const LARGEST_HEX_INPUT: u64 = 16 << 20;

#[derive(Args)]
pub struct Decode {
    /// The device that the payloads are from
    #[arg(short, long, value_parser = cli::profile())]
    profile: &'static ProfileKind,
    /// Their FPort. Without it, standard input holds uplink events of ChirpStack or The Things Stack
    #[arg(long)]
    port: Option<u8>,
    /// The payloads are Holley control messages
    #[arg(long, requires = "port")]
    downlink: bool,
    /// The payloads are base64
    #[arg(long, requires = "port")]
    base64: bool,
    /// One for each frame, in order. Without any, one for each line of standard input
    #[arg(value_name = "HEX", requires = "port")]
    payloads: Vec<String>,
}

/// Prints the lines, and counts those that report a payload that could not be decoded.
fn print(lines: Vec<Value>, errors: &mut usize) -> io::Result<()> {
    *errors += lines.iter().filter(|line| line["type"] == "error").count();
    lines.iter().try_for_each(|line| say!("{line}"))
}

impl Decode {
    pub fn run(self) -> Result<()> {
        ensure!(
            !self.payloads.is_empty() || !io::stdin().is_terminal(),
            "give --port and a payload, or pipe a network server's events in"
        );
        let errors = match self.port {
            Some(port) => self.decode_frames(port)?,
            None => self.decode_events(io::stdin().lock())?,
        };
        ensure!(
            errors == 0,
            "{errors} could not be decoded; check --profile and the port, and that no segment is missing"
        );
        Ok(())
    }

    fn decode_frames(mut self, port: u8) -> Result<usize> {
        if self.payloads.is_empty() {
            let mut bytes = Vec::new();
            ensure!(
                io::stdin().take(LARGEST_HEX_INPUT).read_to_end(&mut bytes)?
                    < LARGEST_HEX_INPUT as usize,
                "the input is over 16 MiB; split it"
            );
            let text = meterhop_config::decode_text(&bytes);
            self.payloads = text
                .lines()
                .filter(|line| !line.trim().is_empty() && !line.starts_with('#'))
                .map(str::to_owned)
                .collect();
            ensure!(!self.payloads.is_empty(), "standard input holds no payload");
        }
        let direction = if self.downlink { Direction::Down } else { Direction::Up };
        let (mut stream, mut errors) = (Stream::new(self.profile, direction), 0);
        for (number, text) in (1..).zip(&self.payloads) {
            let parsed = if self.base64 {
                parse_base64(text)
            } else {
                parse_hex(text).map_err(|error| format!("{error}, or use --base64"))
            };
            let payload = parsed.map_err(|error| anyhow!("payload {number} {error}"))?;
            let lines = stream.push(&Uplink { port, payload, ..Uplink::default() });
            errors += lines.iter().filter(|line| line["type"] == "gap").count();
            print(lines, &mut errors)?;
        }
        let unfinished = stream.finish();
        errors += unfinished.len();
        print(unfinished, &mut errors)?;
        Ok(errors)
    }

    fn decode_events(&self, input: impl BufRead) -> Result<usize> {
        let (mut streams, mut errors) = (HashMap::<String, Stream>::new(), 0);
        for (line, object) in Objects::new(input) {
            let uplink = match object.and_then(|event| Uplink::from_event(&event)) {
                Ok(Some(uplink)) => uplink,
                Ok(None) => continue,
                Err(error) => {
                    remark!("line {line}: {error}");
                    errors += 1;
                    continue;
                }
            };
            ensure!(
                streams.len() < MOST_DEVICES,
                "the events are from more than {MOST_DEVICES} devices; split them"
            );
            let stream = streams
                .entry(uplink.device.clone())
                .or_insert_with(|| Stream::new(self.profile, Direction::Up));
            print(stream.push(&uplink), &mut errors)?;
        }
        if streams.is_empty() {
            bail!(
                "standard input holds no uplink event of ChirpStack or The Things Stack; for bare payloads, give --port"
            );
        }
        streams.into_values().try_for_each(|stream| print(stream.finish(), &mut errors))?;
        Ok(errors)
    }
}
