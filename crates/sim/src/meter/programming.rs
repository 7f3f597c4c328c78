//! A meter's side of programming mode.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use meterhop_port::Line;
use meterhop_reader::MeterTime;

use crate::telegrams::profile::{logbook_lines, zone};
use crate::telegrams::{household_lines, iec_block, profile_lines};

const SOH: u8 = 0x01;
const ETX: u8 = 0x03;
const EOT: u8 = 0x04;
const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const LONGEST_COMMAND: usize = 256;
const IDLE_TIME: Duration = Duration::from_secs(60);

/// What a meter gives in programming mode, beside the registers of its readout.
#[derive(Clone, Debug)]
pub struct Archive {
    /// Without it, every read is refused.
    pub password: Option<String>,
    /// The Unix seconds that its load profile covers.
    pub times: RangeInclusive<i64>,
}

impl Default for Archive {
    /// From 24 to 26 October 2026, which has the change of season.
    fn default() -> Archive {
        Archive { password: None, times: 1_792_793_700..=1_793_055_600 }
    }
}

pub(super) struct ProgrammingMode {
    archive: Archive,
    pub(super) line: Line,
    pub(super) leaves_at: Duration,
    is_admitted: bool,
    heard: Vec<u8>,
    /// The first has been sent.
    blocks: VecDeque<Vec<u8>>,
}

fn message(start: u8, covered: &[u8]) -> Vec<u8> {
    [&[start], covered, &[covered.iter().fold(0, |bcc, byte| bcc ^ byte)]].concat()
}

impl ProgrammingMode {
    pub(super) fn new(now: Duration, archive: Archive, line: Line) -> ProgrammingMode {
        let is_admitted = archive.password.is_none();
        let (heard, blocks) = Default::default();
        ProgrammingMode { archive, line, leaves_at: now + IDLE_TIME, is_admitted, heard, blocks }
    }

    pub(super) fn prompt() -> Vec<u8> {
        message(SOH, b"P0\x02(12345678)\x03")
    }

    /// The reply, if this byte ends a message.
    pub(super) fn hear(&mut self, now: Duration, byte: u8) -> Option<Vec<u8>> {
        self.leaves_at = now + IDLE_TIME;
        if self.heard.is_empty() && byte != SOH {
            if byte == ACK {
                self.blocks.pop_front();
            }
            return self.blocks.front().filter(|_| matches!(byte, ACK | NAK)).cloned();
        }
        self.heard.push(byte);
        if !matches!(self.heard[..], [.., ETX, _]) && self.heard.len() < LONGEST_COMMAND {
            return None;
        }
        let command = std::mem::take(&mut self.heard);
        let covered = &command[1..command.len() - 1];
        if command != message(SOH, covered) {
            return Some(vec![NAK]);
        }
        let text = String::from_utf8_lossy(covered).replace(['\x02', '\x03', ')'], "");
        let (head, argument) = text.split_once('(').unwrap_or((&text, ""));
        match head.split_at_checked(2) {
            Some(("B0", _)) => {
                self.leaves_at = now;
                None
            }
            Some(("P1", _)) => {
                self.is_admitted = self.archive.password.as_ref().is_none_or(|own| own == argument);
                Some(vec![if self.is_admitted { ACK } else { NAK }])
            }
            Some((kind @ ("R1" | "R5" | "R6"), code)) => {
                self.blocks = self.read(now, code, argument, kind == "R6");
                self.blocks.front().cloned()
            }
            _ => Some(vec![NAK]),
        }
    }

    fn read(
        &self,
        now: Duration,
        code: &str,
        argument: &str,
        in_blocks: bool,
    ) -> VecDeque<Vec<u8>> {
        let mut parts = argument.split(';');
        let mut time = || MeterTime::parse(parts.next()?)?.to_unix(&zone(), None);
        let (start, end) = (*self.archive.times.start(), *self.archive.times.end());
        let times = time().map_or(start, |t| t.max(start))..=time().map_or(end, |t| t.min(end));
        let lines = match code {
            _ if !self.is_admitted => vec!["(ERROR14)".to_owned()],
            "P.01" => profile_lines(times),
            "P.98" => logbook_lines(start, times),
            "P.02" => Vec::new(),
            _ => {
                let readout = household_lines(now);
                let value =
                    |line: &str| Some(line.strip_prefix(code)?.strip_prefix('(')?.to_owned());
                vec![format!("({}", readout.lines().find_map(value).unwrap_or("ERROR)".to_owned()))]
            }
        };
        if lines.is_empty() {
            return [iec_block(format!("{code}(ERROR)").as_bytes())].into();
        }
        let rows = parts.next().and_then(|rows| rows.parse().ok()).filter(|_| in_blocks);
        let chunks = lines.chunks(rows.unwrap_or(lines.len()).max(1));
        let last = chunks.len() - 1;
        let block = |(index, lines): (usize, &[String])| {
            let end = if index == last { ETX } else { EOT };
            message(0x02, &[lines.concat().as_bytes(), &[end]].concat())
        };
        chunks.enumerate().map(block).collect()
    }
}
