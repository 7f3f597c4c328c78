//! Tells the head's echo of what we sent from what the meter sends.

use std::collections::VecDeque;
use std::time::Duration;

const MOST_EXPECTED: usize = 2048;
/// After this, an echo is no longer awaited. That of a wake-up takes 2.2 s.
const ECHO_LIFE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeardByte {
    pub at: Duration,
    pub byte: u8,
    pub is_echo: bool,
}

/// A request and an identification both start with a slash, so the first byte of an echo is
/// passed on only with the second.
#[derive(Default)]
pub struct EchoFilter {
    expected: VecDeque<u8>,
    sent_at: Duration,
    is_sure: bool,
    held: Option<HeardByte>,
}

impl EchoFilter {
    pub fn handle_sent(&mut self, now: Duration, bytes: &[u8], sink: &mut impl FnMut(HeardByte)) {
        if self.expected.is_empty() || now > self.sent_at + ECHO_LIFE {
            self.finish(sink);
        }
        self.sent_at = now;
        let room = MOST_EXPECTED - self.expected.len();
        self.expected.extend(bytes.iter().take(room).map(|byte| byte & 0x7F));
    }

    pub fn handle_received(
        &mut self,
        at: Duration,
        bytes: &[u8],
        sink: &mut impl FnMut(HeardByte),
    ) {
        for byte in bytes.iter().copied() {
            // Many heads lose some of the NULs of a wake-up.
            while byte & 0x7F != 0 && self.expected.front() == Some(&0) {
                self.expected.pop_front();
            }
            let heard = HeardByte { at, byte, is_echo: false };
            if self.expected.pop_front() != Some(byte & 0x7F) {
                self.finish(sink);
                sink(heard);
            } else if self.is_sure || self.held.is_some() || self.expected.is_empty() {
                self.is_sure = true;
                let echo = self.held.take().into_iter().chain([heard]);
                echo.for_each(|heard| sink(HeardByte { is_echo: true, ..heard }));
            } else {
                self.held = Some(heard);
            }
        }
    }

    /// No more of an echo will come.
    pub fn finish(&mut self, sink: &mut impl FnMut(HeardByte)) {
        self.expected.clear();
        self.is_sure = false;
        self.held.take().into_iter().for_each(sink);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The echo, and the rest.
    fn split(sent: &[u8], received: &[u8]) -> [Vec<u8>; 2] {
        let (mut filter, mut parts) = (EchoFilter::default(), [Vec::new(), Vec::new()]);
        let mut sink = |heard: HeardByte| parts[usize::from(!heard.is_echo)].push(heard.byte);
        filter.handle_sent(Duration::ZERO, sent, &mut sink);
        filter.handle_received(Duration::ZERO, received, &mut sink);
        filter.finish(&mut sink);
        parts
    }

    #[test]
    fn an_identification_is_never_taken_for_the_echo_of_the_request() {
        assert_eq!(split(b"/?!\r\n", b"/?!\r\n/SIM5"), [&b"/?!\r\n"[..], b"/SIM5"]);
        assert_eq!(split(b"/?!\r\n", b"/SIM5"), [&b""[..], b"/SIM5"]);
        assert_eq!(split(b"/?!\r\n", b"/"), [&b""[..], b"/"]);
    }

    #[test]
    fn an_echo_may_have_parity_and_lack_some_nuls() {
        assert_eq!(split(b"\0\0\0\0/?", b"\0\0\xAF?/"), [&b"\0\0\xAF?"[..], b"/"]);
        assert_eq!(split(b"\x06", b"\x06\x02"), [b"\x06", b"\x02"]);
    }
}
