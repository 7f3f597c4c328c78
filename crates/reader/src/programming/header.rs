//! A header of a profile, and the rows that it gives their codes and times.

use jiff::tz::TimeZone;
use meterhop_obis::{Decimal, Group, Obis, Record, Unit, Value, Written};

use super::{ProfileName, ProfileRow};
use crate::MeterTime;

const DAY_MINUTES: u32 = 1440;

#[derive(Clone)]
pub(super) struct Header {
    pub(super) name: ProfileName,
    pub(super) time: MeterTime,
    pub(super) unix_seconds: i64,
    pub(super) status: String,
    pub(super) minutes: Option<u32>,
    pub(super) channels: Vec<(String, String)>,
}

/// It is the same in each row of a header.
#[derive(Clone, Copy)]
pub(super) struct ValueForm {
    pub(super) starts_line: bool,
    pub(super) exponent: Option<i8>,
}

type RowForm = Vec<ValueForm>;

#[derive(Clone)]
pub(super) struct Rows {
    pub(super) header: Header,
    pub(super) count: u32,
    pub(super) first_form: Option<RowForm>,
    pub(super) form: RowForm,
    pub(super) records: Vec<Record>,
}

fn record((code, unit): &(String, String), text: String, is_log: bool) -> Option<Record> {
    let obis = Obis::from_meter(code);
    // A clock's digits, and a status word's, are no number.
    let is_abstract = obis.is_none_or(|obis| matches!(obis.get(Group::C), Some(0 | 96 | 97)));
    let is_clock = obis.is_some_and(|obis| obis.get(Group::C) == Some(0));
    let is_word = unit.is_empty() && is_abstract && (is_clock || text.len() > 3);
    let value = match Decimal::parse(text.trim()) {
        Some(number) if !is_word => Value::Number(number),
        _ if is_log || unit.is_empty() || text.is_empty() => Value::Text(text.clone()),
        _ => return None,
    };
    let unit = Some(unit).filter(|unit| !unit.is_empty()).cloned().map(Unit::Written);
    let written = Some(Box::new(Written { code: code.clone(), brackets: vec![text] }));
    Some(Record { obis, value, unit, status: None, live: false, written })
}

impl Header {
    /// The times of its row with this index.
    fn time_of(&self, index: u32, zone: &TimeZone) -> Option<(MeterTime, i64)> {
        let Some(minutes) = self.minutes.filter(|_| index > 0) else {
            return Some((self.time, self.unix_seconds));
        };
        let seconds = self.rest_of_period() + i64::from(index) * i64::from(minutes) * 60;
        let time = self.time.later(seconds)?;
        if self.time.season.is_some() {
            Some((time, self.unix_seconds + seconds))
        } else if minutes >= DAY_MINUTES {
            Some((time, time.to_unix(zone, None)?))
        } else {
            let unix = jiff::Timestamp::from_second(self.unix_seconds + seconds).ok()?;
            Some((MeterTime { civil: zone.to_datetime(unix), ..time }, unix.as_second()))
        }
    }

    /// The seconds from a header that is off the grid to the end of its period.
    fn rest_of_period(&self) -> i64 {
        // A day's profile may be taken at any hour, as gas is at 06:00.
        let Some(minutes) = self.minutes.filter(|minutes| *minutes <= 60) else { return 0 };
        let civil = self.time.civil;
        let past = i64::from(civil.minute()) * 60 + i64::from(civil.second());
        (-past).rem_euclid(i64::from(minutes) * 60)
    }
}

impl Rows {
    pub(super) fn add(&mut self, text: String, starts_line: bool) -> Result<(), &'static str> {
        let is_log = self.header.minutes.is_none();
        let channel = self.header.channels.get(self.records.len());
        let channel = channel.filter(|_| !is_log || self.count == 0);
        let record = record(channel.ok_or("an entry has too many values")?, text, is_log);
        let record = record.ok_or("a value is no number")?;
        let exponent = if let Value::Number(n) = record.value { Some(n.exponent) } else { None };
        self.form
            .push(ValueForm { starts_line, exponent: exponent.filter(|_| record.unit.is_some()) });
        self.records.push(record);
        Ok(())
    }

    pub(super) fn take_whole_row(
        &mut self,
        zone: &TimeZone,
    ) -> Result<Option<ProfileRow>, &'static str> {
        let header = &self.header;
        if self.records.len() < header.channels.len() {
            return Ok(None);
        }
        let form = std::mem::take(&mut self.form);
        let first = self.first_form.get_or_insert_with(|| form.clone());
        let is_alike = |(own, first): (&ValueForm, &ValueForm)| {
            own.starts_line == first.starts_line
                && own.exponent.zip(first.exponent).is_none_or(|(own, first)| own == first)
        };
        if !form.iter().zip(first.iter()).all(is_alike) {
            return Err("a row differs in form from those before");
        }
        let (meter_time, unix_seconds) =
            header.time_of(self.count, zone).ok_or("a row is beyond the calendar")?;
        let is_partial = self.count == 0 && header.rest_of_period() > 0;
        self.count = self.count.saturating_add(1);
        Ok(Some(ProfileRow {
            name: header.name,
            unix_seconds,
            meter_time,
            period_minutes: header.minutes,
            is_partial,
            status: header.status.clone(),
            records: std::mem::take(&mut self.records),
        }))
    }
}
