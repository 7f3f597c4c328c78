//! SML: our own framing and repairs around the sml-rs parser.

mod frame;
mod repair;
mod values;

use crate::{Fault, Outcome, Settings};
use frame::{Frame, Framer};

pub(crate) struct Decoder {
    framer: Framer,
    repair_dzg_sign: bool,
}

impl Decoder {
    pub(crate) fn new(settings: &Settings) -> Decoder {
        Decoder { framer: Framer::default(), repair_dzg_sign: settings.repair_dzg_sign }
    }

    pub(crate) fn push(&mut self, bytes: &[u8], outcomes: &mut Vec<Outcome>) {
        self.framer.push(bytes, |frame| {
            let reading = frame.and_then(|Frame { payload, crc }| {
                values::read(payload, self.repair_dzg_sign).or_else(|_| {
                    values::read(&repair::rewrite(payload, crc)?, self.repair_dzg_sign)
                })
            });
            outcomes.push(reading.map_or_else(Outcome::Dropped, Outcome::Reading));
        });
    }

    pub(crate) fn finish(&mut self) -> Option<Outcome> {
        self.framer.abandon().then_some(Outcome::Dropped(Fault::Cut))
    }

    pub(crate) fn is_in_telegram(&self) -> bool {
        self.framer.is_in_frame()
    }
}
