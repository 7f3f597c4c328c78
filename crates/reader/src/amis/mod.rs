//! AMIS, the optical interface of Upper Austria's meters.
//!
//! The meter is an M-Bus master. Once a minute it searches for a listener; acknowledged, it sends
//! a frame each second for as long as each is acknowledged in turn. The frame holds M-Bus records
//! under AES-CBC (OMS mode 5), and no meter number.

mod data;
mod explain;

use std::time::Duration;

use aes::Aes128;
use aes::cipher::KeyInit;
use meterhop_obis::MeterProtocol;

use crate::family::{Decoded, FamilyDecoder, ProtocolFamily, SerialSettings};
use crate::scan::FrameScan;
use crate::{Fault, mbus};
use data::read;

pub(crate) static FAMILY: ProtocolFamily = ProtocolFamily {
    name: "AMIS",
    protocols: &[(MeterProtocol::Amis, "AMIS")],
    decoder: |settings, _| {
        let aes = settings.key.map(|key| Box::new(Aes128::new(&key.0.into())));
        Box::new(AmisDecoder {
            aes,
            buffer: Vec::new(),
            follows_pause: true,
            is_locked_on: false,
            explains_at: settings.explains.then_some(0),
        })
    },
    explain_fragment: |_| false,
    serial_settings: &[SerialSettings::even(9600)],
    marks: &[],
    longest_silence: Duration::from_secs(75),
    has_several_lists: false,
};

const ADDRESS: u8 = 0xF0;
/// The short frame with which the meter searches for a listener (EN 13757-2:2018 §5.7.1).
const SND_NKE: [u8; 5] = [0x10, 0x40, ADDRESS, 0x30, 0x16];
/// SND_NKE as a port at 8N1 receives it: each character whose parity bit is 0 is lost to a framing
/// error. The parity bit of our ACK is 1, like a stop bit, so the meter understands it even at 8N1.
const SND_NKE_WITHOUT_PARITY: [u8; 3] = [0x10, 0x40, 0x16];
const ACK: &[u8] = &[0xE5];

struct AmisDecoder {
    aes: Option<Box<Aes128>>,
    buffer: Vec<u8>,
    /// Whether the buffer holds all that came since a pause.
    follows_pause: bool,
    is_locked_on: bool,
    /// The offset of the buffer in the stream, if the fields are to be shown.
    explains_at: Option<usize>,
}

impl AmisDecoder {
    fn scan(&mut self, is_end: bool, out: &mut Vec<Decoded>) {
        let answer = [Decoded::Heard(MeterProtocol::Amis), Decoded::Reply(ACK)];
        let mut at = 0;
        while let Some(offset) = memchr::memchr2(SND_NKE[0], mbus::START, &self.buffer[at..]) {
            at += offset;
            let bytes = &self.buffer[at..];
            let is_alone = self.follows_pause && at == 0;
            let scan = match bytes {
                _ if bytes.starts_with(&SND_NKE) || is_alone && bytes == SND_NKE_WITHOUT_PARITY => {
                    let length = bytes.len().min(SND_NKE.len());
                    let shown =
                        self.explains_at.map(|own| explain::search(bytes, own + at, length));
                    out.extend(shown.map(Decoded::from));
                    out.extend(answer.clone());
                    FrameScan::No
                }
                _ if SND_NKE.starts_with(bytes) => FrameScan::Maybe,
                [mbus::START, ..] => mbus::scan(bytes, ADDRESS),
                _ => FrameScan::No,
            };
            self.is_locked_on = matches!(scan, FrameScan::Begun | FrameScan::Whole { .. });
            if let Some(offset) = self.explains_at.filter(|_| scan.is_decided(is_end)) {
                let shown = explain::frame(bytes, offset + at, self.aes.as_deref());
                out.extend(shown.into_iter().map(Decoded::from));
            }
            match scan {
                FrameScan::Maybe | FrameScan::Begun if !is_end => return self.discard(at),
                FrameScan::No | FrameScan::Maybe => {}
                FrameScan::Begun => out.push(Decoded::Dropped(Fault::Cut)),
                FrameScan::Damaged => out.push(Decoded::Dropped(Fault::Checksum)),
                FrameScan::Whole { frame, length } => {
                    out.extend(answer.clone());
                    out.push(read(&frame, self.aes.as_deref()).into());
                    at += length - 1;
                }
            }
            at += 1;
        }
        self.discard(self.buffer.len());
    }

    fn discard(&mut self, count: usize) {
        self.explains_at = self.explains_at.map(|offset| offset + count);
        self.follows_pause &= count == 0;
        self.buffer.drain(..count);
    }
}

impl FamilyDecoder for AmisDecoder {
    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for chunk in bytes.chunks(1024) {
            self.is_locked_on = false;
            self.buffer.extend_from_slice(chunk);
            self.scan(false, out);
        }
    }

    fn finish(&mut self, out: &mut Vec<Decoded>) {
        self.scan(true, out);
        self.follows_pause = true;
        self.is_locked_on = false;
    }

    fn mark_pause(&mut self) {
        self.follows_pause = self.buffer.is_empty();
    }

    fn is_in_telegram(&self) -> bool {
        !self.buffer.is_empty()
    }

    fn is_locked_on(&self) -> bool {
        self.is_locked_on
    }
}
