//! The last readout against a line of `read --json`.
//!
//! What describes the meter must be the same: codes, units, resolution, id and firmware. A counter
//! must not be lower. What is measured or timed may differ, and is only shown.

use meterhop_obis::{Decimal, Group, Readout, Record, Value};
use meterhop_reader::StatusWord;
use serde::Deserialize;

use super::verdict::{Check, Moment, Verdict};

const MOST_CODES: usize = 4096;

#[derive(Deserialize)]
struct ExpectedValue {
    obis: String,
    value: Option<Decimal>,
    #[serde(alias = "hex")]
    text: Option<String>,
    unit: Option<String>,
    #[serde(default)]
    history: bool,
}

#[derive(Deserialize)]
pub struct Reference {
    protocol: Option<String>,
    /// Without it, the reference stands for any meter of its kind.
    meter_id: Option<String>,
    identification: Option<String>,
    values: Vec<ExpectedValue>,
    #[serde(default)]
    held: Vec<ExpectedValue>,
    /// The last readout, with the latest value of each code that an earlier one had.
    #[serde(skip)]
    latest: Option<Readout>,
}

struct Difference {
    text: String,
    is_failure: bool,
}

fn failure(text: String) -> Option<Difference> {
    Some(Difference { text, is_failure: true })
}

impl Reference {
    /// Takes the first line.
    pub fn parse(text: &str) -> Result<Reference, String> {
        let first =
            serde_json::Deserializer::from_str(text).into_iter::<serde_json::Value>().next();
        let mut first = first.ok_or("it is empty")?.map_err(|error| error.to_string())?;
        // As `jq --slurp` leaves it.
        if first.is_array() {
            first = first.get_mut(0).map(serde_json::Value::take).unwrap_or_default();
        }
        serde_json::from_str(&first.to_string()).map_err(|error| error.to_string())
    }

    fn compare(&self, expected: &ExpectedValue, readout: &Readout) -> Option<Difference> {
        let code = &expected.obis;
        let Some(record) = readout.records.iter().find(|own| own.live && own.code() == *code)
        else {
            return failure(format!("{code} is missing"));
        };
        let unit = record.unit.as_ref().map(|unit| unit.symbol().into_owned());
        let shown = |value: &dyn ToString, unit: &Option<String>| {
            format!("{} {}", value.to_string(), unit.as_deref().unwrap_or_default())
                .trim_end()
                .to_owned()
        };
        let wanted = expected.value.map(|number| number.to_string()).or(expected.text.clone())?;
        let (own, wanted) = (shown(&record.value, &unit), shown(&wanted, &expected.unit));
        let (remark, is_failure) = match (&record.value, expected.value) {
            _ if own == wanted => return None,
            _ if unit != expected.unit => (", in another unit", true),
            (Value::Number(own), Some(wanted)) if own.exponent.min(0) != wanted.exponent => {
                (", with another resolution", true)
            }
            (Value::Number(own), Some(wanted)) => {
                let only_rises =
                    readout.counters().any(|c| readout.records[c.index] == *record && !c.may_fall);
                let is_lower = own.checked_sub(wanted).is_some_and(|change| change.mantissa < 0);
                let has_fallen = only_rises && is_lower && self.meter_id.is_some();
                (if has_fallen { ", which is higher" } else { "" }, has_fallen)
            }
            (Value::Number(_), None) | (_, Some(_)) => (", of another kind", true),
            _ => ("", self.is_fixed(record)),
        };
        Some(Difference {
            text: format!("{code} is {own}; the reference has {wanted}{remark}"),
            is_failure,
        })
    }

    /// Firmware, parameters and checksums, and the ids of this very meter.
    fn is_fixed(&self, record: &Record) -> bool {
        let groups = record.obis.map(|obis| (obis.get(Group::C), obis.get(Group::D)));
        match groups.filter(|_| StatusWord::of_record(record).is_none()) {
            Some((Some(0), Some(2..=4)) | (Some(96), Some(50 | 90))) => true,
            Some((Some(0 | 42), Some(0)) | (Some(96), Some(1)) | (Some(199), Some(130))) => {
                self.meter_id.is_some()
            }
            _ => false,
        }
    }

    fn differences(&self, readout: &Readout) -> Vec<Difference> {
        let own = serde_json::json!(readout);
        let fields = [
            ("protocol", &self.protocol),
            ("meter_id", &self.meter_id),
            ("identification", &self.identification),
        ];
        let of_meter = fields.into_iter().filter_map(|(name, wanted)| {
            let own = own[name].as_str().unwrap_or("missing");
            let wanted = wanted.as_ref().filter(|wanted| *wanted != own)?;
            failure(format!("{name} is {own}; the reference has {wanted}"))
        });
        let expected = || self.values.iter().chain(&self.held).filter(|value| !value.history);
        let added = readout.records.iter().filter(|record| record.live).filter_map(|record| {
            let code = record.code();
            let text = format!("{code} is not in the reference");
            // One line of a DLMS meter need not hold all of its lists.
            let is_failure = readout.protocol != meterhop_obis::MeterProtocol::Dlms;
            expected().all(|value| value.obis != code).then_some(Difference { text, is_failure })
        });
        of_meter
            .chain(expected().filter_map(|value| self.compare(value, readout)))
            .chain(added)
            .collect()
    }
}

impl Check for Reference {
    fn name(&self) -> &'static str {
        "expected"
    }

    fn take(&mut self, readout: &Readout, _: &Moment) {
        let mut latest = readout.clone();
        let earlier = self.latest.take().into_iter().flat_map(|earlier| earlier.records);
        let codes: std::collections::HashSet<String> =
            readout.records.iter().map(Record::code).collect();
        latest
            .records
            .extend(earlier.filter(|record| !codes.contains(&record.code())).take(MOST_CODES));
        self.latest = Some(latest);
    }

    fn verdict(&self) -> Verdict {
        let mut differences =
            self.latest.as_ref().map(|own| self.differences(own)).unwrap_or_default();
        differences.sort_by_key(|difference| !difference.is_failure);
        let failures = differences.iter().filter(|difference| difference.is_failure).count();
        let detail = format!(
            "differences: {failures} wrong, {} as values move",
            differences.len() - failures
        );
        let line = |d: Difference| {
            format!("{} {}", if d.is_failure { "wrong:" } else { "moved:" }, d.text)
        };
        let findings = differences.into_iter().map(line).collect();
        Verdict { findings, ..Verdict::of(self.name(), failures == 0, detail) }
    }
}
