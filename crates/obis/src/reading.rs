//! One telegram's worth of values.

use std::fmt;

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use crate::{Decimal, Group, Obis, Unit};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    Sml,
    IecA,
    IecB,
    IecC,
    IecD,
}

impl Protocol {
    /// The words for a protocol setting; `None` stands for detection.
    pub const CHOICES: [(&str, Option<Protocol>); 6] = [
        ("auto", None),
        ("sml", Some(Protocol::Sml)),
        ("iec-a", Some(Protocol::IecA)),
        ("iec-b", Some(Protocol::IecB)),
        ("iec-c", Some(Protocol::IecC)),
        ("iec-d", Some(Protocol::IecD)),
    ];

    /// Whether the meter speaks only when asked.
    pub fn is_polled(self) -> bool {
        !matches!(self, Protocol::Sml | Protocol::IecD)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Protocol::CHOICES[*self as usize + 1].0)
    }
}

/// Why an attempt to read a meter gave nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadFailure {
    NothingReceived,
    BadTelegram,
    Incomplete,
}

impl fmt::Display for ReadFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            ReadFailure::NothingReceived => "nothing was received from the meter",
            ReadFailure::BadTelegram => "the meter's telegrams arrived damaged",
            ReadFailure::Incomplete => "the meter's telegram broke off",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Number(Decimal),
    Text(String),
    Bytes(Vec<u8>),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Number(number) => number.fmt(f),
            Value::Text(text) => f.write_str(text),
            Value::Bytes(bytes) => f.write_str(&hex::encode(bytes)),
        }
    }
}

/// An IEC data set as the meter wrote it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Written {
    pub code: String,
    pub brackets: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// `None` for an IEC code that is not OBIS.
    pub obis: Option<Obis>,
    pub value: Value,
    pub unit: Option<Unit>,
    /// The SML status word.
    pub status: Option<u64>,
    /// False for billing history, logs and load profiles.
    pub live: bool,
    pub written: Option<Box<Written>>,
}

impl Record {
    pub fn new(obis: Obis, value: Value, unit: Option<Unit>) -> Record {
        Record { obis: Some(obis), value, unit, status: None, live: true, written: None }
    }

    /// `A-B:C.D.E*F` for SML, and the meter's own spelling for IEC.
    pub fn code(&self) -> String {
        match (&self.written, self.obis) {
            (Some(written), _) => written.code.clone(),
            (None, obis) => obis.map(|obis| obis.to_string()).unwrap_or_default(),
        }
    }

    pub fn name(&self) -> Option<String> {
        let name = self.obis?.name()?;
        Some(if self.live { name } else { format!("{name} (history)") })
    }

    /// The value in the DLMS unit `unit`, if that is what it measures.
    pub fn value_in(&self, unit: u8) -> Option<Decimal> {
        match (&self.value, self.unit.as_ref()?.base()?) {
            (Value::Number(number), (code, power)) if code == unit => number.shifted(power),
            _ => None,
        }
    }

    /// Whether `filter` asks for this record. A group that either side omits matches, but
    /// history and logs pass only a filter that names them.
    pub fn is_selected_by(&self, filter: &Obis) -> bool {
        let Some(obis) = self.obis else { return false };
        match filter.get(Group::F) {
            Some(period) if period != 255 => {
                obis.get(Group::F) == Some(period) && obis.agrees_with(filter)
            }
            _ => {
                let names_a_log = matches!(filter.get(Group::C), Some(98 | 99));
                (self.live || names_a_log) && obis.without(Group::F).agrees_with(filter)
            }
        }
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("obis", &self.code())?;
        match &self.value {
            Value::Number(number) => map.serialize_entry("value", number)?,
            Value::Text(text) => map.serialize_entry("text", text)?,
            Value::Bytes(bytes) => map.serialize_entry("hex", &hex::encode(bytes))?,
        }
        if let Some(unit) = &self.unit {
            map.serialize_entry("unit", &unit.symbol())?;
        }
        if let Some(status) = self.status {
            map.serialize_entry("status", &status)?;
        }
        if let Some(written) = self.written.as_ref().filter(|w| w.brackets.len() > 1) {
            map.serialize_entry("raw", &written.brackets)?;
        }
        if !self.live {
            map.serialize_entry("history", &true)?;
        }
        map.end()
    }
}

/// The SML server id, or the text of an IEC meter's id record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeterId(pub Vec<u8>);

impl fmt::Display for MeterId {
    /// The number on the meter's face (DIN 43863-5) where the id holds one.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [0x09 | 0x0A, medium @ 0..=15, a, b, c, block, n0, n1, n2, n3] = self.0[..]
            && [a, b, c].iter().all(u8::is_ascii_uppercase)
        {
            let [a, b, c] = [a, b, c].map(char::from);
            let serial = u32::from_be_bytes([n0, n1, n2, n3]);
            return write!(f, "{medium:X}{a}{b}{c}{block:02X}{serial:08}");
        }
        match printable(&self.0) {
            Some(text) => f.write_str(text),
            None => f.write_str(&hex::encode(&self.0)),
        }
    }
}

impl Serialize for MeterId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The bytes as text, if all of them are printable ASCII.
pub fn printable(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|_| bytes.iter().all(|byte| (b' '..=b'~').contains(byte)))
}

/// The values of one telegram that passed its checks. Serialises to a line of `read --json`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Reading {
    pub protocol: Protocol,
    pub meter_id: Option<MeterId>,
    /// An IEC meter's identification line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identification: Option<String>,
    /// An SML meter's running count of seconds.
    #[serde(skip)]
    pub second_index: Option<u32>,
    #[serde(rename = "values")]
    pub records: Vec<Record>,
}

impl Reading {
    pub fn new(protocol: Protocol, meter_id: Option<MeterId>, records: Vec<Record>) -> Reading {
        Reading { protocol, meter_id, identification: None, second_index: None, records }
    }

    /// The live record `c.d.e` of the electricity meter itself.
    pub fn find(&self, c: u8, d: u8, e: u8) -> Option<&Record> {
        let wanted = Obis::short(c, d, e);
        self.records.iter().find(|record| {
            let groups = record.obis.map(|obis| obis.groups());
            matches!(groups, Some([None | Some(0 | 1), _, _, Some(_), Some(_), _]))
                && record.is_selected_by(&wanted)
        })
    }

    /// Register `c.8.0` in Wh (1 import, 2 export), or the sum of its tariffs if it is not sent.
    pub fn energy(&self, c: u8) -> Option<Decimal> {
        if let Some(total) = self.find(c, 8, 0) {
            return total.value_in(Unit::WATT_HOUR);
        }
        let mut tariffs = (1..=9).filter_map(|e| self.find(c, 8, e));
        let first = tariffs.next()?.value_in(Unit::WATT_HOUR)?;
        tariffs.try_fold(first, |sum, tariff| sum.checked_add(tariff.value_in(Unit::WATT_HOUR)?))
    }

    /// Net power in W, import positive, of `phase` 1 to 3 or of all phases for 0.
    pub fn power(&self, phase: u8) -> Option<Decimal> {
        let offset = phase.checked_mul(20)?;
        let watts = |c: u8| {
            let c = c.checked_add(offset)?;
            [0, 1, 255].into_iter().find_map(|e| self.find(c, 7, e))?.value_in(Unit::WATT)
        };
        watts(16).or_else(|| match (watts(1), watts(2)) {
            (import, Some(export)) => import.unwrap_or(Decimal::new(0, 0)).checked_sub(export),
            (import, None) => {
                let power = import.or_else(|| watts(15))?;
                let flip = phase == 0 && power.mantissa > 0 && self.status_says_export();
                Some(Decimal::new(
                    if flip { -power.mantissa } else { power.mantissa },
                    power.exponent,
                ))
            }
        })
    }

    /// The status word of the energy registers.
    pub fn status_word(&self) -> Option<u64> {
        let is_energy = |record: &&Record| record.obis.is_some_and(|o| o.get(Group::D) == Some(8));
        self.records.iter().filter(is_energy).find_map(|record| record.status)
    }

    /// Older EMH meters send power without a sign, and the direction in bit 5 of the status.
    /// The newer FNN status word keeps that bit clear.
    fn status_says_export(&self) -> bool {
        self.status_word().is_some_and(|status| status & 0x20 != 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(code: &str, mantissa: i128, unit: &str) -> Record {
        let value = Value::Number(Decimal::new(mantissa, -1));
        Record::new(code.parse().unwrap(), value, Some(Unit::Written(unit.into())))
    }

    #[test]
    fn json_has_the_meters_digits_and_the_printed_number() {
        let id = MeterId(hex::decode("0a01484c59020003a910").unwrap());
        let reading =
            Reading::new(Protocol::Sml, Some(id), vec![record("1-0:1.8.0*255", 70, "Wh")]);
        assert_eq!(
            serde_json::to_string(&reading).unwrap(),
            r#"{"protocol":"sml","meter_id":"1HLY0200239888","values":[{"obis":"1-0:1.8.0*255","value":7.0,"unit":"Wh"}]}"#
        );
    }

    #[test]
    fn history_passes_only_a_filter_that_names_its_period() {
        let old = Record { live: false, ..record("1.8.0*12", 1, "Wh") };
        let selects =
            |record: &Record, filter: &str| record.is_selected_by(&filter.parse().unwrap());
        assert!(!selects(&old, "1.8.0") && !selects(&old, "1-0:1.8.0*255"));
        assert!(selects(&old, "1.8.0*12"));
        assert!(!selects(&record("1.8.0", 1, "Wh"), "1.8.0*12"));
        assert!(selects(&record("1.8.0", 1, "Wh"), "1-0:1.8.0*255"));
    }

    #[test]
    fn totals_and_net_power_are_derived() {
        let records = vec![
            record("1.8.1", 15, "kWh"),
            record("1.8.2", 5, "Wh"),
            record("1.7.0", 0, "kW"),
            record("2.7.0", 12, "kW"),
        ];
        let reading = Reading::new(Protocol::IecD, None, records);
        assert_eq!(reading.energy(1).unwrap().to_string(), "1500.5");
        assert_eq!(reading.energy(2), None);
        assert_eq!(reading.power(0).unwrap().to_string(), "-1200");
    }
}
