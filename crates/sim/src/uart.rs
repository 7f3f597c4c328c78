//! A serial line that takes its time, and garbles what is heard at the wrong speed.

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_port::{Framing, Line};

const MOST_QUEUED: usize = 4 << 20;

/// Something at the far end of a serial line.
pub trait Peripheral: Send {
    /// Takes what the host has written, and returns what reaches the host by `now`. `host` is its
    /// present line setting, or `None` where a gateway always matches the peripheral's.
    fn exchange(&mut self, now: Duration, written: &[u8], host: Option<Line>) -> Vec<u8>;
    /// When it next has something to do.
    fn deadline(&self) -> Option<Duration>;

    /// Whether the host's eight data bits have a parity bit. A pseudo-terminal cannot tell.
    fn set_host_parity(&mut self, _is_even: bool) {}
}

/// One direction of a line.
#[derive(Default)]
pub(crate) struct Uart {
    /// Each character with the time at which it starts.
    queue: VecDeque<(Duration, u8, Line)>,
    idle_at: Duration,
    /// The garbage still due to a listener at another speed, in hundredths of a byte.
    garbage: u32,
    noise: u32,
    /// For a line of eight data bits.
    pub(crate) sends_parity_bit: bool,
    /// For a line of seven.
    pub(crate) sends_odd_parity: bool,
    /// `None` for a listener that takes either.
    pub(crate) listener_expects_parity_bit: Option<bool>,
}

pub(crate) fn with_parity(byte: u8) -> u8 {
    byte & 0x7F | u8::from((byte & 0x7F).count_ones() % 2 == 1) << 7
}

impl Uart {
    pub(crate) fn send(&mut self, not_before: Duration, bytes: &[u8], line: Line) {
        let start = self.idle_at.max(not_before);
        let bytes = &bytes[..bytes.len().min(MOST_QUEUED - self.queue.len())];
        self.queue.extend(
            bytes
                .iter()
                .enumerate()
                .map(|(index, byte)| (start + line.time_of(index), *byte, line)),
        );
        self.idle_at = start + line.time_of(bytes.len());
    }

    /// When the last character will have ended.
    pub(crate) fn idle_at(&self) -> Duration {
        self.idle_at
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.queue.front().map(|(time, ..)| *time)
    }

    /// What a listener set to `listener` makes of the characters that are due.
    pub(crate) fn take(&mut self, now: Duration, listener: Option<Line>) -> Vec<u8> {
        let mut heard = Vec::new();
        while let Some((_, byte, line)) = self.queue.pop_front_if(|(time, ..)| *time <= now) {
            let checks_parity = listener.is_some_and(|line| line.framing == Framing::Bits7E1);
            let listener = listener.unwrap_or(line);
            let expects =
                self.listener_expects_parity_bit.filter(|_| listener.framing == Framing::Bits8N1);
            let is_same_rate = listener.baud == line.baud;
            // A listener without parity takes the parity bit for the stop bit. If it is 0, the
            // character is lost to a framing error.
            if is_same_rate
                && self.sends_parity_bit
                && expects == Some(false)
                && byte.count_ones() % 2 == 0
            {
                continue;
            }
            // A listener that expects a parity bit and gets none loses synchronisation, and
            // receives garbage.
            if is_same_rate && (self.sends_parity_bit || expects != Some(true)) {
                heard.push(match (line.framing, listener.framing) {
                    // Linux gives NUL for a character whose parity fails.
                    _ if self.sends_odd_parity && checks_parity => 0,
                    _ if self.sends_odd_parity => with_parity(byte) ^ 0x80,
                    (Framing::Bits7E1, Framing::Bits8N1) => with_parity(byte),
                    (_, Framing::Bits7E1) => byte & 0x7F,
                    _ => byte,
                });
                continue;
            }
            // A slower listener gets fewer bytes, and a faster one at most one for each edge.
            self.garbage += listener.baud.min(3 * line.baud) * 100 / line.baud;
            while self.garbage >= 100 {
                self.garbage -= 100;
                self.noise = self
                    .noise
                    .wrapping_mul(1_664_525)
                    .wrapping_add(1_013_904_223 + u32::from(byte));
                heard.push((self.noise >> 24) as u8);
            }
        }
        heard
    }
}
