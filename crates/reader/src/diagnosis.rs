//! How far the dialogue with a meter came, what was heard, and what to try for that step.

use std::time::Duration;

use meterhop_health::{Trouble, codes, counted};
use meterhop_obis::ReadFailure;
use meterhop_port::trace::{spaced_hex, spelled};

/// In the order of how much each tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Symptom {
    #[default]
    Silence,
    EchoOnly,
    NoAnswerToAddress,
    StrayLight,
    /// Bursts as a meter sends them, with no telegram in them.
    Unreadable,
    /// Each request is answered, but not by an identification.
    NoIdentification,
    NoData,
    GarbageAfterSwitch,
    Cut,
    Damaged,
    WrongParity,
    LateReply,
    Nak,
}

impl Symptom {
    /// The name for scripts.
    pub fn name(self) -> &'static str {
        match self {
            Symptom::Silence => "silence",
            Symptom::EchoOnly => "echo-only",
            Symptom::NoAnswerToAddress => "no-answer-to-address",
            Symptom::StrayLight => "stray-light",
            Symptom::Unreadable => "unreadable",
            Symptom::NoIdentification => "no-identification",
            Symptom::NoData => "no-data",
            Symptom::GarbageAfterSwitch => "garbage-after-switch",
            Symptom::Cut => "cut",
            Symptom::Damaged => "damaged",
            Symptom::WrongParity => "wrong-parity",
            Symptom::LateReply => "late-reply",
            Symptom::Nak => "nak",
        }
    }
}

/// The first few of some bytes. A `Failure` must stay `Copy`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Excerpt {
    bytes: [u8; 24],
    length: u8,
}

impl Excerpt {
    pub(crate) fn push(&mut self, byte: u8) {
        if let Some(free) = self.bytes.get_mut(usize::from(self.length)) {
            *free = byte;
            self.length += 1;
        }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Diagnosis {
    pub symptom: Symptom,
    /// Empty unless the meter has identified itself.
    pub(crate) identification: Excerpt,
    /// The rate that the data was awaited at, where the line can be set.
    pub(crate) baud: Option<u32>,
    /// The bytes that the symptom rests on, and how many they are in all.
    pub(crate) heard: Excerpt,
    pub(crate) count: u32,
    /// Of a late reply.
    pub(crate) delay: Duration,
    pub(crate) has_echo: bool,
    pub(crate) has_stray_light: bool,
    pub(crate) is_programming: bool,
}

const CHECK_THE_HEAD: &str = "check that the head sits on the meter's interface, the right way up";
const CENTRE_THE_HEAD: &str =
    "centre the head on the meter's interface and shade it, or check the cable";

impl Diagnosis {
    /// Whether the meter has said who it is.
    pub fn is_identified(&self) -> bool {
        !self.identification.bytes().is_empty()
    }

    pub(crate) fn in_programming_mode(self) -> Diagnosis {
        Diagnosis { is_programming: true, ..self }
    }

    /// Whether a meter that sends seldom may yet be heard.
    pub fn may_be_quiet_meter(&self) -> bool {
        const FLICKER: u32 = 200;
        match self.symptom {
            Symptom::Silence | Symptom::EchoOnly => true,
            Symptom::StrayLight => self.count < FLICKER,
            _ => false,
        }
    }

    /// The cause has no counts or times, so that a lasting problem keeps its words.
    pub fn trouble(&self) -> Trouble {
        let is_silent = self.symptom <= Symptom::NoAnswerToAddress;
        let code = if is_silent { codes::METER_SILENT } else { codes::METER_DAMAGED };
        let mut cause = self.step_that_failed();
        // A late identification is understood only now and then.
        if self.is_identified() && self.symptom != Symptom::LateReply {
            let name = spelled(self.identification.bytes());
            cause = format!("the meter identified itself as {name}, but {cause}");
        }
        if self.has_stray_light {
            let cause = format!("{cause}, and bytes also come while nobody sends");
            return Trouble::new(code, cause, "shade the head from lamps and daylight");
        }
        Trouble::new(code, cause, self.remedy())
    }

    fn step_that_failed(&self) -> String {
        let at_rate = self.baud.map(|baud| format!(" at {baud} baud")).unwrap_or_default();
        let words = match (self.symptom, self.is_identified()) {
            (Symptom::Nak, true) if self.is_programming => "refused programming mode with NAK",
            (Symptom::NoData | Symptom::Cut | Symptom::Damaged, true) if self.is_programming => {
                "gave no prompt for programming mode"
            }
            (Symptom::Silence, _) => return ReadFailure::NothingReceived.to_string(),
            (Symptom::EchoOnly, _) => {
                "only the echo of our own request came back, so the head works and the meter \
                 does not answer"
            }
            (Symptom::NoAnswerToAddress, _) => "no meter answered to the address that is set",
            (Symptom::StrayLight, _) => {
                "only noise arrives, whether the meter is asked or not, as from stray light"
            }
            (Symptom::Unreadable, _) => {
                "bytes arrive in bursts, as from a meter, but make no SML, IEC 62056-21, DLMS, \
                 AMIS or TIC telegram"
            }
            (Symptom::NoIdentification, _) => {
                "the meter answers the request, but not with an identification line"
            }
            (Symptom::NoData, _) => return format!("sent no data{at_rate}"),
            (Symptom::GarbageAfterSwitch, _) if self.baud.is_some() => {
                return format!("sent only garbage after the change of speed, last{at_rate}");
            }
            (Symptom::GarbageAfterSwitch, _) => "sent only garbage after the change of speed",
            (Symptom::Cut, true) => "its readout broke off",
            (Symptom::Cut, false) => return ReadFailure::Incomplete.to_string(),
            (Symptom::Damaged, true) => "its readout arrived damaged",
            (Symptom::Damaged, false) => return ReadFailure::BadTelegram.to_string(),
            (Symptom::WrongParity, _) => "the meter's characters have the wrong parity",
            (Symptom::LateReply, _) => "the meter answers, but too late",
            (Symptom::Nak, true) => "refused the readout with NAK",
            (Symptom::Nak, false) => "the meter refuses the request with NAK",
        };
        words.to_owned()
    }

    fn remedy(&self) -> &'static str {
        match self.symptom {
            Symptom::NoData | Symptom::Cut | Symptom::Damaged | Symptom::Nak
                if self.is_programming =>
            {
                "see whether a plain `meterhop read` works. If it does, the meter lacks that mode, \
                 or its operator has locked it"
            }
            Symptom::Silence => CHECK_THE_HEAD,
            Symptom::EchoOnly => {
                "a head that lies open or off centre sees its own light: press it flat on the \
                 meter's interface, the right way up. The meter may also need `address`, or its \
                 interface enabled"
            }
            Symptom::NoAnswerToAddress => {
                "a meter stays silent unless the address is its own: compare `address` with the \
                 number on the meter, or leave it out. If that does not help, check the head"
            }
            Symptom::StrayLight => {
                "shade the head from lamps and daylight, and check that it sits flat on the \
                 meter's interface"
            }
            Symptom::Unreadable => {
                "centre and shade the head, check `baud` or the gateway's rate, and look up the \
                 meter's protocol"
            }
            Symptom::NoIdentification => {
                "centre the head. If the meter signs on at another rate than 300 baud, set \
                 `protocol` and `baud`"
            }
            Symptom::NoData => {
                "it may not hear the head well: centre it. Or try `switch_delay` at 400ms, or \
                 another `protocol`"
            }
            Symptom::GarbageAfterSwitch if self.baud.is_some() => {
                "the two sides are at different speeds: set `switch_delay` to 400ms if the \
                 adapter changes too soon, or `protocol` and `baud` if the meter has a fixed rate"
            }
            Symptom::GarbageAfterSwitch => {
                "a gateway does not follow a change of speed: set it and the meter to one rate"
            }
            Symptom::Cut if self.is_identified() => {
                "check that the head and its cable do not move, and lower `max_baud`. A battery \
                 meter may be too weak to finish"
            }
            Symptom::Cut | Symptom::Damaged => CENTRE_THE_HEAD,
            Symptom::WrongParity => {
                "IEC 62056-21 is 7E1: set the meter's interface, or the gateway before it, to that"
            }
            Symptom::LateReply => {
                "IEC 62056-21 allows 1.5 s and meterhop waits 4 s: check what else uses the \
                 meter, and any gateway's delay"
            }
            Symptom::Nak => {
                "the head works both ways. Try `max_baud` at 300 or another `request`, or have \
                 the meter's interface enabled for readouts"
            }
        }
    }

    /// What was heard, for a person at the meter.
    pub fn evidence(&self) -> Option<String> {
        let bytes = self.heard.bytes();
        let is_text = matches!(self.symptom, Symptom::Cut | Symptom::Damaged | Symptom::Nak);
        let shown = match is_text && self.is_identified() {
            true => spelled(bytes),
            false => spaced_hex(bytes),
        };
        let more = if self.count as usize > bytes.len() { " ..." } else { "" };
        let parts = [
            (self.has_echo && self.symptom != Symptom::EchoOnly).then(|| "our own echo".to_owned()),
            (self.count > 0)
                .then(|| format!("{}: {shown}{more}", counted(self.count.into(), "byte"))),
            (self.symptom == Symptom::LateReply)
                .then(|| format!("{:.1} s after it was asked", self.delay.as_secs_f32())),
        ];
        Some(parts.into_iter().flatten().collect::<Vec<_>>().join(", ")).filter(|t| !t.is_empty())
    }
}
