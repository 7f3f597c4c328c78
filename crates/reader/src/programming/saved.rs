//! A capture of programming mode, as it was saved or pasted.

use std::time::Duration;

use super::exchange::Exchange;
use crate::capture::Capture;

/// Within this, a capture that has frames at all has shown one.
const HEAD: usize = 512;

pub(super) struct SavedText {
    capture: Capture,
    head: Vec<u8>,
    /// Whether it has no control characters, as other programs save a profile. `None` until the
    /// head is full.
    is_unframed: Option<bool>,
}

impl SavedText {
    pub(super) fn new(exchange: &mut Exchange) -> SavedText {
        exchange.set_saved();
        // Nothing guards such text, so it is read only if a profile was asked for.
        let is_unframed = exchange.query.is_none().then_some(false);
        SavedText { capture: Capture::default(), head: Vec::new(), is_unframed }
    }

    pub(super) fn is_unframed(&self) -> bool {
        self.is_unframed == Some(true)
    }

    pub(super) fn push(&mut self, bytes: &[u8], exchange: &mut Exchange) {
        self.capture.push(bytes, &mut |bytes| self.head.extend_from_slice(bytes));
        if self.is_unframed.is_some() || self.head.len() >= HEAD {
            self.pass_on(exchange);
        }
    }

    pub(super) fn finish(&mut self, exchange: &mut Exchange) {
        self.capture.finish(&mut |bytes| self.head.extend_from_slice(bytes));
        self.pass_on(exchange);
        if self.is_unframed() {
            exchange.end_unframed();
        }
    }

    fn pass_on(&mut self, exchange: &mut Exchange) {
        if self.is_unframed.is_none() {
            let is_unframed = !self.head.iter().any(|byte| matches!(byte & 0x7F, 1..=4));
            self.is_unframed = Some(is_unframed);
            if is_unframed {
                exchange.start_unframed();
            }
        }
        exchange.handle_received(Duration::ZERO, &std::mem::take(&mut self.head));
    }
}
