//! What the meter's answers mean. It only listens, so it serves a live line and a saved one alike.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::tz::TimeZone;
use meterhop_obis::{MeterProtocol, Readout};
use meterhop_port::trace::{EchoFilter, HeardByte, spelled};

use super::command::parse_command;
use super::message::{ACK, BlockCheck, MessageFramer, NAK, Piece, STX};
use super::profile::{ProfileOutput, ProfileParser};
use super::{ProfileQuery, ProgrammingEvent};
use crate::iec::{HostMessage, IdentificationFinder, LONGEST_LINE, Units, meter_id, records};
use crate::{Fault, Settings};

/// Of an answer that is no profile.
const LARGEST_ANSWER: usize = 64 * 1024;
/// Of a header.
const FIRST_BRACKET_END: usize = 32;
const MOST_FLAWS: usize = 20;

/// What the meter has done, which decides our next step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    /// P0: it is in programming mode.
    Prompt,
    Ack,
    Nak,
    /// B0.
    SignOff,
    /// A sound block, after which more will come.
    Block,
    Answer,
    Damaged(Fault),
}

pub(super) struct Exchange {
    echo: EchoFilter,
    framer: MessageFramer,
    units: Units,
    /// Which rows are wanted. `None` for all.
    pub(super) query: Option<ProfileQuery>,
    pub(super) identification: Option<String>,
    /// Whether the line has shown itself to be in programming mode.
    pub(super) is_recognised: bool,
    /// The code of the last read command. Some meters do not repeat it.
    asked: Option<String>,
    pub(super) has_sent_password: bool,
    /// What comes before the prompt or after the sign-off answers no command.
    awaits_prompt: bool,
    finder: IdentificationFinder,
    letters: Option<Vec<u8>>,
    text: Vec<u8>,
    profile: ProfileParser,
    /// The parser and the length of the text before the block under way, which may come again.
    before_block: Option<(ProfileParser, usize)>,
    /// Of the block under way. They may be the line's doing, until the BCC holds.
    flaws: Vec<String>,
    /// Why an answer that has begun is not whole.
    shortfall: Option<Fault>,
    /// Whether the last block was damaged.
    awaits_repeat: bool,
    pub(super) events: VecDeque<ProgrammingEvent>,
    pub(super) turns: VecDeque<Turn>,
}

/// What makers mean by their error messages. `None` for one that only says "no entries".
fn error_advice(error: &str, is_profile: bool) -> Option<&'static str> {
    Some(match error {
        "ERROR" | "ER08" if is_profile => return None,
        "ERROR14" | "ER07" => "it wants a password: give --password-file or --ask-password",
        "ERROR11" => "it does not take the times: try without --from and --to",
        _ if is_profile => "it may lack this profile, want a password, or want --blocks",
        _ => "it may lack this register, spell its code otherwise, or want a password",
    })
}

impl Exchange {
    pub(super) fn new(settings: &Settings, zone: TimeZone) -> Exchange {
        Exchange {
            echo: EchoFilter::default(),
            framer: MessageFramer::default(),
            units: Units::of(settings),
            query: None,
            identification: None,
            is_recognised: false,
            asked: None,
            has_sent_password: false,
            awaits_prompt: false,
            finder: IdentificationFinder::default(),
            letters: None,
            text: Vec::new(),
            profile: ProfileParser::new(zone),
            before_block: None,
            flaws: Vec::new(),
            shortfall: None,
            awaits_repeat: false,
            events: VecDeque::new(),
            turns: VecDeque::new(),
        }
    }

    pub(super) fn set_saved(&mut self) {
        self.framer.is_saved = true;
    }

    pub(super) fn is_in_message(&self) -> bool {
        self.framer.is_in_message()
    }

    /// Whether a profile has begun, and not ended.
    pub(super) fn has_rows(&self) -> bool {
        self.profile.has_header
    }

    pub(super) fn handle_sent(&mut self, now: Duration, bytes: &[u8]) {
        self.echo.handle_sent(now, bytes, &mut |_| {});
        let message = HostMessage::parse(bytes);
        if let HostMessage::OptionSelect { is_programming, .. } = message {
            self.is_recognised |= is_programming;
            self.awaits_prompt = is_programming;
        }
        let command = parse_command(bytes);
        if message != HostMessage::Other {
            if self.asked.is_none() {
                // What came before was the noise of a sign-on that failed.
                self.framer.abandon();
                self.shortfall = None;
            }
            self.end_answer();
            self.asked = None;
        }
        // Blocks have no numbers, and one too many or too few would shift every later row's time.
        let out_of_step = if self.awaits_repeat { ACK } else { NAK };
        if matches!(bytes, [byte] if byte & 0x7F == out_of_step) {
            self.end_answer();
        }
        if let Some((letters, data_set)) = command {
            self.end_answer();
            self.awaits_prompt = letters.starts_with('B');
            self.has_sent_password = letters.starts_with('P');
            self.asked = data_set.split_once('(').map(|(code, _)| code.to_owned());
        }
    }

    pub(super) fn handle_received(&mut self, now: Duration, bytes: &[u8]) {
        let mut heard = Vec::with_capacity(bytes.len());
        self.echo.handle_received(now, bytes, &mut |byte| heard.push(byte));
        for HeardByte { byte, .. } in heard.into_iter().filter(|heard| !heard.is_echo) {
            self.take(byte);
        }
    }

    /// Nothing more of the answer under way will come.
    pub(super) fn end_answer(&mut self) {
        if self.framer.is_in_message() && self.letters.is_none() {
            self.shortfall = Some(Fault::Cut);
        }
        self.framer.abandon();
        self.forget_block();
        self.close_answer();
    }

    fn close_answer(&mut self) {
        self.awaits_repeat = false;
        if let Some(fault) = self.shortfall.take().filter(|_| self.is_recognised) {
            let advice = match self.query {
                Some(ProfileQuery { in_blocks: false, .. }) => {
                    "With --blocks, a damaged block is asked for again"
                }
                _ => "Centre and shade the head, lower `max_baud`, and read it again",
            };
            let what = self.asked.as_deref().map_or(String::new(), |code| format!(" for {code}"));
            let lost =
                if self.profile.has_header { "the rest of the answer" } else { "the answer" };
            self.problem(format!("{lost}{what} is left out, as {fault}. {advice}"));
        }
        self.profile.reset();
        self.text.clear();
    }

    /// Reads text that was saved without STX, ETX and BCC.
    pub(super) fn start_unframed(&mut self) {
        self.take(STX);
    }

    pub(super) fn end_unframed(&mut self) {
        self.framer.abandon();
        self.end_block(BlockCheck { is_last: true, computed: 0, fault: None });
    }

    fn problem(&mut self, text: String) {
        self.events.push_back(ProgrammingEvent::Problem(text));
    }

    fn take(&mut self, byte: u8) {
        let was_in_data = self.framer.is_in_message() && self.letters.is_none();
        let piece = self.framer.push(byte);
        if was_in_data && matches!(piece, Piece::StartOfCommand | Piece::StartOfData) {
            self.handle_damage(Fault::Cut);
        }
        match piece {
            Piece::Stray(byte) => self.take_stray(byte),
            Piece::Ack => self.turns.push_back(Turn::Ack),
            Piece::Nak => self.turns.push_back(Turn::Nak),
            Piece::StartOfCommand => self.letters = Some(Vec::new()),
            Piece::CommandLetter(letter) => {
                self.letters.iter_mut().filter(|l| l.len() < 3).for_each(|l| l.push(letter));
            }
            Piece::StartOfData => {
                self.letters = None;
                self.before_block = Some((self.profile.clone(), self.text.len()));
            }
            Piece::Text(byte) if self.letters.is_none() => self.take_text(byte),
            Piece::StartOfOperand | Piece::Text(_) | Piece::EndOfText => {}
            Piece::Check(check) => match (self.letters.take().as_deref(), check.fault) {
                (None, _) => self.end_block(check),
                (Some(b"P0"), None) => {
                    self.is_recognised = true;
                    // What came before was the noise of the change of speed.
                    self.shortfall = None;
                    self.close_answer();
                    self.turns.push_back(Turn::Prompt);
                }
                (Some(b"B0"), None) => self.turns.push_back(Turn::SignOff),
                // A character of a block has turned into SOH.
                (Some(_), _) if self.awaits_repeat => {
                    self.turns.push_back(Turn::Damaged(Fault::Cut))
                }
                // An echo, or the noise of the change of speed.
                (Some(_), _) => {}
            },
        }
    }

    fn take_stray(&mut self, byte: u8) {
        if let Some(found) = self.finder.push(byte) {
            self.events.push_back(ProgrammingEvent::Identified(found.text.clone()));
            self.identification = Some(found.text);
        }
    }

    fn take_text(&mut self, byte: u8) {
        if self.text.len() <= LARGEST_ANSWER {
            self.text.push(byte);
        }
        let mut outputs = Vec::new();
        self.profile.push(byte, &mut outputs);
        // After an identification and no prompt, it is a readout that holds a profile.
        self.is_recognised |= self.profile.has_header
            && self.identification.is_none()
            && self.text.len() <= FIRST_BRACKET_END
            && self.text.trim_ascii_start().starts_with(b"P.");
        self.pass_on(outputs);
    }

    fn pass_on(&mut self, outputs: Vec<ProfileOutput>) {
        for output in outputs {
            match output {
                ProfileOutput::Row(row) => {
                    let is_wanted =
                        |q: ProfileQuery| q.name == row.name && q.covers(row.unix_seconds);
                    if self.query.is_none_or(is_wanted) {
                        self.events.push_back(ProgrammingEvent::Row(row));
                    }
                }
                ProfileOutput::Flaw(flaw) if self.flaws.len() < MOST_FLAWS => self.flaws.push(flaw),
                ProfileOutput::Flaw(_) => self.flaws[MOST_FLAWS - 1] = "more is wrong".to_owned(),
            }
        }
    }

    fn handle_damage(&mut self, fault: Fault) {
        self.forget_block();
        self.shortfall = Some(fault);
        self.awaits_repeat = true;
        // Only the host's NAK shows that the next block is this one again, and a capture lacks it.
        if self.framer.is_saved {
            self.close_answer();
        }
    }

    fn forget_block(&mut self) {
        if let Some((profile, length)) = self.before_block.take() {
            self.profile = profile;
            self.text.truncate(length);
            self.flaws.clear();
            self.events.push_back(ProgrammingEvent::Discarded);
        }
    }

    fn end_block(&mut self, check: BlockCheck) {
        if let Some(fault) = check.fault {
            self.handle_damage(fault);
            return self.turns.push_back(Turn::Damaged(fault));
        }
        self.before_block = None;
        self.awaits_repeat = false;
        self.shortfall = (!check.is_last).then_some(Fault::Cut);
        if check.is_last {
            let mut outputs = Vec::new();
            self.profile.finish(&mut outputs);
            self.pass_on(outputs);
        }
        self.events.push_back(ProgrammingEvent::Verified);
        for flaw in std::mem::take(&mut self.flaws) {
            self.problem(format!(
                "{flaw}, so the rows from there to the next header are left out. \
                 Read that part again with --from and --to"
            ));
        }
        if check.is_last && !self.profile.has_header {
            self.take_plain_answer();
        }
        if check.is_last {
            self.end_answer();
        }
        self.turns.push_back(if check.is_last { Turn::Answer } else { Turn::Block });
    }

    /// Registers, or an error message.
    fn take_plain_answer(&mut self) {
        let text = std::mem::take(&mut self.text);
        let asked = self.asked.clone().unwrap_or_default();
        let is_profile = self.query.is_some() || super::ProfileName::of_code(&asked).is_some();
        let what = if asked.is_empty() { "a command" } else { &asked };
        let shown = spelled(&text[..text.len().min(LONGEST_LINE)]);
        let mut words = shown.split(['(', ')']).filter(|word| !word.is_empty()).take(2);
        let is_error = |word: &&str| {
            let number = word.strip_prefix("ERROR").or(word.strip_prefix("ER"));
            number.is_some_and(|number| number.bytes().all(|byte| byte.is_ascii_digit()))
        };
        if self.has_sent_password || self.awaits_prompt {
            return;
        }
        if let Some(error) = words.find(is_error) {
            if let Some(advice) = error_advice(error, is_profile || shown.starts_with("P.")) {
                self.problem(format!("the meter answered {error} to {what}; {advice}"));
            }
            return;
        }
        let code = if text.starts_with(b"(") { asked.as_bytes() } else { b"" };
        match records(&[code, &text].concat(), true, &self.units) {
            _ if is_profile && text.trim_ascii().is_empty() => {}
            Ok(records) if !is_profile && text.len() <= LARGEST_ANSWER => {
                // A file may hold whole readouts beside its programming mode.
                let id = meter_id(&records).filter(|_| text.trim_ascii_end().ends_with(b"!"));
                let mut readout = Readout::new(MeterProtocol::IecC, id, records);
                readout.identification.clone_from(&self.identification);
                self.events.push_back(ProgrammingEvent::Register(readout));
            }
            _ => self.problem(format!(
                "the answer to {what} is not understood: {shown}. `meterhop explain` shows all of \
                 it in a trace"
            )),
        }
    }
}
