//! The search for a pushing meter's baud rate. A wrong rate gives garbage and not silence, so the
//! search moves on only when it hears garbage.

use std::time::Duration;

/// Most common first.
const RATES: [u32; 10] = [9600, 115_200, 2400, 300, 19200, 4800, 1200, 38400, 57600, 600];
/// Longer than the signature in an SML frame, which looks like noise at the right rate too.
const SAMPLE: usize = 96;
const SHORTEST_SAMPLE: usize = 8;
/// What arrives this soon after tuning was received before it, and says nothing about this rate.
const STALE: Duration = Duration::from_millis(50);
const END_OF_BURST: Duration = Duration::from_millis(300);

pub(super) struct Sweep {
    baud: u32,
    tuned_at: Duration,
    sample: Vec<u8>,
    judge_at: Option<Duration>,
    /// Samples that looked right at this rate, and so excuse as many that do not.
    credit: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    LooksRight,
    MovedOn,
}

fn looks_right(sample: &[u8]) -> bool {
    let is_text = |byte: u8| (b' '..=b'~').contains(&byte) || byte == b'\r' || byte == b'\n';
    let plain = sample.iter().filter(|byte| is_text(**byte)).count();
    let with_parity =
        sample.iter().filter(|b| b.count_ones() % 2 == 0 && is_text(*b & 0x7F)).count();
    let has_digits = sample.iter().any(|byte| (byte & 0x7F).is_ascii_digit());
    let sml_marks: [&[u8]; 3] = [b"\x1B\x1B\x1B\x1B", b"\x77\x07\x01\x00", b"\x62\x00\x62\x00"];
    has_digits && plain.max(with_parity) * 10 >= sample.len() * 9
        || sample.windows(4).any(|window| sml_marks.contains(&window))
}

impl Sweep {
    pub(super) fn new(baud: u32) -> Sweep {
        Sweep { baud, tuned_at: Duration::ZERO, sample: Vec::new(), judge_at: None, credit: 0 }
    }

    pub(super) fn baud(&self) -> u32 {
        self.baud
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.judge_at
    }

    pub(super) fn handle_tuned(&mut self, now: Duration) {
        self.tuned_at = now;
    }

    pub(super) fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) -> Option<Verdict> {
        if now < self.tuned_at + STALE {
            return None;
        }
        self.sample.extend_from_slice(bytes);
        self.judge_at = Some(now + END_OF_BURST);
        if self.sample.len() >= SAMPLE { self.judge() } else { None }
    }

    /// Judges what has been heard. A few stray bytes wait for more: that is all a slow port makes
    /// of a fast meter's telegram.
    pub(super) fn judge(&mut self) -> Option<Verdict> {
        self.judge_at = None;
        if self.sample.len() < SHORTEST_SAMPLE {
            return None;
        }
        if looks_right(&std::mem::take(&mut self.sample)) {
            self.credit = 2;
            return Some(Verdict::LooksRight);
        }
        if self.credit > 0 {
            self.credit -= 1;
            return None;
        }
        let next = RATES.iter().position(|rate| *rate == self.baud).map_or(0, |index| index + 1);
        self.baud = RATES[next % RATES.len()];
        Some(Verdict::MovedOn)
    }
}
