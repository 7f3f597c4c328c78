//! Days and months in the local time zone.

use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

#[derive(Clone, Debug)]
pub struct LocalCalendar(TimeZone);

impl LocalCalendar {
    /// The zone of `TZ`, or else the system's, or else UTC.
    pub fn local() -> LocalCalendar {
        // Not by `TimeZone::system`, which lists the whole zone database to learn the name.
        let from_file = || TimeZone::tzif("local", &std::fs::read("/etc/localtime").ok()?).ok();
        LocalCalendar(match std::env::var_os("TZ") {
            Some(_) => TimeZone::system(),
            None => from_file().unwrap_or(TimeZone::UTC),
        })
    }

    pub fn utc() -> LocalCalendar {
        LocalCalendar(TimeZone::UTC)
    }

    /// For tests.
    pub fn berlin() -> LocalCalendar {
        LocalCalendar(TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap_or(TimeZone::UTC))
    }

    fn civil(&self, unix_seconds: i64) -> DateTime {
        self.0.to_datetime(Timestamp::from_second(unix_seconds).unwrap_or_default())
    }

    /// The first second of a day, which is not 00:00 where summer time begins at midnight.
    fn start_of(&self, date: Date) -> i64 {
        self.0.to_timestamp(date.into()).map_or(0, Timestamp::as_second)
    }

    /// The local day that holds this time, as a range of Unix seconds.
    pub fn day(&self, unix_seconds: i64) -> Range<i64> {
        let date = self.civil(unix_seconds).date();
        self.start_of(date)..self.start_of(date.tomorrow().unwrap_or(date))
    }

    /// Likewise, the month.
    pub fn month(&self, unix_seconds: i64) -> Range<i64> {
        let date = self.civil(unix_seconds).date();
        let last = date.last_of_month();
        self.start_of(date.first_of_month())..self.start_of(last.tomorrow().unwrap_or(last))
    }

    /// Like `2026-12-21`.
    pub fn date(&self, unix_seconds: i64) -> String {
        let time = self.civil(unix_seconds);
        format!("{}-{:02}-{:02}", time.year(), time.month(), time.day())
    }

    /// Like `14:05:09`.
    pub fn time(&self, unix_seconds: i64) -> String {
        let time = self.civil(unix_seconds);
        format!("{:02}:{:02}:{:02}", time.hour(), time.minute(), time.second())
    }

    /// Like `2026-12-21 14:05:09 CET`.
    pub fn date_and_time(&self, unix_seconds: i64) -> String {
        let zone = self.0.to_offset_info(Timestamp::from_second(unix_seconds).unwrap_or_default());
        format!("{} {} {}", self.date(unix_seconds), self.time(unix_seconds), zone.abbreviation())
    }
}

#[cfg(test)]
mod tests {
    use meterhop_config::parse_time;

    use super::*;

    #[test]
    fn a_day_has_23_or_25_hours_when_the_clocks_change() {
        let calendar = LocalCalendar::berlin();
        for (noon, start, hours) in [
            ("2026-03-29T12:00:00Z", "2026-03-28T23:00:00Z", 23),
            ("2026-10-25T12:00:00Z", "2026-10-24T22:00:00Z", 25),
        ] {
            let [noon, start] = [noon, start].map(|time| parse_time(time).unwrap());
            assert_eq!(calendar.day(noon), start..start + hours * 3600);
        }
        let late = parse_time("2026-06-30T22:30:00Z").unwrap();
        assert_eq!(calendar.date_and_time(late), "2026-07-01 00:30:00 CEST");
        assert_eq!(calendar.month(late), late - 1800..late - 1800 + 31 * 86400);
    }
}
