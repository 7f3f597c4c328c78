//! What a profile and its owner see of the pairing, which is decided in `meterhop_metering`.

use meterhop_metering::{Metering, PairedMeter};
use meterhop_obis::MeterId;
use serde_json::Value;

/// Whose readings a device takes for its own.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "paired meter")]
pub enum Pairing {
    /// Any meter's: `pairing = false`, or a profile that reads no meter.
    Off,
    /// The next meter that gives its id becomes the device's.
    Open,
    /// This meter's.
    With(MeterId),
}

impl Pairing {
    #[doc(hidden)]
    pub fn of(metering: &Metering) -> Pairing {
        if !metering.settings().is_pairing {
            return Pairing::Off;
        }
        metering.paired_meter().map_or(Pairing::Open, Pairing::With)
    }

    /// Whether a telegram with this id may be shown as the device's. One without an id may.
    pub fn admits(&self, id: Option<&MeterId>) -> bool {
        match (self, id) {
            (Pairing::With(paired), Some(id)) => paired == id,
            _ => true,
        }
    }
}

/// A profile's copy of the pairing, for its answers and its status.
#[doc(hidden)]
#[derive(Default)]
pub struct PairingMirror {
    paired: Option<MeterId>,
    wants_reset: bool,
}

impl PairingMirror {
    pub(crate) fn id(&self) -> Option<&MeterId> {
        self.paired.as_ref()
    }

    /// A request has cleared the pairing.
    pub(crate) fn clear(&mut self) {
        *self = PairingMirror { paired: None, wants_reset: true };
    }

    /// Call it before and after each call of the profile.
    pub fn synchronise(&mut self, metering: &mut Metering) {
        if std::mem::take(&mut self.wants_reset) {
            metering.clear_pairing();
        }
        self.paired = metering.paired_meter();
    }
}

/// The part of a profile's state in which formats 1 and 2 kept the pairing.
pub(crate) fn place_of_pairing(state: &mut Value) -> Option<&mut Value> {
    if state.is_array() { state.get_mut(1) } else { Some(state) }
}

/// The pairing in such a state.
#[doc(hidden)]
pub fn pairing_in(state: &str) -> Option<PairedMeter> {
    let mut state: Value = serde_json::from_str(state).ok()?;
    serde_json::from_value(place_of_pairing(&mut state)?.take()).ok()
}
