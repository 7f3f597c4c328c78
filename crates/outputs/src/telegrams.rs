//! Telegrams for the tests.

use meterhop_obis::{Decimal, MeterId, MeterProtocol, Readout, Record, Unit, Value};

/// From words like `id=A 1.8.0=12.5kWh 0-1:24.1.0='003`, where `'` begins text.
pub(crate) fn readout(words: &str) -> Readout {
    let mut readout = Readout::new(MeterProtocol::IecD, None, Vec::new());
    for (code, text) in words.split_whitespace().map(|word| word.split_once('=').unwrap()) {
        if code == "id" {
            readout.meter_id = Some(MeterId(text.into()));
            continue;
        }
        let (digits, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let (value, unit) = match text.strip_prefix('\'') {
            Some(text) => (Value::Text(text.into()), ""),
            None => (Value::Number(Decimal::parse(digits).unwrap()), unit),
        };
        let unit = (!unit.is_empty()).then(|| Unit::Written(unit.into()));
        readout.records.push(Record::new(code.parse().unwrap(), value, unit));
    }
    readout
}
