//! What is published for a reading, and how Home Assistant is told about it.

use meterhop_obis::{Decimal, Group, Obis, Reading, Record, Unit, Value};
use serde_json::json;

const JOULE: u8 = 25;

/// One level of a topic, whatever the text holds.
pub(super) fn segment(text: &str) -> String {
    let mut level = String::with_capacity(text.len());
    for byte in text.bytes() {
        match byte {
            b'.' | b'-' | b'_' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => level.push(byte.into()),
            _ => level.push_str(&format!("_{byte:02x}")),
        }
    }
    level
}

/// A number to publish, in its base unit where it has one: Wh and not kWh.
pub(super) struct Measure {
    pub(super) obis: Obis,
    pub(super) value: Decimal,
    unit: Option<Unit>,
}

fn measure(record: &Record) -> Option<Measure> {
    let (Value::Number(number), true) = (&record.value, record.live) else { return None };
    let (value, unit) = match record.unit.as_ref().and_then(Unit::base) {
        // Home Assistant has long taken energy in MJ, but not in J.
        Some((JOULE, power)) => (number.shifted(power - 6)?, Some(Unit::Written("MJ".to_owned()))),
        Some((code, power)) => (number.shifted(power)?, Some(Unit::Dlms(code))),
        None => (*number, record.unit.clone()),
    };
    Some(Measure { obis: record.obis?, value, unit })
}

/// The live numbers that `wanted` selects, with net power added if the meter does not send it.
pub(super) fn measures(reading: &Reading, wanted: &[Obis]) -> Vec<Measure> {
    let net_power = reading.find(16, 7, 0).is_none().then(|| reading.power(0)).flatten();
    let derived = net_power.map(|watts| {
        Record::new(Obis::short(16, 7, 0), Value::Number(watts), Some(Unit::Dlms(Unit::WATT)))
    });
    let is_wanted = |record: &&Record| {
        wanted.is_empty() || wanted.iter().any(|filter| record.is_selected_by(filter))
    };
    reading.records.iter().chain(&derived).filter(is_wanted).filter_map(measure).collect()
}

impl Measure {
    /// `1.8.0` for the meter's own electricity, and else with A and B: `0-1_24.2.1`.
    pub(super) fn key(&self) -> String {
        let [a, b, rest @ .., _] = self.obis.groups();
        let short: Vec<String> =
            rest.into_iter().flatten().map(|group| group.to_string()).collect();
        match (a.unwrap_or(1), b.unwrap_or(0)) {
            (1, 0) => short.join("."),
            (a, b) => format!("{a}-{b}_{}", short.join(".")),
        }
    }

    /// Home Assistant's unit, device class and state class.
    fn classes(&self) -> (Option<String>, Option<&'static str>, &'static str) {
        let symbol = self.unit.as_ref().map(Unit::symbol);
        // Net energy falls while the house exports, which must not look like a new meter.
        let is_net = self.obis.get(Group::C).is_some_and(|c| matches!(c, 16 | 36 | 56 | 76));
        let counter = if is_net { "total" } else { "total_increasing" };
        let (unit, class, state) = match symbol.as_deref() {
            Some("Wh" | "MJ") => (None, Some("energy"), counter),
            Some("varh" | "VAh") => (None, None, counter),
            Some("m3") => (Some("m³"), Some("volume"), counter),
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
        (unit.or(symbol.as_deref()).map(str::to_owned), class, state)
    }

    /// The topic below the discovery prefix, and the sensor's description.
    pub(super) fn discovery(
        &self,
        prefix: &str,
        device: &str,
        reading: &Reading,
    ) -> (String, String) {
        let id = |text: &str| segment(text).replace('.', "_");
        let (node, object, key) =
            (format!("{}_{}", id(prefix), id(device)), id(&self.key()), self.key());
        let (base, (unit, class, state)) =
            (format!("{prefix}/{}", segment(device)), self.classes());
        let mut sensor = json!({
            "name": self.obis.name().unwrap_or_else(|| key.clone()),
            "unique_id": format!("{node}_{object}"),
            "state_topic": format!("{base}/{key}"),
            "state_class": state,
            "availability": [{"topic": format!("{prefix}/status")}, {"topic": format!("{base}/status")}],
            "availability_mode": "all",
            "device": {"identifiers": [node], "name": device},
            "origin": {"name": "meterhop", "sw_version": env!("CARGO_PKG_VERSION")},
        });
        if let Some(meter_id) = &reading.meter_id {
            sensor["device"]["serial_number"] = json!(meter_id);
        }
        for (field, value) in [("unit_of_measurement", unit.as_deref()), ("device_class", class)] {
            if let Some(value) = value {
                sensor[field] = value.into();
            }
        }
        (format!("sensor/{node}/{object}/config"), sensor.to_string())
    }
}

#[cfg(test)]
mod tests {
    use meterhop_obis::Protocol;

    use super::*;

    #[test]
    fn text_cannot_add_levels_or_wildcards() {
        assert_eq!(segment("a/b+#ü"), "a_2fb_2b_23_c3_bc");
    }

    #[test]
    fn kilo_units_become_base_units_and_net_power_is_derived() {
        let record = |code: &str, mantissa, unit: &str| {
            Record::new(
                code.parse().unwrap(),
                Value::Number(Decimal::new(mantissa, -3)),
                Some(Unit::Written(unit.into())),
            )
        };
        let records = vec![
            record("1.8.1", 1234, "kWh"),
            record("1.7.0", 0, "kW"),
            record("2.7.0", 250, "kW"),
            record("0-1:24.2.1", 5, "m3"),
        ];
        let reading = Reading::new(Protocol::IecD, None, records);
        let published: Vec<String> = measures(&reading, &[])
            .iter()
            .map(|m| format!("{} {} {:?}", m.key(), m.value, m.classes().1.unwrap()))
            .collect();
        let expected = [
            "1.8.1 1234 \"energy\"",
            "1.7.0 0 \"power\"",
            "2.7.0 250 \"power\"",
            "0-1_24.2.1 0.005 \"volume\"",
            "16.7.0 -250 \"power\"",
        ];
        assert_eq!(published, expected);
    }
}
