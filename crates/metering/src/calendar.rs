//! Hours, days, months and years in the local time zone.

use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use meterhop_config::{english_month, parse_time_in, parse_zone};

/// The length of a period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Granularity {
    QuarterHour,
    Hour,
    Day,
    Month,
    Year,
}

impl Granularity {
    pub const CHOICES: [(&str, Granularity); 5] = [
        ("15m", Granularity::QuarterHour),
        ("hour", Granularity::Hour),
        ("day", Granularity::Day),
        ("month", Granularity::Month),
        ("year", Granularity::Year),
    ];

    pub fn name(self) -> &'static str {
        Granularity::CHOICES[self as usize].0
    }
}

/// A time beyond the calendar's years is taken for its first or last.
fn timestamp(unix_seconds: i64) -> Timestamp {
    let limit = if unix_seconds < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_second(unix_seconds).unwrap_or(limit)
}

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

    /// Like `Europe/Berlin`.
    pub fn named(name: &str) -> Result<LocalCalendar, String> {
        parse_zone(name).map(LocalCalendar)
    }

    /// Unix seconds from a time as people write it, which is local unless it names its zone.
    pub fn parse(&self, text: &str) -> Result<i64, String> {
        Ok(timestamp(parse_time_in(text, &self.0)?).as_second())
    }

    pub fn zone(&self) -> &TimeZone {
        &self.0
    }

    /// For tests.
    pub fn berlin() -> LocalCalendar {
        LocalCalendar(TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap_or(TimeZone::UTC))
    }

    fn civil(&self, unix_seconds: i64) -> DateTime {
        self.0.to_datetime(timestamp(unix_seconds))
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

    /// The period of this length that holds this time.
    pub fn period(&self, length: Granularity, unix_seconds: i64) -> Range<i64> {
        let of_clock = |seconds: i64| {
            let offset = i64::from(self.0.to_offset(timestamp(unix_seconds)).seconds());
            let start = unix_seconds - (unix_seconds + offset).rem_euclid(seconds);
            start..start + seconds
        };
        match length {
            Granularity::QuarterHour => of_clock(900),
            Granularity::Hour => of_clock(3600),
            Granularity::Day => self.day(unix_seconds),
            Granularity::Month => self.month(unix_seconds),
            Granularity::Year => {
                let date = self.civil(unix_seconds).date();
                let last = date.last_of_year();
                self.start_of(date.first_of_year())..self.start_of(last.tomorrow().unwrap_or(last))
            }
        }
    }

    /// Like `2026-12-21T14:05:09+01:00`.
    pub fn rfc_3339(&self, unix_seconds: i64) -> String {
        let time = timestamp(unix_seconds);
        time.display_with_offset(self.0.to_offset(time)).to_string()
    }

    /// The period that holds this time, like `2026`, `2026-12`, `2026-12-21` or `2026-12-21 14:15 CET`.
    pub fn label(&self, length: Granularity, unix_seconds: i64) -> String {
        let time = self.civil(self.period(length, unix_seconds).start);
        match length {
            Granularity::Year => time.year().to_string(),
            Granularity::Month => format!("{}-{:02}", time.year(), time.month()),
            Granularity::Day => self.date(unix_seconds),
            Granularity::Hour | Granularity::QuarterHour => {
                let zone = self.0.to_offset_info(timestamp(unix_seconds));
                let (hour, minute) = (time.hour(), time.minute());
                format!("{} {hour:02}:{minute:02} {}", self.date(unix_seconds), zone.abbreviation())
            }
        }
    }

    /// Like `Monday`.
    pub fn weekday(&self, unix_seconds: i64) -> &'static str {
        const NAMES: [&str; 7] =
            ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
        NAMES[self.civil(unix_seconds).weekday().to_monday_zero_offset() as usize]
    }

    /// Like `December`.
    pub fn month_name(&self, unix_seconds: i64) -> &'static str {
        english_month(self.civil(unix_seconds).date())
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
        let zone = self.0.to_offset_info(timestamp(unix_seconds));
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
