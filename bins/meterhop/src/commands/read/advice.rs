//! What to tell a person at a terminal who got no readout, or one of little use.

use anyhow::{Error, anyhow};
use meterhop_obis::Readout;
use meterhop_port::Source;
use meterhop_reader::{Fault, advice, power_in_doubt};

/// Fewer bytes are the echo of our own requests, or a flicker of light.
const FEWEST_BYTES: u64 = 200;

/// What came from a source.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) bytes: u64,
    pub(super) good: u64,
    pub(super) bad: u64,
    /// The most telling reason for a dropped telegram.
    pub(super) fault: Option<Fault>,
}

impl Tally {
    pub(super) fn count_dropped(&mut self, fault: Fault) {
        // The end of nearly every capture is cut, which says least about the rest.
        let weight = |fault: Fault| (fault.trouble().is_some(), fault != Fault::Cut);
        self.fault = self.fault.filter(|last| weight(*last) > weight(fault)).or(Some(fault));
        self.bad += 1;
    }

    pub(super) fn is_silence(&self) -> bool {
        self.fault.is_none() && self.bytes < FEWEST_BYTES
    }

    fn dropped(&self) -> Option<String> {
        self.fault.map(|fault| format!("{} dropped, the last because {fault}", self.bad))
    }

    /// For a key that is missing or wrong, which is no matter of the line.
    fn key_trouble(&self) -> Option<Error> {
        let fault = self.fault?;
        let trouble = fault.trouble()?;
        let hint = match fault {
            Fault::NoKey(_) => ": --set meter_key=HEX, or --set meter_key_file=FILE",
            _ => "",
        };
        Some(anyhow!("{trouble}{hint}"))
    }

    pub(super) fn explain_capture(&self, source: &Source) -> Error {
        let bytes = self.bytes;
        self.key_trouble().unwrap_or_else(|| match (self.fault, self.dropped()) {
            (Some(Fault::LostAsterisks), _) => anyhow!(
                "{source} holds no valid telegram: its asterisks are missing, as in 1.8.0255(12.5kWh) for 1.8.0*255(12.5*kWh). \
                 Markdown takes them for emphasis: copy the text from its source, or from a code block"
            ),
            (Some(Fault::NoStart), _) => anyhow!(
                "{source} holds SML values, but not the start of their frame (1b 1b 1b 1b 01 01 01 01), so they cannot be checked. \
                 Tasmota's dump leaves it out in SML mode: make a raw one, with r in place of s in the script's meter line"
            ),
            (Some(Fault::Masked), _) => anyhow!(
                "{source} holds no valid telegram: a part of it was masked, so its checksum cannot hold. Read the original. \
                 A P1 telegram is read unchecked once the four digits after its ! are removed"
            ),
            (Some(Fault::NoIdLine), _) => anyhow!(
                "{source} holds lines of TIC, but not the ADCO or ADSC line that starts their frame. Put it back; its number may be masked"
            ),
            (Some(Fault::NoFrame), _) => anyhow!(
                "{source} holds a DLMS list that a program such as Tasmota has decrypted and stripped of its frame, and the list is not whole. \
                 Copy all of it, with the line that announces the decrypted block, or make a raw dump without the key"
            ),
            (Some(Fault::Wireless), _) => anyhow!(
                "{source} is a log of wireless M-Bus telegrams, by wmbusmeters or rtl_wmbus: read it with --receiver rtl-wmbus"
            ),
            (Some(Fault::Cut), Some(dropped)) => anyhow!(
                "{source} holds no valid telegram: {dropped}. Record a longer capture with `meterhop read --record`"
            ),
            (_, Some(dropped)) => anyhow!(
                "{source} holds no valid telegram: {dropped}. It was damaged on the line or edited since: \
                 record another with `meterhop read --record`"
            ),
            _ if bytes == 0 => anyhow!("{source} is empty"),
            _ => anyhow!(
                "{source} holds no valid telegram: nothing in its {bytes} bytes starts like SML (1b 1b 1b 1b 01 01 01 01), \
                 IEC 62056-21 (an identification line such as /ISK5...), DLMS, AMIS or TIC. Its start may be cut off, \
                 or it was recorded at the wrong baud rate"
            ),
        })
    }

    /// `cause` is the failure as the meter session words it.
    pub(super) fn explain_line(&self, source: &Source, cause: &str) -> Error {
        self.key_trouble().unwrap_or_else(|| match self.dropped() {
            Some(dropped) => anyhow!(
                "{cause} ({dropped}). Centre the head while watching `meterhop read --align {source}`, shade it, or try --set max_baud=300"
            ),
            None if self.is_silence() => anyhow!(
                "no meter answered on {source}. Check that the head sits on the optical port with its cable pointing down, and try it turned by 180 degrees; \
                 `meterhop read --align {source}` shows what arrives. Some meters need --set address=..., or their interface enabled by the grid operator"
            ),
            None => anyhow!(
                "{} bytes came from {source}, but no SML, IEC 62056-21, DLMS, AMIS or TIC telegram. Shade the head, centre it with `meterhop read --align {source}`, or check the gateway's baud rate",
                self.bytes
            ),
        })
    }
}

/// What its owner should know of a readout, each a sentence without its full stop.
pub fn notes(readout: &Readout) -> Vec<String> {
    let troubles = advice(readout).into_iter().chain(power_in_doubt(readout));
    let mut notes: Vec<String> = troubles.map(|trouble| trouble.to_string()).collect();
    if readout.identification.as_deref() == Some("Kamstrup_V0001") {
        notes.push(
            "Kamstrup's energy counts 10 Wh in Norway and Denmark. In Sweden the same list counts \
             1 Wh and needs scales = \"energy=1Wh\": compare with the meter's display"
                .to_owned(),
        );
    }
    notes
}
