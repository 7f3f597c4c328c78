//! `meterhop decode`.

mod events;
mod input;
mod objects;
mod stream;

use std::collections::HashMap;
use std::io::{self, IsTerminal};

use anyhow::{Result, anyhow, bail, ensure};
use clap::Args;
use meterhop_config::parse_hex;
use meterhop_engine::{Direction, ProfileKind};
use meterhop_health::counted;
use serde_json::Value;

use crate::flags;
use events::{Uplink, parse_base64};
use input::Input;
use objects::Objects;
use stream::Stream;

const MOST_DEVICES: usize = 100_000;

#[derive(Args)]
pub struct Decode {
    /// The device that the payloads are from
    #[arg(short, long, value_parser = flags::profile())]
    profile: &'static ProfileKind,
    /// Their FPort. Without it, the input is uplink events of ChirpStack or The Things Stack
    #[arg(long)]
    port: Option<u8>,
    /// The payloads are Holley control messages
    #[arg(long, requires = "port")]
    downlink: bool,
    /// The payloads are base64
    #[arg(long, requires = "port")]
    base64: bool,
    /// Payloads in order, or files that hold events or one payload a line. Without any, standard input
    #[arg(value_name = "HEX|FILE")]
    arguments: Vec<String>,
}

/// Prints the lines, and counts those that report a payload that could not be decoded.
fn print(lines: Vec<Value>, errors: &mut usize) -> io::Result<()> {
    *errors += lines.iter().filter(|line| line["type"] == "error").count();
    lines.iter().try_for_each(|line| say!("{line}"))
}

impl Decode {
    pub fn run(mut self) -> Result<()> {
        if self.arguments.is_empty() {
            ensure!(
                !io::stdin().is_terminal(),
                "give --port and a payload, or a file or pipe with a network server's events"
            );
            self.arguments.push(input::STANDARD_INPUT.to_owned());
        }
        let errors = match self.port {
            Some(port) => self.decode_frames(port)?,
            None => self.decode_events()?,
        };
        ensure!(
            errors == 0,
            "{} could not be decoded; check --profile and the port, and that no segment is missing",
            counted(errors as u64, "message")
        );
        Ok(())
    }

    fn parse(&self, text: &str) -> Result<Vec<u8>, String> {
        if self.base64 {
            parse_base64(text)
        } else {
            parse_hex(text).map_err(|error| format!("{error}, or use --base64"))
        }
    }

    fn decode_frames(&self, port: u8) -> Result<usize> {
        let direction = if self.downlink { Direction::Down } else { Direction::Up };
        let (mut stream, mut errors) = (Stream::new(self.profile, direction), 0);
        let mut take = |payload: Vec<u8>| {
            let lines = stream.push(&Uplink { port, payload, ..Uplink::default() });
            errors += lines.iter().filter(|line| line["type"] == "gap").count();
            print(lines, &mut errors)
        };
        for (number, argument) in (1..).zip(&self.arguments) {
            // Hex stays a payload, whatever files lie around.
            if !Input::exists(argument)
                || argument != input::STANDARD_INPUT && parse_hex(argument).is_ok()
            {
                take(
                    self.parse(argument)
                        .map_err(|e| anyhow!("payload {number} is no file, and {e}"))?,
                )?;
                continue;
            }
            let mut input = Input::open(argument)?;
            let text = input.text()?;
            let lines =
                (1..).zip(text.split_terminator('\n').flat_map(|line| line.trim_end().split('\r')));
            let mut payloads = lines
                .filter(|(_, l)| !l.trim().is_empty() && !l.trim().starts_with('#'))
                .peekable();
            ensure!(payloads.peek().is_some(), "{} holds no payload", input.name);
            for (line, text) in payloads {
                ensure!(
                    !text.contains('{'),
                    "{} holds JSON; for events, leave out --port",
                    input.name
                );
                take(
                    self.parse(text)
                        .map_err(|e| anyhow!("{}, line {line}: the payload {e}", input.name))?,
                )?;
            }
        }
        let unfinished = stream.finish();
        errors += unfinished.len();
        print(unfinished, &mut errors)?;
        Ok(errors)
    }

    /// The files are one stream, so a message may begin in one and end in the next.
    fn decode_events(&self) -> Result<usize> {
        let (mut streams, mut errors) = (HashMap::<String, Stream>::new(), 0);
        for argument in &self.arguments {
            ensure!(
                Input::exists(argument) || parse_hex(argument).is_err(),
                "{argument} looks like a payload; give its --port"
            );
            let (mut input, mut has_events) = (Input::open(argument)?, false);
            let name = input.name.clone();
            for (line, object) in Objects::new(&mut input.reader) {
                let uplink = match object.and_then(|event| Uplink::from_event(&event)) {
                    Ok(Some(uplink)) => uplink,
                    Ok(None) => continue,
                    Err(error) => {
                        remark!("{name}, line {line}: {error}");
                        errors += 1;
                        continue;
                    }
                };
                has_events = true;
                ensure!(
                    streams.len() < MOST_DEVICES,
                    "the events are from more than {MOST_DEVICES} devices; split them"
                );
                let stream = streams
                    .entry(uplink.device.clone())
                    .or_insert_with(|| Stream::new(self.profile, Direction::Up));
                print(stream.push(&uplink), &mut errors)?;
            }
            if !has_events {
                remark!("{name} holds no uplink event of ChirpStack or The Things Stack");
            }
        }
        if streams.is_empty() && errors == 0 {
            bail!("there is nothing to decode; for bare payloads, give --port");
        }
        streams.into_values().try_for_each(|stream| print(stream.finish(), &mut errors))?;
        Ok(errors)
    }
}
