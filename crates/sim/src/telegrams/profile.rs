//! The load profile and the logbook of an invented meter in Germany.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::tz::TimeZone;

const PERIOD_S: i64 = 900;
const CHANNELS: &str = "(15)(6)(1.5)(kW)(2.5)(kW)(5.5)(kvar)(6.5)(kvar)(7.5)(kvar)(8.5)(kvar)";

pub(crate) fn zone() -> TimeZone {
    TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap_or(TimeZone::UTC)
}

/// `sYYMMDDhhmmss`.
fn stamp(zone: &TimeZone, unix_seconds: i64) -> String {
    let time = Timestamp::from_second(unix_seconds).unwrap_or_default();
    let season = u8::from(zone.to_offset_info(time).dst().is_dst());
    format!("{season}{}", zone.to_datetime(time).strftime("%y%m%d%H%M%S"))
}

/// The mean power in W of the period that ends at this time. It tells one period from the next.
pub fn profile_watts(unix_seconds: i64) -> i64 {
    300 + unix_seconds / PERIOD_S * 37 % 900
}

/// The lines of P.01 for the periods that end within these Unix seconds.
pub fn profile_lines(times: RangeInclusive<i64>) -> Vec<String> {
    let zone = zone();
    let first = times.start() + (-times.start()).rem_euclid(PERIOD_S);
    let line = |end: i64| {
        let [time, before] = [end, end - PERIOD_S].map(|time| stamp(&zone, time));
        let changes_season = time[..1] != before[..1];
        let follows_change = before[..1] != stamp(&zone, end - 2 * PERIOD_S)[..1];
        let header =
            match end == first || changes_season || follows_change || time.ends_with("001500") {
                true => {
                    format!("P.01({time})({:08X}){CHANNELS}\r\n", u8::from(changes_season) << 3)
                }
                false => String::new(),
            };
        let watts = profile_watts(end);
        let (whole, fraction) = (watts / 1000, watts % 1000);
        format!(
            "{header}({whole}.{fraction:03})(0.000)(0.{:03})(0.000)(0.000)(0.012)\r\n",
            watts / 9
        )
    };
    (first..=*times.end()).step_by(PERIOD_S as usize).map(line).collect()
}

/// The lines of P.98: a power failure of ten minutes, ten hours after `start`.
pub(crate) fn logbook_lines(start: i64, times: RangeInclusive<i64>) -> Vec<String> {
    let events = [(start + 36_000, 0x80), (start + 36_600, 0x40)].into_iter();
    let line = |(time, status)| format!("P.98({})({status:08X})()(0)\r\n", stamp(&zone(), time));
    events.filter(|(time, _)| times.contains(time)).map(line).collect()
}
