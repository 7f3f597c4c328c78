//! The contract between a device profile and the node that runs it.

use std::time::Duration;

use meterhop_config::{Problem, Section};
use meterhop_obis::{Decimal, Protocol, ReadFailure, Reading, Record};
use meterhop_wmbus::{LinkMode, Telegram};
use serde_json::{Map, Value};

use crate::Wire;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Now {
    pub monotonic: Duration,
    /// The device's clock in Unix milliseconds: a best guess until `is_known`.
    pub unix_ms: i64,
    pub is_known: bool,
}

impl Now {
    pub fn unix(&self) -> i64 {
        self.unix_ms.div_euclid(1000)
    }

    /// The time as the devices' 32-bit fields hold it.
    pub(crate) fn unix_u32(&self) -> u32 {
        self.unix().clamp(0, u32::MAX.into()) as u32
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Inactive,
    Joining,
    Active,
}

/// What a profile may know while it handles one input, and where it leaves its actions.
pub struct Context {
    pub now: Now,
    pub link: Link,
    /// When the clock was last set, in Unix seconds; 0 for never.
    pub last_sync: u32,
    pub has_network_time: bool,
    /// This device's messages in the outbox, held ones included.
    pub queued: u64,
    /// Whether this run began by setting a damaged store aside.
    pub store_was_damaged: bool,
    pub random: u64,
    pub actions: Vec<Action>,
}

impl Context {
    pub(crate) fn act(&mut self, action: Action) {
        self.actions.push(action);
    }
}

#[derive(Debug)]
#[non_exhaustive]
pub enum Input<'a> {
    Timer,
    /// The outcome of [`SourceAction::Read`].
    Reading(Result<&'a Reading, ReadFailure>),
    Telegram(&'a Telegram),
    Downlink {
        port: u8,
        payload: &'a [u8],
    },
    Joined,
    /// The network was asked for the time, and answered without it.
    NoNetworkTime,
    /// A message of this [`Message::kind`] has left the outbox for good.
    Delivered(u8),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The profile's own tag, stored with the message and handed back to [`ProfileKind::render`].
    pub kind: u8,
    pub port: u8,
    pub body: Vec<u8>,
    pub confirmed: bool,
    /// Goes ahead of a backlog.
    pub is_urgent: bool,
    /// Waits for [`Action::Release`].
    pub is_held: bool,
    /// How often it may go unacknowledged. `None` tries until it arrives.
    pub attempts: Option<u16>,
    /// When it becomes too stale to send. `None` is never.
    pub max_age: Option<Duration>,
}

impl Message {
    /// In the normal lane, and kept until it arrives.
    pub fn new(kind: u8, port: u8, body: Vec<u8>, confirmed: bool) -> Message {
        Message {
            kind,
            port,
            body,
            confirmed,
            is_urgent: false,
            is_held: false,
            attempts: None,
            max_age: None,
        }
    }
}

/// Reader settings that remote access can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning {
    /// Protocol and baud rate, where they differ from the configuration's.
    pub line: Option<(Option<Protocol>, Option<u32>)>,
    pub wake_up: bool,
    pub close_between_readings: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Led {
    pub red: bool,
    pub green: bool,
    pub blinks: bool,
}

/// What a profile asks of its meter or receiver, and of the machine around it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SourceAction {
    Read,
    Tune(Tuning),
    /// `None` turns the receiver off.
    Listen(Option<LinkMode>),
    /// Passes a telegram to local listeners.
    Output(Telegram, LinkMode),
    Led(Led),
}

/// An entry for the history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remembered {
    pub meter_id: Option<String>,
    pub records: Vec<Record>,
    /// Import and export in Wh and net power in W, of the whole reading, for the plots.
    pub totals: [Option<Decimal>; 3],
}

impl Remembered {
    pub(crate) fn new(reading: &Reading, records: Vec<Record>) -> Remembered {
        let meter_id = reading.meter_id.as_ref().map(ToString::to_string);
        Remembered {
            meter_id,
            records,
            totals: [reading.energy(1), reading.energy(2), reading.power(0)],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Send(Message),
    /// Lets the held messages go, on this port.
    Release {
        port: u8,
    },
    Remember(Remembered),
    /// Stores [`Profile::snapshot`] before anything more is sent. The actions above do so too.
    Save,
    Activate,
    Deactivate,
    AskNetworkTime,
    SetTime {
        unix: u32,
        from_network: bool,
    },
    Source(SourceAction),
}

/// Regular uplinks, for the airtime estimate of `check`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Traffic {
    pub per_day: f64,
    pub bytes: usize,
    pub confirmed: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// The next thing the profile will do, and in how long.
    pub next: Option<(String, Duration)>,
    pub details: Map<String, Value>,
}

pub trait Profile: Send {
    /// Called once, first. `saved` is an earlier [`Profile::snapshot`].
    fn start(&mut self, saved: Option<&str>, context: &mut Context);
    fn handle(&mut self, input: Input<'_>, context: &mut Context);
    /// Applies a request of `meterhop ctl`, and returns the answer.
    fn control(&mut self, words: &[&str], context: &mut Context) -> Result<Value, String>;
    /// The monotonic time of the next [`Input::Timer`].
    fn deadline(&self, now: Now) -> Option<Duration>;
    fn snapshot(&self) -> String;
    fn summary(&self, now: Now) -> Summary;
    fn traffic(&self) -> Vec<Traffic>;
    /// What is valid in the configuration, but probably not meant.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceKind {
    Meter,
    Wmbus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Downlink {
    pub port: u8,
    pub payload: Vec<u8>,
}

type Build = fn(&Section<'_>) -> Result<Box<dyn Profile>, Problem>;
type Encode = fn(words: &[&str], unix: i64) -> Result<Vec<Downlink>, String>;

/// A profile's entry in [`crate::PROFILES`], with all that needs no running device.
pub struct ProfileKind {
    pub name: &'static str,
    pub source: SourceKind,
    pub is_class_c: bool,
    /// Takes the profile's keys from a device's section.
    pub build: Build,
    /// The bytes of a stored message, given when it was made (0 for unknown) and whether it is
    /// sent late. A late message must begin with the bytes it had on time: it may be half sent.
    pub render: fn(&Message, unix: u32, is_late: bool) -> Wire,
    /// The frames for a request in words.
    pub encode: Encode,
    /// A whole message as JSON.
    pub describe: fn(Direction, port: u8, payload: &[u8]) -> Result<Value, String>,
    /// The plain port behind one whose frames are segments.
    pub plain_port: fn(u8) -> Option<u8>,
}
