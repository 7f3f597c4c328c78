//! What all receivers share: setting the link mode, retrying, and recovering from noise.

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_port::{Command, Dialogue, Line, Medium, Output};

use crate::{Telegram, amber, im871a, iu891a, rtl};

const PARTIAL_FRAME_SILENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(100);
const REPLY_TIME: Duration = Duration::from_secs(1);
const QUICK_TRIES: u8 = 3;
const SLOW_RETRY: Duration = Duration::from_secs(60);
/// Meters may be silent all night. Reopening a healthy port costs nothing, though.
const SILENCE_LIMIT: Duration = Duration::from_secs(6 * 3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkMode {
    S,
    CT,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    RtlWmbus,
    Im871a,
    Iu891a,
    Amb8465,
}

impl Model {
    pub const CHOICES: [(&str, Model); 4] = [
        ("rtl-wmbus", Model::RtlWmbus),
        ("im871a", Model::Im871a),
        ("iu891a", Model::Iu891a),
        ("amb8465", Model::Amb8465),
    ];

    pub fn baud(self) -> u32 {
        match self {
            Model::Im871a => 57600,
            Model::Iu891a | Model::RtlWmbus => 115_200,
            Model::Amb8465 => 9600,
        }
    }

    fn driver(self) -> Box<dyn Driver> {
        match self {
            Model::RtlWmbus => Box::new(rtl::Lines::default()),
            Model::Im871a => Box::new(im871a::Im871a),
            Model::Iu891a => Box::new(iu891a::Iu891a),
            Model::Amb8465 => Box::new(amber::Amber::default()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Telegram(Telegram),
    /// A frame was damaged or cut off.
    Dropped,
    Warning(&'static str),
}

/// What has followed the bytes in the buffer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flow {
    Running,
    /// A longer silence than is usual within a frame.
    Paused,
    /// No more bytes will complete a frame.
    Ended,
}

/// What a driver sees and may do.
pub(crate) struct Exchange {
    /// Bytes that are not yet part of a whole frame. Each driver bounds it.
    pub(crate) buffer: Vec<u8>,
    /// `None` leaves a stick as it is and takes every line of rtl_wmbus.
    pub(crate) mode: Option<LinkMode>,
    pub(crate) is_set_up: bool,
    pub(crate) now: Duration,
    outputs: VecDeque<Output<Event>>,
}

impl Exchange {
    pub(crate) fn send(&mut self, bytes: Vec<u8>) {
        self.outputs.push_back(Output::Command(Command::Write(bytes)));
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    pub(crate) fn deliver(&mut self, telegram: Option<Telegram>) {
        self.emit(telegram.map_or(Event::Dropped, Event::Telegram));
    }
}

/// One receiver's framing. Frames are told apart by their ids, never by their order, because a
/// telegram can arrive between a command and its reply.
pub(crate) trait Driver: Send {
    /// Starts setting the link mode. `tries` counts the earlier starts that got no answer.
    fn set_up(&mut self, exchange: &mut Exchange, tries: u8);
    /// Takes the whole frames from the buffer.
    fn parse(&mut self, exchange: &mut Exchange, flow: Flow);
    /// No command will be answered.
    fn assume_defaults(&mut self, _exchange: &mut Exchange) {}
}

pub struct Receiver {
    model: Model,
    driver: Box<dyn Driver>,
    exchange: Exchange,
    can_speak: bool,
    tries: u8,
    retry_at: Option<Duration>,
    pause_at: Option<Duration>,
    drop_at: Option<Duration>,
}

impl Receiver {
    pub fn new(model: Model, mode: Option<LinkMode>) -> Receiver {
        let (buffer, outputs) = (Vec::new(), VecDeque::new());
        Receiver {
            model,
            driver: model.driver(),
            exchange: Exchange { buffer, mode, is_set_up: false, now: Duration::ZERO, outputs },
            can_speak: false,
            tries: 0,
            retry_at: None,
            pause_at: None,
            drop_at: None,
        }
    }

    pub fn set_mode(&mut self, now: Duration, mode: LinkMode) {
        if self.exchange.mode.replace(mode) != Some(mode) {
            self.tries = 0;
            self.set_up(now);
        }
    }

    fn set_up(&mut self, now: Duration) {
        if !self.can_speak {
            return;
        }
        if self.tries == QUICK_TRIES {
            self.driver.assume_defaults(&mut self.exchange);
            self.exchange.emit(Event::Warning(
                "the receiver does not answer, so its link mode is not set; \
                 check that `receiver` names the right model",
            ));
        }
        self.exchange.is_set_up = false;
        self.driver.set_up(&mut self.exchange, self.tries);
        self.retry_at = Some(now + if self.tries < QUICK_TRIES { REPLY_TIME } else { SLOW_RETRY });
        self.tries = self.tries.saturating_add(1);
    }

    fn drop_partial_frame(&mut self) {
        self.driver.parse(&mut self.exchange, Flow::Ended);
        self.exchange.buffer.clear();
        (self.pause_at, self.drop_at) = (None, None);
    }
}

impl Dialogue for Receiver {
    type Event = Event;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        self.driver = self.model.driver();
        (self.can_speak, self.tries) = (medium != Medium::Recording, 0);
        let line = Line::eight_bit(self.model.baud());
        self.exchange.outputs.push_back(Output::Command(Command::SetLine(line)));
        self.set_up(now);
    }

    fn handle_close(&mut self, _now: Duration) {
        self.drop_partial_frame();
        self.driver.assume_defaults(&mut self.exchange);
        (self.can_speak, self.retry_at) = (false, None);
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        self.exchange.now = now;
        self.exchange.buffer.extend_from_slice(bytes);
        self.driver.parse(&mut self.exchange, Flow::Running);
        if !self.can_speak {
            self.driver.assume_defaults(&mut self.exchange);
        }
        self.pause_at = Some(now + PAUSE);
        self.drop_at = (!self.exchange.buffer.is_empty()).then(|| now + PARTIAL_FRAME_SILENCE);
    }

    fn handle_timeout(&mut self, now: Duration) {
        if self.pause_at.take_if(|time| *time <= now).is_some() {
            self.driver.parse(&mut self.exchange, Flow::Paused);
            self.drop_at.take_if(|_| self.exchange.buffer.is_empty());
        }
        if self.drop_at.is_some_and(|time| time <= now) {
            self.drop_partial_frame();
        }
        if self.retry_at.take_if(|time| *time <= now).is_some() && !self.exchange.is_set_up {
            self.set_up(now);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        [self.retry_at, self.pause_at, self.drop_at].into_iter().flatten().min()
    }

    fn poll_output(&mut self) -> Option<Output<Event>> {
        self.exchange.outputs.pop_front()
    }

    fn silence_limit(&self) -> Option<Duration> {
        Some(SILENCE_LIMIT)
    }
}

/// What stands at the start of a buffer.
pub(crate) enum Scan {
    Frame(usize),
    Partial,
    Noise,
}

/// Judges a frame of `length` bytes whose checksum is weak or missing. One that has lost bytes
/// shows by the next one starting inside it, which takes `lookahead` more bytes or a pause to see.
pub(crate) fn unless_spliced(
    bytes: &[u8],
    (length, lookahead): (usize, usize),
    flow: Flow,
    starts_frame: impl Fn(&[u8]) -> bool,
) -> Scan {
    if flow == Flow::Running && bytes.len() < length + lookahead {
        Scan::Partial
    } else if (1..length).any(|at| starts_frame(&bytes[at..])) {
        Scan::Noise
    } else {
        Scan::Frame(length)
    }
}

/// The CRC of both IMST sticks, in the order of the wire.
pub(crate) fn imst_crc(bytes: &[u8]) -> [u8; 2] {
    crc::Crc::<u16, crc::NoTable>::new(&crc::CRC_16_IBM_SDLC).checksum(bytes).to_le_bytes()
}
