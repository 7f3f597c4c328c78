//! SML (BSI TR-03109-1, Anlage IV, Teil b): our own framing and repairs around the sml-rs parser.

mod explain;
mod frame;
mod repair;
mod values;

use std::time::Duration;

use meterhop_obis::MeterProtocol;

use crate::Fault;
use crate::family::{Decoded, FamilyDecoder, Origin, ProtocolFamily};
use frame::{LIST_ENTRY, SmlFrame, SmlFramer};

pub(crate) static FAMILY: ProtocolFamily = ProtocolFamily {
    name: "SML",
    protocols: &[(MeterProtocol::Sml, "SML")],
    decoder: |settings, origin| {
        let framer = SmlFramer::default();
        let repair_dzg_sign = settings.repair_dzg_sign;
        let unframed = (origin == Origin::Capture).then(UnframedEntries::default);
        Box::new(SmlDecoder { framer, repair_dzg_sign, unframed, explains: settings.explains })
    },
    explain_fragment: explain::fragment,
    serial_settings: &[],
    marks: &[[0x1B; 4], LIST_ENTRY, [0x62, 0x00, 0x62, 0x00]],
    longest_silence: Duration::ZERO,
    has_several_lists: false,
};

struct SmlDecoder {
    framer: SmlFramer,
    repair_dzg_sign: bool,
    /// Counted in a capture, until its first frame.
    unframed: Option<UnframedEntries>,
    explains: bool,
}

/// List entries outside of any frame. Some tools dump those and leave the frame's start out.
#[derive(Default)]
struct UnframedEntries {
    window: u32,
    count: usize,
}

impl UnframedEntries {
    fn push(&mut self, byte: u8) {
        self.window = self.window << 8 | u32::from(byte);
        self.count = self.count.saturating_add((self.window.to_be_bytes() == LIST_ENTRY).into());
    }
}

impl FamilyDecoder for SmlDecoder {
    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        if let Some(unframed) = &mut self.unframed {
            bytes.iter().for_each(|byte| unframed.push(*byte));
        }
        self.framer.push(bytes, |raw, frame| {
            self.unframed = None;
            let readout = frame.and_then(|SmlFrame { payload, crc }| {
                values::read(payload, self.repair_dzg_sign).or_else(|_| {
                    values::read(&repair::rewrite(payload, crc)?, self.repair_dzg_sign)
                })
            });
            if self.explains {
                out.extend(explain::frame(&raw, readout.as_ref().ok()).map(Decoded::from));
            }
            out.push(readout.into());
        });
    }

    fn finish(&mut self, out: &mut Vec<Decoded>) {
        if let Some(raw) = self.framer.unfinished().filter(|_| self.explains) {
            out.extend(explain::frame(&raw, None).map(Decoded::from));
        }
        if self.framer.abandon() {
            out.push(Decoded::Dropped(Fault::Cut));
        } else if self.unframed.take_if(|unframed| unframed.count >= 2).is_some() {
            out.push(Decoded::Dropped(Fault::NoStart));
        }
    }

    fn is_in_telegram(&self) -> bool {
        self.framer.is_in_frame()
    }
}
