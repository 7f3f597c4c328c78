//! A meter over time: finding its protocol, asking it when it must be asked, and giving up.

mod activity;
mod attempt;
mod baud_scan;
mod detection;
mod dialogue;
mod failing;
mod findings;
mod following;
mod hearing;
mod input;
mod lists;
mod pause;
mod poll;
mod reaction_time;
mod request;
mod scale_check;
mod scan_order;
mod wake_up;
mod witness;

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_obis::{MeterProtocol, Readout};
use meterhop_port::{Command, Dialogue, Line, Medium, Output};

use crate::family::SerialSettings;
use crate::registry::family_of;
use crate::{Diagnosis, Failure, Fault, Settings};
use baud_scan::{BaudScan, ScanResult};
pub use detection::Detection;
pub(crate) use failing::{LONGEST_SETTLE, POLL_ATTEMPTS};
use input::MeterInput;
use lists::Lists;
use pause::ReadPause;
pub(crate) use poll::{Attempt, PATIENCE, Poll};
pub(crate) use reaction_time::REACTION_TIME;
use reaction_time::ReactionTimer;
use request::ReadoutRequest;
use scale_check::ScaleCheck;
use wake_up::WakeUpMethod;
pub(crate) use witness::Witness;

/// Most meters push every one to four seconds, and DSMR every ten.
const FIRST_LISTEN: Duration = Duration::from_millis(4500);
const LONG_LISTEN: Duration = Duration::from_secs(11);
const DETECTION_TIME: Duration = Duration::from_secs(45);
/// Characters are less than 1.5 s apart, so after this much silence a meter has ended its readout
/// and is back at 300 baud.
pub(crate) const SETTLE: Duration = Duration::from_millis(1600);
const SML_REQUEST_REPEAT: Duration = Duration::from_secs(3);

/// What a [`MeterSession`] reports.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MeterEvent {
    /// A pushing meter gives these whether requested or not.
    Readout(Readout),
    /// A telegram was not believed.
    Dropped(Fault),
    /// The meter has been found, or is now read in another way.
    Detected(Detection),
    /// The request is over without a readout.
    Failed(Failure),
    /// The meter was asked, and gave no readout. It may be asked again.
    #[doc(hidden)]
    Missed(Diagnosis),
}

/// The [`Dialogue`] with one meter.
pub struct MeterSession {
    settings: Settings,
    medium: Option<Medium>,
    /// What worked last. It is forgotten when it stops working, unless the settings pin it.
    known: Option<Detection>,
    input: MeterInput,
    scan: BaudScan,
    lists: Lists,
    scale_check: ScaleCheck,
    poll: Option<Poll>,
    request: Option<ReadoutRequest>,
    reaction: ReactionTimer,
    /// An acknowledgement that the meter waits for, as under AMIS, and when to send it.
    reply: Option<(Duration, &'static [u8])>,
    /// Bytes since the last telegram.
    unread_bytes: usize,
    /// Only for a pushing meter on a serial port, once it has been heard.
    pause: Option<ReadPause>,
    /// Whether the session goes through a trace.
    is_following: bool,
    /// The latest time that the session was told.
    now: Duration,
    outputs: VecDeque<Output<MeterEvent>>,
}

impl MeterSession {
    /// `known` is an earlier [`MeterEvent::Detected`] for this source, to be tried first.
    pub fn new(settings: Settings, known: Option<Detection>) -> MeterSession {
        let known = known.filter(|known| {
            settings.even_parity.is_none_or(|parity| parity == known.even_parity)
                && settings.pinned().is_none_or(|pinned| {
                    pinned == known.protocol && settings.baud.is_none_or(|b| Some(b) == known.baud)
                })
        });
        let first = known.filter(|known| !known.protocol.is_polled()).and_then(|known| {
            Some(SerialSettings { baud: known.baud?, even_parity: known.even_parity })
        });
        MeterSession {
            input: MeterInput::new(&settings, Medium::Serial),
            scan: BaudScan::new(&settings, first),
            lists: Lists::default(),
            scale_check: ScaleCheck::default(),
            settings,
            medium: None,
            known,
            poll: None,
            request: None,
            reaction: ReactionTimer::default(),
            reply: None,
            unread_bytes: 0,
            pause: None,
            is_following: false,
            now: Duration::ZERO,
            outputs: VecDeque::new(),
        }
    }

    /// What worked last, unless it has stopped working.
    pub fn detected(&self) -> Option<Detection> {
        self.known
    }

    /// Starts afresh if the settings differ. A request under way goes on.
    pub fn reconfigure(&mut self, now: Duration, settings: Settings) {
        if settings != self.settings {
            let medium = self.medium;
            let was_requested = self.request.is_some();
            *self =
                MeterSession { reaction: self.reaction, ..MeterSession::new(settings, self.known) };
            if let Some(medium) = medium {
                self.handle_open(now, medium);
            }
            if was_requested {
                self.request(now);
            }
        }
    }

    /// Asks for one fresh readout: a [`MeterEvent::Readout`] or a [`MeterEvent::Failed`] will
    /// follow. Requests made meanwhile share it, so polls never overlap.
    pub fn request(&mut self, now: Duration) {
        if self.request.is_none() {
            let is_searching = self.protocol().is_none() || self.is_scanning();
            let search = if is_searching { DETECTION_TIME } else { Duration::ZERO };
            let patience = search.max(self.timeout());
            let speak_at = self.first_word_at(now);
            self.request = Some(ReadoutRequest::new(now, patience, speak_at, !self.is_polled()));
        }
    }

    /// The configured time-out. The default one is stretched for meters that push seldom.
    fn timeout(&self) -> Duration {
        let family = self.protocol().and_then(family_of);
        let family = family.filter(|_| self.settings.timeout == Settings::DEFAULT_TIMEOUT);
        self.settings.timeout.max(family.map_or(Duration::ZERO, |family| family.longest_silence))
    }

    /// Whether the meter is known to speak only when asked.
    fn is_polled(&self) -> bool {
        self.protocol().is_some_and(MeterProtocol::is_polled)
    }

    fn protocol(&self) -> Option<MeterProtocol> {
        self.settings.pinned().or(self.known.map(|known| known.protocol))
    }

    fn is_scanning(&self) -> bool {
        let can_tune = !self.is_following && self.medium.is_none_or(|m| m == Medium::Serial);
        can_tune && self.known.is_none() && self.scan.has_choice() && !self.is_polled()
    }

    /// On a trace, only its end shows that a search was given up.
    fn give_up_at(&self) -> Option<Duration> {
        let request = self.request.as_ref().filter(|_| !self.is_following || self.known.is_some());
        request.map(|request| request.give_up_at)
    }

    fn first_word_at(&self, now: Duration) -> Option<Duration> {
        self.medium.filter(|medium| *medium != Medium::Recording)?;
        match self.protocol() {
            _ if self.is_polled() || !self.settings.sml_request.is_empty() => Some(now),
            None => Some(now + FIRST_LISTEN),
            Some(_) => None,
        }
    }

    /// When to send the next request to the meter, but not before its reaction time has passed.
    fn speak_at(&self) -> Option<Duration> {
        let request = self.request.as_ref().filter(|_| !self.is_following)?;
        Some(request.speak_at?.max(self.reaction.may_send_at()))
    }

    fn command(&mut self, command: Command) {
        self.outputs.push_back(Output::Command(command));
    }

    fn emit(&mut self, event: MeterEvent) {
        self.outputs.push_back(Output::Event(event));
    }

    /// Always with eight data bits: SML needs them, and 7E1 text then has its parity in bit 7.
    fn listen(&mut self) {
        self.poll = None;
        if !self.is_polled() {
            self.command(Command::SetLine(Line::eight_bit(self.scan.serial().baud)));
        }
    }

    fn restart_input(&mut self) {
        self.unread_bytes = 0;
        self.pause = None;
        self.input.restart(&self.settings, self.medium.unwrap_or(Medium::Serial));
    }

    fn speak(&mut self, now: Duration) {
        let is_polled = self.is_polled();
        let medium = self.medium;
        let (Some(request), Some(medium)) = (&mut self.request, medium) else { return };
        if !is_polled && !self.settings.sml_request.is_empty() {
            request.speak_at = Some(now + SML_REQUEST_REPEAT);
            return self.command(Command::Write(self.settings.sml_request.clone()));
        }
        request.speak_at = None;
        let is_search = !is_polled && request.has_heard_nothing();
        if is_search && self.scan.has_heard_pauses && now > request.made_at + DETECTION_TIME {
            // The extra time is for a meter that seems to push. A poll would miss its telegram.
            return;
        }
        // The search tries the wake-up once a plain request has gone unanswered.
        let is_trial = is_search && request.polls > 0;
        let wake_up = match self.known.filter(|known| known.wake_up) {
            Some(known) if known.fast_wake_up && self.settings.fast_wake_up => WakeUpMethod::Fast,
            Some(_) => WakeUpMethod::Normal,
            None if is_trial && !self.settings.wake_up => WakeUpMethod::Normal,
            None => WakeUpMethod::configured(&self.settings),
        };
        let number = if is_trial && medium == Medium::Serial { 0 } else { request.polls };
        // A pushing meter is not heard during a poll, so a search waits long only for a reason.
        let is_brief =
            is_search && medium == Medium::Serial && !request.witness.may_be_slow(PATIENCE);
        request.polls = request.polls.saturating_add(1);
        self.input.finish();
        let mut send = |command| self.outputs.push_back(Output::Command(command));
        let attempt = Attempt { number, wake_up, is_brief, ..Attempt::first(medium) };
        self.poll = Some(Poll::start(now, &self.settings, attempt, &mut send));
    }

    fn follow_scan(&mut self, now: Duration, result: Option<ScanResult>) {
        let Some(result) = result else { return };
        if result == ScanResult::MovedOn {
            self.scan.handle_tuned(now);
            self.restart_input();
            self.listen();
        }
        let Some(request) = &mut self.request else { return };
        if self.scan.has_heard_pauses {
            request.wait_until(now + 2 * LONG_LISTEN);
        }
        // Bytes are coming, so put the poll off. If they are only noise, leave time for one poll.
        if let Some(speak_at) = &mut request.speak_at
            && self.settings.sml_request.is_empty()
        {
            let noise_ends = request.made_at + DETECTION_TIME - LONG_LISTEN;
            let limit = if result == ScanResult::MovedOn { noise_ends } else { Duration::MAX };
            *speak_at = (now + LONG_LISTEN).min(limit).max(*speak_at);
        }
    }

    /// Whether the pause between two attempts is running.
    fn is_settling(&self) -> bool {
        let has_failed =
            |r: &ReadoutRequest| r.polls > 0 && !r.has_heard_nothing() && r.speak_at.is_some();
        self.poll.is_none() && self.request.as_ref().is_some_and(has_failed)
    }
}
