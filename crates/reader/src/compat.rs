//! The closed types of release 0.1, as adapters to their open successors. Newer protocols appear
//! in them as SML.
#![expect(deprecated)]

use std::fmt;
use std::time::Duration;

use meterhop_obis::{Protocol, ReadFailure, Reading};
use meterhop_port::{Dialogue, Medium, Output};
use serde::{Deserialize, Serialize};

use crate::{Decoded, Detection, Fault, MeterDecoder, MeterEvent, MeterSession, Settings};

/// See [`needs_pin`](crate::needs_pin).
#[deprecated(note = "use `needs_pin`")]
pub fn is_locked(reading: &Reading) -> bool {
    crate::needs_pin(&reading.clone().into())
}

/// See [`Decoded`].
#[deprecated(note = "use `Decoded`")]
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Identification(String),
    Reading(Reading),
    Dropped(Fault),
}

/// See [`MeterDecoder`].
#[deprecated(note = "use `MeterDecoder`")]
pub struct Decoder(MeterDecoder);

fn outcome(decoded: Decoded) -> Option<Outcome> {
    match decoded {
        Decoded::Identification(line) => Some(Outcome::Identification(line)),
        Decoded::Readout(readout) => Some(Outcome::Reading(readout.into())),
        Decoded::Dropped(fault) => Some(Outcome::Dropped(fault)),
        Decoded::Heard(_) | Decoded::Reply(_) | Decoded::Shown(_) => None,
    }
}

impl Decoder {
    /// See [`MeterDecoder::new`].
    pub fn new(settings: &Settings) -> Decoder {
        Decoder(MeterDecoder::new(settings))
    }

    /// See [`MeterDecoder::push`].
    pub fn push(&mut self, bytes: &[u8], outcomes: &mut Vec<Outcome>) {
        let mut decoded = Vec::new();
        self.0.push(bytes, &mut decoded);
        outcomes.extend(decoded.into_iter().filter_map(outcome));
    }

    /// See [`MeterDecoder::finish`].
    pub fn finish(&mut self, outcomes: &mut Vec<Outcome>) {
        let mut decoded = Vec::new();
        self.0.finish(&mut decoded);
        outcomes.extend(decoded.into_iter().filter_map(outcome));
    }
}

/// See [`Detection`].
#[deprecated(note = "use `Detection`")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Detected {
    pub protocol: Protocol,
    pub baud: Option<u32>,
    pub wake_up: bool,
}

impl From<Detected> for Detection {
    fn from(Detected { protocol, baud, wake_up }: Detected) -> Detection {
        Detection { wake_up, ..Detection::new(protocol.into(), baud) }
    }
}

impl From<Detection> for Detected {
    fn from(Detection { protocol, baud, wake_up, .. }: Detection) -> Detected {
        Detected { protocol: protocol.into(), baud, wake_up }
    }
}

impl Detected {
    /// See [`Detection::settings`].
    pub fn settings(&self) -> Vec<String> {
        Detection { fast_wake_up: true, ..Detection::from(*self) }.settings()
    }
}

impl fmt::Display for Detected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Detection::from(*self).fmt(f)
    }
}

/// See [`MeterEvent`].
#[deprecated(note = "use `MeterEvent`")]
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Reading(Reading),
    Dropped(Fault),
    Detected(Detected),
    Failed(ReadFailure),
}

/// See [`MeterSession`].
#[deprecated(note = "use `MeterSession`")]
pub struct Session(MeterSession);

impl Session {
    /// See [`MeterSession::new`].
    pub fn new(settings: Settings, known: Option<Detected>) -> Session {
        Session(MeterSession::new(settings, known.map(Detection::from)))
    }

    /// See [`MeterSession::detected`].
    pub fn detected(&self) -> Option<Detected> {
        self.0.detected().map(Detected::from)
    }

    /// See [`MeterSession::reconfigure`].
    pub fn reconfigure(&mut self, now: Duration, settings: Settings) {
        self.0.reconfigure(now, settings);
    }

    /// See [`MeterSession::request`].
    pub fn request(&mut self, now: Duration) {
        self.0.request(now);
    }
}

impl Dialogue for Session {
    type Event = Event;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        self.0.handle_open(now, medium);
    }

    fn handle_close(&mut self, now: Duration) {
        self.0.handle_close(now);
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        self.0.handle_bytes(now, bytes);
    }

    fn handle_timeout(&mut self, now: Duration) {
        self.0.handle_timeout(now);
    }

    fn deadline(&self) -> Option<Duration> {
        self.0.deadline()
    }

    fn poll_output(&mut self) -> Option<Output<Event>> {
        let event = match self.0.poll_output()? {
            Output::Command(command) => return Some(Output::Command(command)),
            Output::Event(event) => event,
        };
        Some(Output::Event(match event {
            MeterEvent::Readout(readout) => Event::Reading(readout.into()),
            MeterEvent::Dropped(fault) => Event::Dropped(fault),
            MeterEvent::Detected(detection) => Event::Detected(detection.into()),
            MeterEvent::Failed(failure) => Event::Failed(failure.result),
            MeterEvent::Missed(_) => return self.poll_output(),
        }))
    }

    fn silence_limit(&self) -> Option<Duration> {
        self.0.silence_limit()
    }

    fn read_pause(&self) -> Option<Duration> {
        self.0.read_pause()
    }

    fn has_even_parity(&self) -> bool {
        self.0.has_even_parity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TELEGRAM: &[u8] = b"/SIM5x\r\n\r\n1.8.0(002043*kWh)\r\n!\r\n";

    #[test]
    fn the_released_decoder_and_session_give_the_same_reading() {
        let (mut decoder, mut outcomes) = (Decoder::new(&Settings::default()), Vec::new());
        decoder.push(TELEGRAM, &mut outcomes);
        decoder.finish(&mut outcomes);
        let [Outcome::Identification(_), Outcome::Reading(reading)] = &outcomes[..] else {
            panic!("{outcomes:?}")
        };
        assert!(is_locked(reading));

        let mut session = Session::new(Settings::default(), None);
        session.handle_open(Duration::ZERO, Medium::Network);
        session.handle_bytes(Duration::ZERO, TELEGRAM);
        session.handle_close(Duration::ZERO);
        let found = Detected { protocol: Protocol::IecD, baud: None, wake_up: false };
        let outputs: Vec<_> = std::iter::from_fn(|| session.poll_output()).collect();
        let events = [Event::Detected(found), Event::Reading(reading.clone())];
        assert!(outputs.ends_with(&events.map(Output::Event)), "{outputs:?}");
    }

    #[test]
    fn what_the_release_stored_is_read_as_a_detection() {
        let old = Detected { protocol: Protocol::IecB, baud: Some(2400), wake_up: true };
        let stored = serde_json::to_string(&old).unwrap();
        assert_eq!(serde_json::from_str::<Detection>(&stored).unwrap(), old.into());
        assert_eq!(old.settings(), ["protocol = \"iec-b\"", "wake_up = true"]);
    }
}
