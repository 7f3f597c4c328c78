//! One readout of a polled meter: wake-up, request, identification, option select, change of speed.
//!
//! The clauses are those of IEC 62056-21:2002.

use std::time::Duration;

use meterhop_obis::MeterProtocol;
use meterhop_port::{Command, Line, Medium};

use super::reaction_time::REACTION_TIME;
use super::wake_up::{WakeUp, WakeUpMethod};
use crate::Settings;
use crate::iec::{RATES, SIGN_ON_BAUD, add_parity, mode_of, offered_baud, replies_fast};

/// A meter may take 1.5 s to reply.
const REPLY_TIME: Duration = Duration::from_millis(1900);
/// Some take longer than the standard allows. One that missed the option select message sends its
/// data after up to 2.2 s.
pub(crate) const PATIENCE: Duration = Duration::from_secs(4);
/// A byte of noise may look like NAK, so data may still follow.
const AFTER_NAK: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PollState {
    WakingUp,
    AwaitingIdentification,
    AwaitingReactionTime,
    SelectingOption,
    Receiving,
}

pub(crate) struct Attempt {
    pub(super) medium: Medium,
    /// 0 for the first try. Later ones ask for less speed.
    pub(super) number: u8,
    pub(super) wake_up: WakeUpMethod,
    /// Whether to wait for the identification only as long as the standard says.
    pub(super) is_brief: bool,
    pub(super) is_programming: bool,
}

impl Attempt {
    pub(super) fn first(medium: Medium) -> Attempt {
        let wake_up = WakeUpMethod::None;
        Attempt { medium, number: 0, wake_up, is_brief: false, is_programming: false }
    }

    pub(crate) fn for_programming(medium: Medium, number: u8, settings: &Settings) -> Attempt {
        let wake_up = WakeUpMethod::configured(settings);
        Attempt { number, wake_up, is_programming: true, ..Attempt::first(medium) }
    }

    /// A network gateway set to 8N1 needs the parity bit from us, so retries there add it.
    pub(crate) fn adds_parity(&self) -> bool {
        self.medium == Medium::Network && self.number % 2 == 1
    }
}

pub(crate) struct Poll {
    state: PollState,
    deadline: Duration,
    /// Noise that keeps looking like the start of an identification must not hold us forever.
    identified_by: Duration,
    sign_on: Line,
    attempt: Attempt,
    switch_margin: Duration,
    pub(super) wake_up: WakeUp,
    pub(super) mode: MeterProtocol,
    pub(crate) data_baud: u32,
}

impl Poll {
    pub(crate) fn start(
        now: Duration,
        settings: &Settings,
        attempt: Attempt,
        send: &mut impl FnMut(Command),
    ) -> Poll {
        let pinned_baud = settings.baud.filter(|_| settings.pinned().is_some());
        let sign_on = Line::seven_bit(pinned_baud.unwrap_or(SIGN_ON_BAUD));
        let mut poll = Poll {
            state: PollState::WakingUp,
            deadline: now,
            identified_by: now,
            sign_on,
            switch_margin: Duration::ZERO,
            wake_up: WakeUp::new(attempt.wake_up, sign_on),
            attempt,
            mode: MeterProtocol::IecA,
            data_baud: sign_on.baud,
        };
        send(Command::SetLine(sign_on));
        poll.handle_timeout(now, settings, send);
        poll
    }

    /// For a request that a trace shows.
    pub(super) fn following(now: Duration, settings: &Settings, attempt: Attempt) -> Poll {
        Poll::start(now, settings, attempt, &mut |_| {})
    }

    /// For an option select message that a trace shows.
    pub(super) fn follow_option(&mut self, now: Duration, baud: u32) {
        if self.is_identified() {
            self.data_baud = baud;
            self.state = PollState::Receiving;
            self.deadline = now + self.sign_on.time_of(6) + self.switch_margin + PATIENCE;
        }
    }

    /// Whether the option select message has been sent, in mode C.
    pub(crate) fn has_selected(&self) -> bool {
        matches!(self.state, PollState::SelectingOption | PollState::Receiving)
    }

    pub(super) fn is_waking(&self) -> bool {
        self.state == PollState::WakingUp
    }

    pub(crate) fn handle_nak(&mut self, now: Duration) {
        if self.state == PollState::Receiving {
            self.deadline = now + AFTER_NAK;
        }
    }

    pub(crate) fn deadline(&self) -> Duration {
        self.deadline
    }

    pub(crate) fn is_identified(&self) -> bool {
        !matches!(self.state, PollState::WakingUp | PollState::AwaitingIdentification)
    }

    /// A readout at 300 baud lasts minutes, so only silence ends it.
    pub(crate) fn handle_bytes(&mut self, now: Duration, bytes: &[u8], is_in_telegram: bool) {
        self.deadline = self.wake_up.handle_bytes(now, bytes).unwrap_or(self.deadline);
        let is_in_time =
            self.state == PollState::AwaitingIdentification && now < self.identified_by;
        if is_in_telegram && (is_in_time || self.state == PollState::Receiving) {
            self.deadline = self.deadline.max(now + REPLY_TIME);
        }
    }

    pub(crate) fn handle_identification(
        &mut self,
        now: Duration,
        identification: &str,
        settings: &Settings,
        send: &mut impl FnMut(Command),
    ) {
        if self.state != PollState::AwaitingIdentification {
            return;
        }
        // The identification message (6.3.2) names the mode and the rate (6.3.14 item 13).
        self.mode = settings.pinned().unwrap_or_else(|| mode_of(identification));
        let offered =
            offered_baud(identification).filter(|_| self.attempt.medium == Medium::Serial);
        let offered = offered.unwrap_or(self.sign_on.baud);
        if self.mode == MeterProtocol::IecC {
            let best = offered.min(settings.max_baud);
            let cap = match self.attempt.number {
                _ if self.attempt.medium != Medium::Serial => offered,
                0 => best,
                1 => (best / 2).min(2400),
                _ => 300,
            };
            self.data_baud = RATES.into_iter().rfind(|rate| *rate <= cap).unwrap_or(300);
            // A third letter in lower case means a reaction time of 20 ms (6.3.14 item 12).
            self.switch_margin =
                Duration::from_millis(if replies_fast(identification) { 5 } else { 20 });
            self.state = PollState::AwaitingReactionTime;
            self.deadline = now + REACTION_TIME;
            return;
        }
        if self.mode == MeterProtocol::IecB {
            self.data_baud = offered;
        }
        self.receive(now, send);
    }

    /// Takes the next step. False when the meter has failed to answer.
    pub(crate) fn handle_timeout(
        &mut self,
        now: Duration,
        settings: &Settings,
        send: &mut impl FnMut(Command),
    ) -> bool {
        match self.state {
            PollState::WakingUp => {
                if let Some(next) = self.wake_up.step(now, settings, send) {
                    self.deadline = next;
                    return true;
                }
                // The request message (6.3.1).
                let request = format!("/{}{}!\r\n", settings.request_code, settings.address);
                self.state = PollState::AwaitingIdentification;
                let patience = if self.attempt.is_brief { REPLY_TIME } else { PATIENCE };
                self.deadline = now + self.write(&request, send) + patience;
                self.identified_by = self.deadline + REPLY_TIME;
            }
            PollState::AwaitingReactionTime => {
                // The option select message (6.3.3): normal protocol, this rate, and the mode.
                let digit = RATES.iter().position(|rate| *rate == self.data_baud).unwrap_or(0);
                let mode = u8::from(self.attempt.is_programming);
                // A USB adapter reports its bytes as sent while it still holds them, so the
                // change of speed waits for their time on the wire as well.
                let on_wire = self.write(&format!("\x060{digit}{mode}\r\n"), send);
                self.state = PollState::SelectingOption;
                self.deadline = now + settings.switch_delay.unwrap_or(on_wire + self.switch_margin);
            }
            PollState::SelectingOption => self.receive(now, send),
            PollState::AwaitingIdentification | PollState::Receiving => return false,
        }
        true
    }

    fn receive(&mut self, now: Duration, send: &mut impl FnMut(Command)) {
        send(Command::SetLine(Line::seven_bit(self.data_baud)));
        self.state = PollState::Receiving;
        self.deadline = now + PATIENCE;
    }

    fn write(&self, text: &str, send: &mut impl FnMut(Command)) -> Duration {
        let mut bytes = text.as_bytes().to_vec();
        if self.attempt.adds_parity() {
            add_parity(&mut bytes);
        }
        send(Command::Write(bytes));
        self.sign_on.time_of(text.len())
    }
}
