//! Which meter a device belongs to.

use meterhop_health::{Trouble, codes};
use meterhop_obis::{MeterId, MeterProtocol, Readout};
use serde::{Deserialize, Serialize};

/// A meter other than the paired one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct OtherMeter {
    id: Option<Vec<u8>>,
    protocol: MeterProtocol,
}

/// A device's meter, and whether another has taken its place. Formats 1 and 2 stored these
/// fields among those of the profile.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PairedMeter {
    paired: Option<Vec<u8>>,
    paired_protocol: Option<MeterProtocol>,
    #[serde(rename = "stranger")]
    other_meter: Option<OtherMeter>,
}

/// Detection may take one meter for any mode of IEC 62056-21.
pub(crate) fn is_same_family(one: MeterProtocol, other: MeterProtocol) -> bool {
    one == other || one.is_iec() && other.is_iec()
}

pub(crate) fn id_in(readout: &Readout) -> Option<&MeterId> {
    readout.meter_id.as_ref().filter(|id| !id.0.is_empty())
}

/// `None` stands for a meter that gives no id.
pub(crate) fn other_meter_trouble(
    other: Option<MeterId>,
    in_place_of: &str,
    fate: &str,
) -> Trouble {
    let other = other
        .map_or_else(|| "a meter without an id".to_owned(), |id| format!("meter {}", id.text()));
    Trouble::new(
        codes::OTHER_METER,
        format!("{other} answers in place of {in_place_of}, so its readings {fate}"),
        "if the meter was replaced, run `meterhop ctl clear pairing`; if not, check `source` and where the head sits",
    )
}

impl PairedMeter {
    pub(crate) fn with(id: Option<MeterId>) -> PairedMeter {
        PairedMeter { paired: id.map(|id| id.0), ..PairedMeter::default() }
    }

    /// Takes note of who sent the telegram, and says whether that changed anything.
    pub(crate) fn observe(&mut self, readout: &Readout) -> bool {
        let protocol = readout.protocol;
        let id = id_in(readout).map(|id| &id.0);
        if id.is_some() && self.paired.as_ref() == id && self.paired_protocol == Some(protocol) {
            return self.other_meter.take().is_some();
        }
        let before = self.clone();
        // Short lists have no id. Such a telegram is attributed to the meter that last sent one,
        // unless that meter uses another protocol.
        let speaks_as = |other| is_same_family(protocol, other);
        let follows_other_meter = self.other_meter.as_ref().is_some_and(|s| speaks_as(s.protocol));
        if self.paired.is_none() {
            self.paired = id.cloned();
        }
        match id {
            Some(id) if self.paired.as_ref() == Some(id) => {
                self.paired_protocol = Some(protocol);
                self.other_meter = None;
            }
            None if follows_other_meter => {}
            None if self.paired_protocol.is_none_or(speaks_as) => self.other_meter = None,
            id => self.other_meter = Some(OtherMeter { id: id.cloned(), protocol }),
        }
        if let Some(trouble) = self.trouble().filter(|_| before.other_meter.is_none()) {
            tracing::error!("{trouble}");
        }
        *self != before
    }

    /// Whether the telegram observed last was another meter's.
    pub(crate) fn is_replaced(&self) -> bool {
        self.other_meter.is_some()
    }

    /// The id of that other meter, which its telegram may have left out.
    pub(crate) fn other_meter_id(&self) -> Option<MeterId> {
        self.other_meter.as_ref()?.id.clone().map(MeterId)
    }

    pub(crate) fn id(&self) -> Option<MeterId> {
        self.paired.clone().map(MeterId)
    }

    pub(crate) fn trouble(&self) -> Option<Trouble> {
        let paired =
            format!("the paired meter {}", self.other_meter.as_ref().and(self.id())?.text());
        Some(other_meter_trouble(self.other_meter_id(), &paired, "go only to the history"))
    }
}
