//! What a family of meter protocols offers to the decoder and to detection.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use meterhop_obis::{MeterProtocol, Readout};

use crate::field::{Exhibit, Walk};
use crate::{Fault, Settings};

/// What came of some bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decoded {
    /// An IEC identification line, without its slash. Data follows it.
    #[doc(alias = "identification message")]
    Identification(String),
    /// A meter of this protocol is on the line, though it gave no readout just now.
    Heard(MeterProtocol),
    /// The meter waits for these bytes.
    Reply(&'static [u8]),
    /// A telegram that passed its checks.
    Readout(Readout),
    /// One that did not.
    Dropped(Fault),
    /// The fields of the telegram whose verdict follows. Only for `explain`.
    #[doc(hidden)]
    Shown(Box<Exhibit>),
}

impl From<Exhibit> for Decoded {
    fn from(exhibit: Exhibit) -> Decoded {
        Decoded::Shown(Box::new(exhibit))
    }
}

impl From<Result<Readout, Fault>> for Decoded {
    fn from(result: Result<Readout, Fault>) -> Decoded {
        result.map_or_else(Decoded::Dropped, Decoded::Readout)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Line,
    /// Saved or pasted: line endings may have changed, and control characters may be gone.
    Capture,
}

/// A baud rate, and whether a parity bit follows eight data bits. 7E1 is received as 8N1, with the
/// parity in bit 7.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SerialSettings {
    pub(crate) baud: u32,
    pub(crate) even_parity: bool,
}

impl SerialSettings {
    pub(crate) const fn plain(baud: u32) -> SerialSettings {
        SerialSettings { baud, even_parity: false }
    }

    pub(crate) const fn even(baud: u32) -> SerialSettings {
        SerialSettings { baud, even_parity: true }
    }
}

/// Turns bytes, in pieces of any size, into readouts. Until a meter is found, every family's
/// decoder gets every byte. So a decoder reports a fault only in a frame that is certainly of its
/// own protocol.
pub(crate) trait FamilyDecoder: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>);

    /// Ends the telegram under way, because the line fell silent or the input is over.
    fn finish(&mut self, out: &mut Vec<Decoded>);

    /// The port was opened again or set to another rate.
    fn restart(&mut self) {
        self.finish(&mut Vec::new());
    }

    /// The next byte is the first after a pause.
    fn mark_pause(&mut self) {}

    fn is_in_telegram(&self) -> bool;

    /// Whether the latest bytes prove the rate right, however much they look like noise.
    fn is_locked_on(&self) -> bool {
        false
    }

    /// Whether a telegram is whole unless a checksum still follows.
    fn may_be_complete(&self) -> bool {
        false
    }
}

pub(crate) struct ProtocolFamily {
    pub(crate) name: &'static str,
    /// What it can read, each with its name for people.
    pub(crate) protocols: &'static [(MeterProtocol, &'static str)],
    pub(crate) decoder: fn(&Settings, Origin) -> Box<dyn FamilyDecoder>,
    /// Explains a piece of a telegram whose start is missing, if one is next.
    pub(crate) explain_fragment: fn(&mut Walk<'_>) -> bool,
    /// The settings that its meters use, most common first. Empty if they may use any rate.
    pub(crate) serial_settings: &'static [SerialSettings],
    /// Bytes that are common within its telegrams.
    pub(crate) marks: &'static [[u8; 4]],
    /// How long its meters may be silent, if that is longer than the default time-out.
    pub(crate) longest_silence: Duration,
    /// Whether a telegram may lack values that another one has.
    pub(crate) has_several_lists: bool,
}

impl ProtocolFamily {
    pub(crate) fn speaks(&self, protocol: MeterProtocol) -> bool {
        self.protocols.iter().any(|(own, _)| *own == protocol)
    }
}
