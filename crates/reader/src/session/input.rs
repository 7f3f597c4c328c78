//! The decoder, behind whatever the medium wraps around the meter's bytes.

use std::time::Duration;

use meterhop_obis::Protocol;
use meterhop_port::Medium;

use crate::capture::{Capture, HexStream};
use crate::iec::Origin;
use crate::{Decoder, Outcome, Settings};

/// The standard allows 1.5 s between characters.
const BROKEN_OFF: Duration = Duration::from_millis(2700);
/// Long enough for an ETX to follow at 300 baud, through a USB adapter.
const NO_CHECKSUM_FOLLOWS: Duration = Duration::from_millis(250);

enum Wrapping {
    None,
    Saved(Capture),
    /// SML as hex digits, tried beside the bytes themselves.
    MaybeHex(HexStream, Box<Decoder>),
}

pub(super) struct Input {
    pub(super) decoder: Decoder,
    wrapping: Wrapping,
    heard_at: Duration,
}

impl Input {
    pub(super) fn new(settings: &Settings, medium: Medium) -> Input {
        let (origin, wrapping) = match medium {
            Medium::Serial => (Origin::Line, Wrapping::None),
            Medium::Recording => (Origin::Capture, Wrapping::Saved(Capture::default())),
            Medium::Network => {
                let mut decoder = Box::new(Decoder::new(settings));
                decoder.keep_only(Protocol::Sml);
                (Origin::Line, Wrapping::MaybeHex(HexStream::default(), decoder))
            }
        };
        Input {
            decoder: Decoder::with_origin(settings, origin),
            wrapping,
            heard_at: Duration::ZERO,
        }
    }

    pub(super) fn push(&mut self, now: Duration, bytes: &[u8]) -> Vec<Outcome> {
        self.heard_at = now;
        let mut outcomes = Vec::new();
        let mut decode = |bytes: &[u8]| self.decoder.push(bytes, &mut outcomes);
        match &mut self.wrapping {
            Wrapping::None => decode(bytes),
            Wrapping::Saved(capture) => capture.push(bytes, &mut decode),
            Wrapping::MaybeHex(hex, decoder) => {
                decode(bytes);
                decoder.push(&hex.bytes(bytes), &mut outcomes);
            }
        }
        outcomes
    }

    /// When silence will settle something. A pipe may pause anywhere for any time.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let wait = match &self.wrapping {
            Wrapping::Saved(capture) if capture.can_decide() => NO_CHECKSUM_FOLLOWS,
            _ if self.decoder.may_be_complete() => NO_CHECKSUM_FOLLOWS,
            Wrapping::Saved(_) => return None,
            _ => Some(BROKEN_OFF).filter(|_| self.decoder.is_in_telegram())?,
        };
        Some(self.heard_at + wait)
    }

    pub(super) fn handle_silence(&mut self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        match &mut self.wrapping {
            Wrapping::Saved(capture) if capture.can_decide() => {
                capture.flush(&mut |bytes| self.decoder.push(bytes, &mut outcomes));
            }
            _ => self.decoder.finish(&mut outcomes),
        }
        outcomes
    }

    pub(super) fn finish(&mut self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        if let Wrapping::Saved(capture) = &mut self.wrapping {
            capture.finish(&mut |bytes| self.decoder.push(bytes, &mut outcomes));
        }
        self.decoder.finish(&mut outcomes);
        outcomes
    }
}
