//! What to read and send, and when: the calendar, the filters and the device profiles.
//!
//! A profile is a state machine behind [`Profile`]. To add one, write a module that exports a
//! [`ProfileKind`] and list it in [`PROFILES`].
//!
//! ```
//! use std::time::Duration;
//!
//! use meterhop_config::Document;
//! use meterhop_engine::{Action, Context, Input, Link, Now, SourceAction, profile_kind};
//! use meterhop_obis::{Decimal, MeterProtocol, Obis, Readout, Record, Unit, Value};
//!
//! let kind = profile_kind("holley-bes334c").unwrap();
//! let mut profile = (kind.build)(&Document::parse("example", "port = 7").unwrap().root()).unwrap();
//! let mut context = Context {
//!     now: Now { monotonic: Duration::ZERO, unix_ms: 1_800_000_000_000, is_known: true },
//!     link: Link::Active,
//!     last_sync: 0,
//!     has_network_time: false,
//!     queued: 0,
//!     store_was_damaged: false,
//!     random: 0,
//!     actions: Vec::new(),
//! };
//!
//! // It asks for a reading, and makes a message of the answer: 5,999 Wh are 5 whole kWh.
//! profile.start(None, &mut context);
//! assert_eq!(context.actions.pop(), Some(Action::Source(SourceAction::Read)));
//! let (value, unit) = (Value::Number(Decimal::new(5999, 0)), Unit::Dlms(Unit::WATT_HOUR));
//! let records = vec![Record::new(Obis::short(1, 8, 0), value, Some(unit))];
//! let readout = Readout::new(MeterProtocol::Sml, None, records);
//! profile.handle(Input::Readout(Ok(&readout)), &mut context);
//!
//! let Some(Action::Send(message)) = context.actions.pop() else { panic!() };
//! assert_eq!((kind.render)(&message, 0, false).into_whole(), (7, vec![0x03, 0, 0, 5]));
//! assert!(profile.troubles().is_empty());
//! ```

mod compat;
mod extender;
mod holley;
mod imst;
mod ioke;
mod lists;
mod losses;
mod pairing;
mod profile;
mod setting;
mod wire;
mod words;

use meterhop_config::{Problem, Section};
use meterhop_protocol::imst::Device;

pub use pairing::Pairing;
#[doc(hidden)]
pub use pairing::{PairingMirror, pairing_in};
pub use profile::{
    Action, Context, Direction, Downlink, Input, Led, Link, Message, Now, Profile, ProfileKind,
    Remembered, SourceAction, SourceKind, Summary, Traffic, Tuning,
};
pub use wire::{Piece, Progress, Wire};

/// Every profile. The first is the default.
pub static PROFILES: [&ProfileKind; 4] =
    [&compat::IOKE868, &compat::BES334C, &compat::DTZ541, &extender::KIND];

/// As [`ProfileKind::build`], for an owner that pairs, guards and keeps the history, and gives the
/// profile [`Input::Sample`].
#[doc(hidden)]
pub fn build_for_samples(
    kind: &ProfileKind,
    section: &Section<'_>,
) -> Result<Box<dyn Profile>, Problem> {
    let adapted = [&ioke::KIND, &holley::BES334C, &holley::DTZ541];
    (adapted.into_iter().find(|plain| plain.name == kind.name).unwrap_or(kind).build)(section)
}

/// Finds a profile by its name. The error lists those that exist.
pub fn profile_kind(name: &str) -> Result<&'static ProfileKind, String> {
    meterhop_config::choose(name, &PROFILES.map(|kind| (kind.name, kind)))
}

/// What the sender of a request that `kind` has encoded should know.
#[doc(hidden)]
pub fn downlink_caveats(kind: &ProfileKind, words: &[&str]) -> Vec<String> {
    let devices = [(&ioke::KIND, Device::Ioke868), (&extender::KIND, Device::RangeExtender)];
    let device = devices.iter().find(|(known, _)| known.name == kind.name);
    device.map(|(_, device)| imst::caveats(*device, words)).unwrap_or_default()
}
