//! The numbers that are published for a meter, and what kind of thing each is.

use meterhop_metering::channel_of;
use meterhop_obis::{Decimal, Group, Medium, MeterProtocol, Obis, Readout, Record, Unit, Value};

use super::config::ValueSelector;
use crate::direction::Direction;

/// What a topic carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SensorQuantity {
    /// With groups A and B, and without F.
    Code(Obis),
    Today(Direction),
    Month(Direction),
}

impl SensorQuantity {
    pub(super) fn of(code: Obis, protocol: MeterProtocol) -> SensorQuantity {
        let mut bytes = code.bytes();
        let a = code.get(Group::A).unwrap_or(1);
        let b = match code.get(Group::B).unwrap_or(0) {
            // Makers of DLMS meters disagree on the number of the meter's own channel.
            1 if a == 1 && protocol == MeterProtocol::Dlms => 0,
            b => b,
        };
        bytes[0] = a;
        bytes[1] = b;
        SensorQuantity::Code(Obis::masked(bytes, code.mask() | 0xC0).without(Group::F))
    }

    /// `1.8.0` for the meter's own electricity, and else with A and B: `0-1_24.2.1`.
    pub(super) fn key(self) -> String {
        let code = match self {
            SensorQuantity::Code(code) => code,
            SensorQuantity::Today(direction) => return format!("{}_today", direction.name()),
            SensorQuantity::Month(direction) => return format!("{}_month", direction.name()),
        };
        let [a, b, rest @ .., _] = code.groups();
        let short: Vec<String> = rest.iter().flatten().map(u8::to_string).collect();
        match (a.unwrap_or(1), b.unwrap_or(0)) {
            (1, 0) => short.join("."),
            (a, b) => format!("{a}-{b}_{}", short.join(".")),
        }
    }

    pub(super) fn from_key(key: &str) -> Option<SensorQuantity> {
        match key {
            "import_today" => Some(SensorQuantity::Today(Direction::Import)),
            "export_today" => Some(SensorQuantity::Today(Direction::Export)),
            "import_month" => Some(SensorQuantity::Month(Direction::Import)),
            "export_month" => Some(SensorQuantity::Month(Direction::Export)),
            _ => Some(SensorQuantity::of(key.replace('_', ":").parse().ok()?, MeterProtocol::IecD)),
        }
    }

    pub(super) fn selector(self) -> ValueSelector {
        match self {
            SensorQuantity::Code(code) => ValueSelector::Code(code),
            SensorQuantity::Today(_) => ValueSelector::Today,
            SensorQuantity::Month(_) => ValueSelector::Month,
        }
    }

    /// The channel of the sub-meter that the quantity belongs to, if any.
    pub(super) fn channel(self) -> Option<u8> {
        if let SensorQuantity::Code(code) = self { channel_of(code) } else { None }
    }
}

/// A number in its base unit where it has one: Wh and not kWh.
#[derive(Clone, Copy)]
pub(super) struct SensorValue<'a> {
    pub(super) quantity: SensorQuantity,
    pub(super) value: Decimal,
    /// The DLMS code of the unit, if it is one that we know.
    pub(super) base_unit: Option<u8>,
    pub(super) medium: Medium,
    pub(super) record: Option<&'a Record>,
}

/// How Home Assistant is to treat a value.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct SensorClasses {
    pub(super) unit: Option<String>,
    pub(super) device: Option<&'static str>,
    pub(super) state: &'static str,
}

impl<'a> SensorValue<'a> {
    /// `None` for a historical value, and for one that is not a number.
    pub(super) fn of(record: &'a Record, readout: &Readout) -> Option<SensorValue<'a>> {
        let Value::Number(number) = &record.value else { return None };
        if !record.live {
            return None;
        }
        let base = record.unit.as_ref().and_then(Unit::base);
        let value = match base {
            // Home Assistant has long taken energy in MJ, but not in J.
            Some((Unit::JOULE, power)) => number.shifted(power - 6)?,
            Some((_, power)) => number.shifted(power)?,
            None => *number,
        };
        Some(SensorValue {
            quantity: SensorQuantity::of(record.obis?, readout.protocol),
            value,
            base_unit: base.map(|(code, _)| code),
            medium: readout.medium(record),
            record: Some(record),
        })
    }

    pub(super) fn energy(quantity: SensorQuantity, value: Decimal) -> SensorValue<'a> {
        let base_unit = Some(Unit::WATT_HOUR);
        SensorValue { quantity, value, base_unit, medium: Medium::Electricity, record: None }
    }

    pub(super) fn name(&self) -> String {
        match self.quantity {
            SensorQuantity::Today(direction) => format!("Energy {} today", direction.name()),
            SensorQuantity::Month(direction) => format!("Energy {} this month", direction.name()),
            SensorQuantity::Code(_) => self
                .record
                .and_then(|record| crate::text::name_of(record, self.medium))
                .unwrap_or_else(|| self.quantity.key()),
        }
    }

    pub(super) fn classes(&self) -> SensorClasses {
        let symbol = match self.base_unit {
            Some(Unit::JOULE) => Some("MJ".to_owned()),
            Some(code) => Some(Unit::Dlms(code).symbol().into_owned()),
            None => self.record.and_then(|r| Some(r.unit.as_ref()?.symbol().into_owned())),
        };
        let c = self.record.and_then(|record| record.obis?.get(Group::C));
        // Net energy falls while the house exports, which must not look like a new meter.
        let is_net = matches!(c, Some(16 | 36 | 56 | 76));
        let counter = if is_net { "total" } else { "total_increasing" };
        let volume = match self.medium {
            Medium::Gas => "gas",
            Medium::Water => "water",
            _ => "volume",
        };
        let (unit, device, state) = match symbol.as_deref() {
            Some("Wh" | "MJ") => (None, Some("energy"), counter),
            Some("varh" | "VAh") => (None, None, counter),
            Some("m3") => (Some("m³"), Some(volume), counter),
            Some("l") if volume != "volume" => (Some("L"), Some(volume), counter),
            Some("W") => (None, Some("power"), "measurement"),
            Some("VA") => (None, Some("apparent_power"), "measurement"),
            Some("var") => (None, Some("reactive_power"), "measurement"),
            Some("V") => (None, Some("voltage"), "measurement"),
            Some("A") => (None, Some("current"), "measurement"),
            Some("Hz") => (None, Some("frequency"), "measurement"),
            Some("°C") => (None, Some("temperature"), "measurement"),
            Some("deg") => (Some("°"), None, "measurement"),
            _ => (None, None, "measurement"),
        };
        SensorClasses { unit: unit.map(str::to_owned).or(symbol), device, state }
    }
}
