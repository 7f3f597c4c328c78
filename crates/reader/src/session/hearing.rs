//! What a run of bytes looks like.

use std::time::Duration;

use crate::diagnosis::Excerpt;

const NAK: u8 = 0x15;
pub(super) const END_OF_BURST: Duration = Duration::from_millis(300);
/// Shorter than any telegram, and longer than a flicker of light.
const SHORTEST_BURST: u32 = 24;
/// So many letters in a row do not have odd parity by chance.
const SURE_ODD_RUN: u32 = 40;

#[derive(Clone, Copy, Default)]
pub(super) struct Hearing {
    pub(super) count: u32,
    pub(super) excerpt: Excerpt,
    pub(super) first_at: Duration,
    last_at: Duration,
    pub(super) bursts: u32,
    /// The length of the first burst.
    pub(super) opening: u32,
    letters: u32,
    nuls: u32,
    odd_run: u32,
    pub(super) has_odd_text: bool,
}

impl Hearing {
    pub(super) fn push(&mut self, at: Duration, byte: u8) {
        let add = |count: &mut u32, holds: bool| *count = count.saturating_add(holds.into());
        if self.count == 0 {
            self.first_at = at;
        }
        add(&mut self.bursts, self.count == 0 || at >= self.last_at + END_OF_BURST);
        add(&mut self.opening, self.bursts == 1);
        add(&mut self.count, true);
        self.last_at = at;
        self.excerpt.push(byte);
        let is_letter = matches!(byte & 0x7F, b' '..=b'~' | b'\r' | b'\n' | 1..=4);
        add(&mut self.letters, is_letter);
        add(&mut self.nuls, byte == 0);
        let is_odd_letter = is_letter && byte.count_ones() % 2 == 1;
        self.odd_run = if is_odd_letter { self.odd_run.saturating_add(1) } else { 0 };
        self.has_odd_text |= self.odd_run >= SURE_ODD_RUN;
    }

    pub(super) fn is_nak(&self) -> bool {
        self.count <= 2 && self.excerpt.bytes().iter().any(|byte| byte & 0x7F == NAK)
    }

    /// Noise has about four letters in five. A change of speed may leave a byte or two.
    pub(super) fn is_text(&self) -> bool {
        let is_framed = self.excerpt.bytes().iter().take(3).any(|byte| byte & 0x7F == 0x02);
        let others = self.count - self.letters;
        others <= self.count / 20 + u32::from(is_framed) * 2 && (is_framed || self.count >= 24)
    }

    /// A port that checks parity gives a NUL for each character that fails. One that does not
    /// leaves the bit in.
    pub(super) fn has_wrong_parity(&self) -> bool {
        let has_lost_letters =
            self.nuls >= self.count / 5 && self.letters == self.count - self.nuls;
        self.count >= 6 && (self.odd_run == self.count || has_lost_letters)
    }

    pub(super) fn comes_in_bursts(&self, now: Duration) -> bool {
        self.has_paused(now) && self.count / self.bursts >= SHORTEST_BURST
    }

    /// A meter stops sending, and a lamp does not.
    pub(super) fn has_paused(&self, now: Duration) -> bool {
        self.bursts > 1 || self.bursts == 1 && now >= self.last_at + END_OF_BURST
    }
}
