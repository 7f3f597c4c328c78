//! The times that meters write. None of them has a zone.

use std::fmt;

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

const HOUR_S: i32 = 3600;
const SUMMER: u8 = 1;
const UTC: u8 = 2;

/// A time as a meter's clock shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeterTime {
    pub civil: DateTime,
    /// 0 for standard time, 1 for summer time and 2 for UTC, if the meter tells.
    pub season: Option<u8>,
}

impl fmt::Display for MeterTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.civil.strftime("%F %T").fmt(f)
    }
}

/// Standard time is the lesser of a year's two offsets, on either side of the equator.
fn offsets_of_year(zone: &TimeZone, year: i16) -> Option<[Offset; 2]> {
    let in_month = |month| {
        let date = jiff::civil::Date::new(year, month, 15).ok()?;
        Some(zone.to_offset(TimeZone::UTC.to_timestamp(date.into()).ok()?))
    };
    let (winter, summer) = (in_month(1)?, in_month(7)?);
    Some([winter.min(summer), winter.max(summer)])
}

impl MeterTime {
    /// `YYMMDDhhmm`, perhaps with the season before it and the seconds after it.
    pub fn parse(text: &str) -> Option<MeterTime> {
        let digits: Vec<i8> =
            text.chars().map(|c| Some(c.to_digit(10)? as i8)).collect::<Option<_>>()?;
        let (season, digits) = digits.split_at(digits.len() % 2);
        let season = season.first().map(|digit| digit.cast_unsigned());
        let pair = |index: usize| digits.get(2 * index..2 * index + 2).map(|d| d[0] * 10 + d[1]);
        if digits.len() > 12 || season.is_some_and(|season| season > UTC) {
            return None;
        }
        let (year, hour, minute) = (2000 + i16::from(pair(0)?), pair(3)?, pair(4)?);
        // Some meters end a day at 24:00.
        let is_end_of_day = (hour, minute) == (24, 0);
        let hour = if is_end_of_day { 0 } else { hour };
        let civil =
            DateTime::new(year, pair(1)?, pair(2)?, hour, minute, pair(5).unwrap_or(0), 0).ok()?;
        Some(MeterTime {
            civil: if is_end_of_day { civil.tomorrow().ok()? } else { civil },
            season,
        })
    }

    /// Unix seconds. Without a season, an hour of October comes twice; the reading nearest to
    /// `expected` is then taken, or else the first.
    pub fn to_unix(self, zone: &TimeZone, expected: Option<i64>) -> Option<i64> {
        let with = |offset: Offset| offset.to_timestamp(self.civil).ok().map(Timestamp::as_second);
        match self.season {
            Some(UTC) => with(Offset::UTC),
            Some(season) => {
                let [standard, _] = offsets_of_year(zone, self.civil.year())?;
                with(Offset::from_seconds(standard.seconds() + i32::from(season) * HOUR_S).ok()?)
            }
            None => {
                let usual = zone.to_timestamp(self.civil).ok()?;
                // The period that ends with the change of season may have either season's time.
                let is_possible = |time: &i64| {
                    let offset_at = |time| Timestamp::from_second(time).map(|t| zone.to_offset(t));
                    [*time - 1, *time]
                        .into_iter()
                        .flat_map(offset_at)
                        .any(|o| with(o) == Some(*time))
                };
                let readings = offsets_of_year(zone, self.civil.year())?.into_iter().flat_map(with);
                let nearest = |expected: i64| {
                    readings.filter(is_possible).min_by_key(|time| time.abs_diff(expected))
                };
                expected.and_then(nearest).or(Some(usual.as_second()))
            }
        }
    }

    /// Whether the meter keeps summer time and `zone` does not, so that the zone cannot be the
    /// meter's.
    pub fn contradicts(self, zone: &TimeZone) -> bool {
        let offsets = offsets_of_year(zone, self.civil.year());
        self.season == Some(SUMMER) && offsets.is_some_and(|[standard, summer]| standard == summer)
    }

    pub(crate) fn later(self, seconds: i64) -> Option<MeterTime> {
        let civil = self.civil.checked_add(SignedDuration::from_secs(seconds)).ok()?;
        Some(MeterTime { civil, ..self })
    }
}

/// `sYYMMDDhhmm`. `None` for a time that two digits of a year cannot name.
pub(crate) fn request_stamp(unix_seconds: i64, zone: &TimeZone) -> Option<String> {
    let time = Timestamp::from_second(unix_seconds).ok()?;
    let civil = zone.to_datetime(time);
    let [standard, _] = offsets_of_year(zone, civil.year())?;
    let season = u8::from(zone.to_offset(time) > standard);
    let (year, month, day) = (civil.year() - 2000, civil.month(), civil.day());
    let (hour, minute) = (civil.hour(), civil.minute());
    (0..100)
        .contains(&year)
        .then(|| format!("{season}{year:02}{month:02}{day:02}{hour:02}{minute:02}"))
}
