//! Readouts or programming mode, whichever a source turns out to hold.

use std::time::Duration;

use meterhop_port::trace::{Follower, LineSetting};
use meterhop_port::{Dialogue, Medium, Output};
use meterhop_reader::programming::{Errand, ProgrammingEvent, ProgrammingSession};
use meterhop_reader::{MeterEvent, MeterSession, Settings};

/// A file of programming mode shows that within this.
const LONGEST_DOUBT: usize = 256 * 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ReadingEvent {
    Meter(MeterEvent),
    Programming(ProgrammingEvent),
}

/// While it has both sessions, both get every byte.
pub struct Reading {
    pub meter: Option<MeterSession>,
    pub programming: Option<ProgrammingSession>,
    received: usize,
}

impl Reading {
    /// An errand without queries leaves a live meter to its readouts.
    pub fn new(settings: Settings, errand: Errand) -> Reading {
        let programming = Some(ProgrammingSession::new(settings.clone(), errand));
        let mut reading =
            Reading { meter: Some(MeterSession::new(settings, None)), programming, received: 0 };
        reading.choose();
        reading
    }

    fn choose(&mut self) {
        if self.programming.as_ref().is_some_and(ProgrammingSession::is_recognised) {
            self.meter = None;
        } else if self.received > LONGEST_DOUBT {
            self.programming = None;
        }
    }

    fn tell(
        &mut self,
        programming: impl FnOnce(&mut ProgrammingSession),
        meter: impl FnOnce(&mut MeterSession),
    ) {
        self.programming.as_mut().map(programming);
        self.choose();
        self.meter.as_mut().map(meter);
    }
}

impl Dialogue for Reading {
    type Event = ReadingEvent;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        if medium != Medium::Recording && self.meter.is_some() {
            self.programming = None;
        }
        self.tell(|own| own.handle_open(now, medium), |own| own.handle_open(now, medium));
    }

    fn handle_close(&mut self, now: Duration) {
        self.tell(|own| own.handle_close(now), |own| own.handle_close(now));
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        self.received = self.received.saturating_add(bytes.len());
        self.tell(|own| own.handle_bytes(now, bytes), |own| own.handle_bytes(now, bytes));
    }

    fn handle_timeout(&mut self, now: Duration) {
        match (&mut self.meter, &mut self.programming) {
            (Some(meter), _) => meter.handle_timeout(now),
            (_, Some(programming)) => programming.handle_timeout(now),
            _ => {}
        }
    }

    fn deadline(&self) -> Option<Duration> {
        match &self.meter {
            Some(meter) => meter.deadline(),
            None => self.programming.as_ref()?.deadline(),
        }
    }

    fn poll_output(&mut self) -> Option<Output<ReadingEvent>> {
        let Some(meter) = &mut self.meter else {
            return Some(match self.programming.as_mut()?.poll_output()? {
                Output::Command(command) => Output::Command(command),
                Output::Event(event) => Output::Event(ReadingEvent::Programming(event)),
            });
        };
        Some(match meter.poll_output()? {
            Output::Command(command) => Output::Command(command),
            Output::Event(event) => {
                self.programming.take_if(|_| matches!(event, MeterEvent::Readout(_)));
                Output::Event(ReadingEvent::Meter(event))
            }
        })
    }

    fn silence_limit(&self) -> Option<Duration> {
        self.meter.as_ref()?.silence_limit()
    }

    fn has_even_parity(&self) -> bool {
        self.meter.as_ref().is_some_and(MeterSession::has_even_parity)
    }
}

impl Follower for Reading {
    fn start_following(&mut self, medium: Medium) {
        self.tell(|own| own.start_following(medium), |own| own.start_following(medium));
    }

    fn follow_sent(&mut self, now: Duration, bytes: &[u8]) {
        self.tell(|own| own.follow_sent(now, bytes), |own| own.follow_sent(now, bytes));
    }

    fn follow_line(&mut self, now: Duration, setting: LineSetting) {
        self.tell(|own| own.follow_line(now, setting), |own| own.follow_line(now, setting));
    }

    fn end_following(&mut self, now: Duration) {
        self.tell(|own| own.end_following(now), |own| own.end_following(now));
    }
}
