//! The time that a readout shows.

use jiff::civil::DateTime;
use meterhop_obis::{Readout, Record, Value};

use crate::MeterTime;

fn digits_of(record: &Record) -> String {
    record.value.to_string().replace(['-', ':', '.', '/', ' '], "")
}

/// From a clock object, from a time and a date, or from a Linky's DATE.
pub fn clock_of(readout: &Readout) -> Option<MeterTime> {
    let of_two = || {
        let (time, date) = (digits_of(readout.find(0, 9, 1)?), digits_of(readout.find(0, 9, 2)?));
        let (season, time) = time.split_at_checked(time.len() % 2)?;
        MeterTime::parse(&format!("{season}{}{time}", date.get(date.len().checked_sub(6)?..)?))
    };
    let of_one = readout.find(1, 0, 0).or(readout.records.iter().find(|r| r.code() == "DATE"));
    of_one.and_then(time_in).or_else(of_two)
}

/// The time that is a record's value, if it is one.
pub(crate) fn time_in(record: &Record) -> Option<MeterTime> {
    if let Value::Bytes(bytes) = &record.value {
        return dlms_time(bytes);
    }
    let text = digits_of(record);
    // P1 has S or W behind it. TIC has E or H before it, in lower case if the clock is degraded.
    let digits = text.trim_matches(['S', 'W', 'E', 'e', 'H', 'h']);
    let season = if digits == text {
        ""
    } else if text.contains(['S', 'E', 'e']) {
        "1"
    } else {
        "0"
    };
    let digits = digits.strip_prefix("20").filter(|_| digits.len() == 14).unwrap_or(digits);
    MeterTime::parse(&format!("{season}{digits}"))
}

/// A date-time (Blue Book Ed. 13 §4.1.6). Makers differ on the sign of its deviation, so it is
/// taken as local time.
pub(crate) fn dlms_time(bytes: &[u8]) -> Option<MeterTime> {
    let [high, low, month, day, _, hour, minute, second, _, _, _, _] = *bytes else { return None };
    let [month, day, hour, minute, second] =
        [month, day, hour, minute, second].map(u8::cast_signed);
    let year = i16::from_be_bytes([high, low]);
    let civil = DateTime::new(year, month, day, hour, minute, second.max(0), 0).ok()?;
    (year > 0).then_some(MeterTime { civil, season: None })
}
