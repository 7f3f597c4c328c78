//! One line of a trace.

use std::fmt;
use std::time::Duration;

use super::spaced_hex;
use crate::{Framing, Line};

/// A rate and a character format such as 7E1. Other tools' traces may have any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LineSetting {
    pub baud: u32,
    pub data_bits: u8,
    /// `N`, `E` or `O`.
    pub parity: char,
    pub stop_bits: u8,
}

impl LineSetting {
    pub fn new(line: Line, has_even_parity: bool) -> LineSetting {
        let (data_bits, parity) = match line.framing {
            Framing::Bits7E1 => (7, 'E'),
            Framing::Bits8N1 => (8, if has_even_parity { 'E' } else { 'N' }),
        };
        LineSetting { baud: line.baud, data_bits, parity, stop_bits: 1 }
    }

    /// How long `count` characters take, each with its start bit.
    pub fn time_of(self, count: usize) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity != 'N') + self.stop_bits;
        Duration::from_micros(count as u64 * u64::from(bits) * 1_000_000 / u64::from(self.baud))
    }

    /// Like `9600 7E1`.
    pub(super) fn parse(text: &str) -> Option<LineSetting> {
        let (baud, format) = text.trim().split_once(char::is_whitespace)?;
        let [bits @ b'5'..=b'8', parity @ (b'N' | b'E' | b'O'), stop @ (b'1' | b'2')] =
            *format.trim().to_ascii_uppercase().as_bytes()
        else {
            return None;
        };
        Some(LineSetting {
            baud: baud.parse().ok().filter(|baud| *baud >= 50)?,
            data_bits: bits - b'0',
            parity: parity.into(),
            stop_bits: stop - b'0',
        })
    }
}

impl fmt::Display for LineSetting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}{}", self.baud, self.data_bits, self.parity, self.stop_bits)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TraceEvent {
    Sent(Vec<u8>),
    Received(Vec<u8>),
    /// Only a serial port has these.
    Line(LineSetting),
}

/// It is displayed as its line of a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceEntry {
    /// Since the start of the trace.
    pub at: Duration,
    pub event: TraceEvent,
}

impl fmt::Display for TraceEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:03} ", self.at.as_secs(), self.at.subsec_millis())?;
        let (mark, bytes) = match &self.event {
            TraceEvent::Sent(bytes) => (">", bytes),
            TraceEvent::Received(bytes) => ("<", bytes),
            TraceEvent::Line(setting) => return write!(f, "= {setting}"),
        };
        write!(f, "{mark} {}", spaced_hex(bytes))
    }
}
