//! The contract between a protocol and the port it runs on.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Bits8N1,
    Bits7E1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    pub baud: u32,
    pub framing: Framing,
}

impl Line {
    pub const fn eight_bit(baud: u32) -> Line {
        Line { baud, framing: Framing::Bits8N1 }
    }

    pub const fn seven_bit(baud: u32) -> Line {
        Line { baud, framing: Framing::Bits7E1 }
    }

    /// How long `count` characters take. Both framings use ten bits for each.
    pub fn time_of(self, count: usize) -> Duration {
        Duration::from_micros(count as u64 * 10_000_000 / u64::from(self.baud.max(1)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    Serial,
    /// Live and two-way, but the line settings are fixed at the far end.
    Network,
    /// A file or a pipe: it cannot be spoken to, and it ends.
    Recording,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// Takes effect once everything written has left, and discards no input.
    SetLine(Line),
    Write(Vec<u8>),
    Reopen,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output<E> {
    Command(Command),
    Event(E),
}

/// A protocol as a state machine. `now` is monotonic. After each `handle_*` call, drain
/// [`Dialogue::poll_output`], then wait for bytes or for [`Dialogue::deadline`].
pub trait Dialogue {
    type Event;

    fn handle_open(&mut self, now: Duration, medium: Medium);
    fn handle_close(&mut self, now: Duration);
    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]);
    fn handle_timeout(&mut self, now: Duration);
    fn deadline(&self) -> Option<Duration>;
    fn poll_output(&mut self) -> Option<Output<Self::Event>>;

    /// How long the port may be silent before it counts as hung and is reopened.
    fn silence_limit(&self) -> Option<Duration>;

    /// How long further bytes may collect in the driver before they are read. Waking once for
    /// many bytes is what keeps a pushing meter cheap. Deadlines wait for the pause to end.
    fn read_pause(&self) -> Option<Duration> {
        None
    }
}
