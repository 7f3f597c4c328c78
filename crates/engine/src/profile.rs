//! The contract between a device profile and the node that runs it.

use std::time::Duration;

use meterhop_config::{Problem, Section};
use meterhop_health::{Loss, Trouble};
use meterhop_metering::Sample;
use meterhop_obis::{Decimal, Protocol, ReadFailure, Readout, Record};
use meterhop_wmbus::{LinkMode, Telegram};
use serde_json::{Map, Value};

use crate::pairing::{Pairing, PairingMirror};
use crate::wire::Wire;

/// The present, on both clocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Now {
    /// For timers. It never jumps.
    pub monotonic: Duration,
    /// The device's clock in Unix milliseconds: a best guess until `is_known`.
    pub unix_ms: i64,
    /// Whether the clock has been set, by the system, the network or a request.
    pub is_known: bool,
}

impl Now {
    /// In whole seconds.
    pub fn unix(&self) -> i64 {
        self.unix_ms.div_euclid(1000)
    }

    /// The time as the devices' 32-bit fields hold it.
    pub(crate) fn unix_u32(&self) -> u32 {
        self.unix().clamp(0, u32::MAX.into()) as u32
    }
}

/// Whether the device has a LoRaWAN session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias = "activation state")]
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
    /// Whether the network has given the time in this run.
    pub has_network_time: bool,
    /// This device's messages in the outbox, held ones included.
    pub queued: u64,
    /// Whether this run began by setting a damaged store aside.
    pub store_was_damaged: bool,
    /// A fresh random number.
    pub random: u64,
    /// What the caller is to do afterwards, in this order.
    pub actions: Vec<Action>,
}

impl Context {
    pub(crate) fn act(&mut self, action: Action) {
        self.actions.push(action);
    }
}

/// What has happened.
#[derive(Debug)]
#[non_exhaustive]
pub enum Input<'a> {
    /// [`Profile::deadline`] has come.
    Timer,
    /// As [`Input::Readout`], with the closed type of release 0.1.
    #[deprecated = "use `Input::Readout`"]
    #[allow(deprecated)]
    Reading(Result<&'a meterhop_obis::Reading, ReadFailure>),
    /// The wM-Bus receiver has heard one.
    Telegram(&'a Telegram),
    /// Application data from the network.
    Downlink { port: u8, payload: &'a [u8] },
    /// The network has accepted a join.
    #[doc(alias = "Join-Accept")]
    Joined,
    /// The network was asked for the time, and answered without it.
    NoNetworkTime,
    /// A message of this [`Message::kind`] has left the outbox for good.
    Delivered(u8),
    /// The outcome of [`SourceAction::Read`]. A readout that was not asked for only tells the
    /// profile which meter is there.
    Readout(Result<&'a Readout, ReadFailure>),
    /// In place of [`Input::Readout`], for a profile of [`crate::build_for_samples`].
    #[doc(hidden)]
    Sample(Result<&'a Sample, ReadFailure>),
}

/// An uplink for the outbox.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The profile's own tag, stored with the message and handed back to [`ProfileKind::render`].
    pub kind: u8,
    /// The plain FPort.
    #[doc(alias = "FPort")]
    pub port: u8,
    /// What [`ProfileKind::render`] makes the payload of.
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
#[doc(alias = "reader configuration")]
pub struct Tuning {
    /// Protocol and baud rate, where they differ from the configuration's.
    pub line: Option<(Option<Protocol>, Option<u32>)>,
    /// Option bit 6: wake a battery meter first.
    pub wake_up: bool,
    /// Option bit 0.
    pub close_between_readings: bool,
}

/// Both colours together are yellow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Led {
    pub red: bool,
    pub green: bool,
    pub blinks: bool,
}

/// What a profile asks of its meter or receiver, and of the machine around it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SourceAction {
    /// Asks for one [`Input::Readout`], good or not.
    Read,
    /// Replaces the reader's settings.
    Tune(Tuning),
    /// `None` turns the receiver off.
    Listen(Option<LinkMode>),
    /// Passes a telegram to local listeners.
    Output(Telegram, LinkMode),
    /// Sets the LED.
    Led(Led),
}

/// An entry for the history.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "history entry")]
pub struct Remembered {
    pub meter_id: Option<String>,
    pub records: Vec<Record>,
    /// Import and export in Wh and net power in W, of the whole reading, for the plots.
    pub totals: [Option<Decimal>; 3],
}

/// What a profile asks of the node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Puts it in the outbox.
    Send(Message),
    /// Lets the held messages go, on this port.
    Release { port: u8 },
    /// Puts it in the history.
    Remember(Remembered),
    /// Stores [`Profile::snapshot`] before anything more is sent. The actions above do so too.
    Save,
    /// Joins, or takes up the session.
    Activate,
    /// Stops all LoRaWAN traffic.
    Deactivate,
    /// Asks the network for the time.
    #[doc(alias = "DeviceTimeReq")]
    AskNetworkTime,
    /// Sets the device's clock, in Unix seconds.
    SetTime { unix: u32, from_network: bool },
    /// For the task that runs the meter or receiver.
    Source(SourceAction),
}

/// Regular uplinks, for the airtime estimate of `check`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Traffic {
    pub per_day: f64,
    /// Of one payload.
    pub bytes: usize,
    pub confirmed: bool,
}

/// A profile's part of the status.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// The next thing the profile will do, and in how long.
    pub next: Option<(String, Duration)>,
    /// Its own JSON fields.
    pub details: Map<String, Value>,
}

/// A commercial device's behaviour, without I/O and without a clock of its own.
pub trait Profile: Send {
    /// Called once, first. `saved` is an earlier [`Profile::snapshot`].
    fn start(&mut self, saved: Option<&str>, context: &mut Context);
    /// Takes what has happened, and leaves its actions in `context`.
    fn handle(&mut self, input: Input<'_>, context: &mut Context);
    /// Applies a request of `meterhop ctl`, and returns the answer.
    fn control(&mut self, words: &[&str], context: &mut Context) -> Result<Value, String>;
    /// The monotonic time of the next [`Input::Timer`].
    fn deadline(&self, now: Now) -> Option<Duration>;
    /// What must outlive a restart, as JSON.
    fn snapshot(&self) -> String;
    /// For the status.
    fn summary(&self, now: Now) -> Summary;
    /// What it will send on a usual day.
    fn traffic(&self) -> Vec<Traffic>;
    /// What is valid in the configuration, but probably not meant.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
    /// What makes the profile drop or withhold data now. The caller names the device.
    fn troubles(&self) -> Vec<Trouble> {
        Vec::new()
    }
    /// What was lost since this was last called. The caller stores it, after every other call
    /// that takes a [`Context`].
    fn take_losses(&mut self) -> Vec<Loss> {
        Vec::new()
    }
    /// The meter whose readings count as this device's.
    fn pairing(&self) -> Pairing {
        Pairing::Off
    }

    /// Which of its values the readings that wait would send, for the history. Empty if the profile
    /// does not choose, and `None` if no reading waits for such a readout.
    #[doc(hidden)]
    fn wanted_values(&self, _readout: &Readout) -> Option<Vec<Record>> {
        None
    }

    /// `None` for a profile that neither shows nor clears the pairing.
    #[doc(hidden)]
    fn pairing_mirror(&mut self) -> Option<&mut PairingMirror> {
        None
    }

    /// For a local device, before the start: it only says when the meter is read, and finds no fault
    /// with what an uplink could not carry.
    #[doc(hidden)]
    fn drop_uplinks(&mut self) {}
}

/// What a profile reads: an electricity meter, or a wM-Bus receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceKind {
    Meter,
    Wmbus,
}

/// Up is from the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

/// One frame for a network server's queue.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Downlink {
    pub port: u8,
    pub payload: Vec<u8>,
}

type Build = fn(&Section<'_>) -> Result<Box<dyn Profile>, Problem>;
type EncodeDownlinks = fn(words: &[&str], unix: i64) -> Result<Vec<Downlink>, String>;

/// A profile's entry in [`crate::PROFILES`], with all that needs no running device.
pub struct ProfileKind {
    /// The value of `profile` in the configuration.
    pub name: &'static str,
    pub source: SourceKind,
    /// Whether the device listens all the time.
    pub is_class_c: bool,
    /// Takes the profile's keys from a device's section.
    pub build: Build,
    /// Renders a stored message. It is given the time at which the message was made (0 for
    /// unknown), and whether it is sent late. A late message must start with the same bytes as it
    /// would on time, since some of its segments may have been sent already.
    pub render: fn(&Message, unix: u32, is_late: bool) -> Wire,
    /// The frames for a request in words.
    pub encode: EncodeDownlinks,
    /// A whole message as JSON.
    pub describe: fn(Direction, port: u8, payload: &[u8]) -> Result<Value, String>,
    /// The plain port behind one whose frames are segments.
    pub plain_port: fn(u8) -> Option<u8>,
}
