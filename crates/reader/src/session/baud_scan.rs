//! The search for a pushing meter's rate and parity. A wrong rate gives garbage and not silence,
//! so the search moves on only when it hears garbage.

use std::time::Duration;

use super::hearing::END_OF_BURST;
use super::scan_order::ScanOrder;
use crate::Settings;
use crate::family::SerialSettings;
use crate::registry::families;

/// Longer than the signature in an SML frame, which looks like noise at the right rate too.
const SAMPLE: usize = 96;
const SHORTEST_SAMPLE: usize = 8;
/// What arrives this soon after tuning was received before it, and says nothing about this rate.
const STALE: Duration = Duration::from_millis(50);
/// Longer than any encrypted frame at 2400 baud.
const LONGEST_FRAME: Duration = Duration::from_millis(3200);
const SLOW: u32 = 2400;
const FASTEST: u32 = 115_200;

/// What has been heard at the present step.
#[derive(Default)]
struct ProbeInput {
    sample: Vec<u8>,
    judge_at: Option<Duration>,
    /// How many bad samples are still forgiven, after one that looked right.
    credit: u8,
    has_start_of_burst: bool,
    burst_since: Option<Duration>,
}

pub(super) struct BaudScan {
    order: ScanOrder,
    input: ProbeInput,
    tuned_at: Duration,
    heard_at: Duration,
    /// The longest silence between two bursts.
    longest_pause: Option<Duration>,
    /// When to give up waiting. At a very slow rate, a fast meter's telegram may give no byte.
    leave_at: Option<Duration>,
    /// Whether the input comes in bursts as a meter's does, and not endlessly as noise does.
    pub(super) has_heard_pauses: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ScanResult {
    LooksRight,
    MovedOn,
}

fn looks_right(sample: &[u8]) -> bool {
    let is_text = |byte: u8| (b' '..=b'~').contains(&byte) || b"\r\n\t".contains(&byte);
    let plain = sample.iter().filter(|byte| is_text(**byte)).count();
    let with_parity =
        sample.iter().filter(|b| b.count_ones() % 2 == 0 && is_text(*b & 0x7F)).count();
    let has_digits = sample.iter().any(|byte| (byte & 0x7F).is_ascii_digit());
    let has = |mark: &[u8; 4]| sample.windows(4).any(|window| window == mark);
    has_digits && plain.max(with_parity) * 10 >= sample.len() * 9
        || families(None).flat_map(|family| family.marks).any(has)
}

/// A port at 8N1 takes the parity bit of 8E1 for the stop bit, and discards every character
/// in which that is 0.
fn lacks_even_characters(sample: &[u8]) -> bool {
    let odd = sample.iter().filter(|byte| byte.count_ones() % 2 == 1).count();
    sample.len() >= 12 && odd * 20 >= sample.len() * 19
}

impl BaudScan {
    pub(super) fn new(settings: &Settings, first: Option<SerialSettings>) -> BaudScan {
        BaudScan {
            order: ScanOrder::new(settings, first),
            input: ProbeInput::default(),
            tuned_at: Duration::ZERO,
            heard_at: Duration::ZERO,
            longest_pause: None,
            leave_at: None,
            has_heard_pauses: false,
        }
    }

    pub(super) fn serial(&self) -> SerialSettings {
        self.order.current().serial
    }

    pub(super) fn has_choice(&self) -> bool {
        self.order.has_choice()
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.input.judge_at.or(self.leave_at)
    }

    pub(super) fn handle_tuned(&mut self, now: Duration) {
        self.tuned_at = now;
        self.heard_at = now;
        self.input.judge_at = None;
        self.input.burst_since = None;
    }

    /// `is_locked_on` says that a decoder recognises these bytes as part of a telegram.
    pub(super) fn handle_bytes(
        &mut self,
        now: Duration,
        bytes: &[u8],
        is_locked_on: bool,
    ) -> Option<ScanResult> {
        let silence = now.saturating_sub(self.heard_at);
        self.heard_at = now;
        let follows_pause = silence >= END_OF_BURST;
        if follows_pause && self.has_heard_pauses {
            self.longest_pause = self.longest_pause.max(Some(silence));
        }
        if now < self.tuned_at + STALE {
            return None;
        }
        self.leave_at = None;
        if is_locked_on {
            return Some(self.confirm());
        }
        // Some P1 meters fill their text message with FF. At the fastest rate no garbage has
        // long runs of it, since every start bit of a slower meter is heard as zeros.
        let is_fastest = self.serial().baud == FASTEST;
        let input = &mut self.input;
        input.sample.extend(bytes.iter().filter(|byte| !is_fastest || **byte != 0xFF));
        input.has_start_of_burst |= follows_pause;
        input.burst_since.get_or_insert(now);
        input.judge_at = Some(now + END_OF_BURST);
        if input.sample.len() >= SAMPLE { self.judge(now) } else { None }
    }

    pub(super) fn handle_timeout(&mut self, now: Duration) -> Option<ScanResult> {
        if self.input.judge_at.is_none() {
            self.order.advance(false);
            return Some(self.begin_step(now));
        }
        self.has_heard_pauses |= self.input.sample.len() >= SHORTEST_SAMPLE;
        self.input.judge_at = None;
        self.input.burst_since = None;
        // This rate is too slow if a whole telegram gave a few bytes here, and many at another.
        let ProbeInput { sample, has_start_of_burst, credit, .. } = &self.input;
        let is_too_short = *has_start_of_burst && *credit == 0 && sample.len() < SHORTEST_SAMPLE;
        if is_too_short && self.has_heard_pauses && self.serial().baud <= SLOW {
            self.order.advance(true);
            return Some(self.begin_step(now));
        }
        self.judge(now)
    }

    fn confirm(&mut self) -> ScanResult {
        self.input.sample.clear();
        self.input.credit = 2;
        ScanResult::LooksRight
    }

    /// A short sample is kept until more comes: at a slow rate, a fast telegram gives few bytes.
    fn judge(&mut self, now: Duration) -> Option<ScanResult> {
        if self.input.sample.len() < SHORTEST_SAMPLE {
            return None;
        }
        let sample = std::mem::take(&mut self.input.sample);
        if looks_right(&sample) {
            return Some(self.confirm());
        }
        if self.input.credit > 0 {
            self.input.credit -= 1;
            return None;
        }
        let step = self.order.current();
        let is_disproved = self.input.has_start_of_burst;
        let may_be_8e1 = !step.serial.even_parity && lacks_even_characters(&sample);
        let with_parity = SerialSettings::even(step.serial.baud);
        let is_endless = self.input.burst_since.is_some_and(|at| now >= at + LONGEST_FRAME);
        if may_be_8e1 && self.order.contains(with_parity) {
            self.order.jump_to(with_parity);
        } else if step.waits_for_start && !is_disproved && !is_endless {
            return None;
        } else {
            self.order.advance(is_disproved);
        }
        Some(self.begin_step(now))
    }

    fn begin_step(&mut self, now: Duration) -> ScanResult {
        self.input = ProbeInput::default();
        let pause = self.longest_pause.filter(|_| self.serial().baud <= SLOW / 4);
        self.leave_at = pause.map(|pause| now + (2 * pause).max(LONGEST_FRAME));
        ScanResult::MovedOn
    }
}
