//! What all receivers share: setting the link mode, retrying, and recovering from noise.

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_health::{Trouble, codes};
use meterhop_port::trace::Follower;
use meterhop_port::{Command, Dialogue, Line, Medium, Output};

use crate::driver::{DriverContext, Event, Flow, LinkMode, ReceiverDriver};
use crate::{amber, im871a, iu891a, rtl};

const PARTIAL_FRAME_SILENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(100);
const REPLY_TIME: Duration = Duration::from_secs(1);
const QUICK_TRIES: u8 = 3;
const SLOW_RETRY: Duration = Duration::from_secs(60);
/// Meters may be silent all night. Reopening a healthy port costs nothing, though.
const SILENCE_LIMIT: Duration = Duration::from_secs(6 * 3600);

/// The receivers whose serial protocols are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// The text lines of rtl_wmbus.
    RtlWmbus,
    /// IMST iM871A-USB.
    Im871a,
    /// IMST iU891A-XL.
    Iu891a,
    /// Amber / Würth AMB8465-M.
    Amb8465,
}

impl Model {
    /// The words for the `receiver` setting.
    pub const CHOICES: [(&str, Model); 4] = [
        ("rtl-wmbus", Model::RtlWmbus),
        ("im871a", Model::Im871a),
        ("iu891a", Model::Iu891a),
        ("amb8465", Model::Amb8465),
    ];

    /// The speed of its serial line, as delivered.
    pub fn baud(self) -> u32 {
        match self {
            Model::Im871a => 57600,
            Model::Iu891a | Model::RtlWmbus => 115_200,
            Model::Amb8465 => 9600,
        }
    }

    fn driver(self) -> Box<dyn ReceiverDriver> {
        match self {
            Model::RtlWmbus => Box::new(rtl::RtlWmbusDriver::default()),
            Model::Im871a => Box::new(im871a::Im871a),
            Model::Iu891a => Box::new(iu891a::Iu891a),
            Model::Amb8465 => Box::new(amber::Amber::default()),
        }
    }
}

/// The dialogue with one receiver. Drive it through [`Dialogue`].
pub struct Receiver {
    model: Model,
    driver: Box<dyn ReceiverDriver>,
    context: DriverContext,
    can_speak: bool,
    tries: u8,
    retry_at: Option<Duration>,
    pause_at: Option<Duration>,
    drop_at: Option<Duration>,
}

impl Receiver {
    /// With no `mode`, the receiver is left in the one that it has.
    pub fn new(model: Model, mode: Option<LinkMode>) -> Receiver {
        let buffer = Vec::new();
        let outputs = VecDeque::new();
        Receiver {
            model,
            driver: model.driver(),
            context: DriverContext {
                buffer,
                mode,
                is_set_up: false,
                hears_only_t: false,
                now: Duration::ZERO,
                outputs,
            },
            can_speak: false,
            tries: 0,
            retry_at: None,
            pause_at: None,
            drop_at: None,
        }
    }

    /// Sets the receiver up again, if the mode is another.
    pub fn set_mode(&mut self, now: Duration, mode: LinkMode) {
        if self.context.mode != Some(mode) {
            self.context.mode = Some(mode);
            self.tries = 0;
            self.set_up(now);
        }
    }

    /// What keeps the receiver from hearing the telegrams it was asked for, while that holds.
    pub fn trouble(&self) -> Option<Trouble> {
        if !self.can_speak {
            None
        } else if self.tries > QUICK_TRIES && !self.context.is_set_up {
            Some(Trouble::new(
                codes::RECEIVER_MODE_NOT_SET,
                "the receiver does not answer, so its link mode is not set",
                "check that `receiver` names the right model",
            ))
        } else {
            self.context.hears_only_t.then(|| {
                Trouble::new(
                    codes::RECEIVER_HEARS_ONLY_T,
                    "this iM871A cannot hear modes C and T together, so meters in mode C are missed",
                    "update its firmware to 0x14 or later",
                )
            })
        }
    }

    fn set_up(&mut self, now: Duration) {
        if !self.can_speak {
            return;
        }
        if self.tries == QUICK_TRIES {
            self.driver.assume_defaults(&mut self.context);
            self.context.emit(Event::Warning(
                "the receiver does not answer, so its link mode is not set; \
                 check that `receiver` names the right model",
            ));
        }
        self.context.is_set_up = false;
        self.driver.set_up(&mut self.context, self.tries);
        self.retry_at = Some(now + if self.tries < QUICK_TRIES { REPLY_TIME } else { SLOW_RETRY });
        self.tries = self.tries.saturating_add(1);
    }

    fn drop_partial_frame(&mut self) {
        self.driver.parse(&mut self.context, Flow::Ended);
        self.context.buffer.clear();
        self.pause_at = None;
        self.drop_at = None;
    }
}

impl Follower for Receiver {}

impl Dialogue for Receiver {
    type Event = Event;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        self.driver = self.model.driver();
        self.context.hears_only_t = false;
        self.can_speak = medium != Medium::Recording;
        self.tries = 0;
        let line = Line::eight_bit(self.model.baud());
        self.context.outputs.push_back(Output::Command(Command::SetLine(line)));
        self.set_up(now);
    }

    fn handle_close(&mut self, _now: Duration) {
        self.drop_partial_frame();
        self.driver.assume_defaults(&mut self.context);
        self.can_speak = false;
        self.retry_at = None;
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        self.context.now = now;
        self.context.buffer.extend_from_slice(bytes);
        self.driver.parse(&mut self.context, Flow::Running);
        if !self.can_speak {
            self.driver.assume_defaults(&mut self.context);
        }
        self.pause_at = Some(now + PAUSE);
        self.drop_at = (!self.context.buffer.is_empty()).then(|| now + PARTIAL_FRAME_SILENCE);
    }

    fn handle_timeout(&mut self, now: Duration) {
        if self.pause_at.take_if(|time| *time <= now).is_some() {
            self.driver.parse(&mut self.context, Flow::Paused);
            if self.context.buffer.is_empty() {
                self.drop_at = None;
            }
        }
        if self.drop_at.is_some_and(|time| time <= now) {
            self.drop_partial_frame();
        }
        if self.retry_at.take_if(|time| *time <= now).is_some() && !self.context.is_set_up {
            self.set_up(now);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        [self.retry_at, self.pause_at, self.drop_at].into_iter().flatten().min()
    }

    fn poll_output(&mut self) -> Option<Output<Event>> {
        self.context.outputs.pop_front()
    }

    fn silence_limit(&self) -> Option<Duration> {
        Some(SILENCE_LIMIT)
    }
}
