//! What to tell a person at a terminal who got no readout, or one of little use.

use anyhow::{Error, anyhow};
use meterhop_bench::Tally;
use meterhop_obis::Readout;
use meterhop_port::Source;
use meterhop_reader::{Diagnosis, Fault, Symptom, advice, power_in_doubt};

/// For a key that is missing or wrong, which is no matter of the line.
fn key_trouble(tally: &Tally) -> Option<Error> {
    let fault = tally.fault?;
    let trouble = fault.trouble()?;
    let hint = match fault {
        Fault::NoKey(_) => ": --set meter_key=HEX, or --set meter_key_file=FILE",
        _ => "",
    };
    Some(anyhow!("{trouble}{hint}"))
}

pub(super) fn explain_capture(tally: &Tally, bytes: u64, source: &Source) -> Error {
    key_trouble(tally).unwrap_or_else(|| match (tally.fault, tally.dropped()) {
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

pub(super) fn explain_line(tally: &Tally, diagnosis: &Diagnosis, source: &Source) -> Error {
    if let Some(error) = key_trouble(tally) {
        return error;
    }
    if diagnosis.symptom == Symptom::Silence {
        return anyhow!(
            "no meter answered on {source}. Check that the head sits on the optical port with its cable pointing down, and try it turned by 180 degrees; \
             `meterhop read --align {source}` shows what arrives. Some meters need --set address=..., or their interface enabled by the grid operator"
        );
    }
    let trouble = diagnosis.trouble();
    let is_of_telegrams = matches!(diagnosis.symptom, Symptom::Cut | Symptom::Damaged);
    let dropped =
        tally.dropped().filter(|_| is_of_telegrams).map(|dropped| format!(" ({dropped})"));
    let heard = diagnosis.evidence().map(|evidence| format!("\n  Heard: {evidence}"));
    let keys = if trouble.remedy.contains('`') { " Give a key as --set KEY=VALUE." } else { "" };
    anyhow!(
        "{}{}.{}\n  Try: {}.{keys}\n  --trace - shows the dialogue, and --align counts what arrives.",
        trouble.cause,
        dropped.unwrap_or_default(),
        heard.unwrap_or_default(),
        trouble.remedy
    )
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
