//! One telegram's worth of values.

use serde::Serialize;

use crate::{Decimal, Group, MeterId, Obis, Protocol, Record, Unit};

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
    use crate::Value;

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
