//! Data sets: an address and any number of bracketed values, wherever the lines end
//! (IEC 62056-21 §6.6).

use std::collections::HashSet;

use meterhop_obis::{Decimal, Group, MeterId, Obis, Record, Unit, Value, Written};

use super::ring::keep_newest_live;
use crate::{Fault, Settings};

/// What the user says the meter's bare numbers mean. We never guess.
#[derive(Default)]
pub(crate) struct Units {
    energy: Option<String>,
    power: Option<String>,
}

impl Units {
    pub(crate) fn of(settings: &Settings) -> Units {
        Units { energy: settings.energy_unit.clone(), power: settings.power_unit.clone() }
    }
}

/// Iskra puts some errors in a second pair of brackets: `0.2.0((ER11))`.
fn error_in_brackets(after_bracket: &str) -> Option<(&str, &str)> {
    let (error, tail) = after_bracket.strip_prefix('(')?.split_once(')')?;
    Some((error, tail.strip_prefix(')')?)).filter(|_| error.starts_with("ER"))
}

/// A pair of brackets, with what stands before it.
pub(super) struct Bracket<'a> {
    pub(super) before: &'a str,
    pub(super) content: &'a str,
    /// In characters, from the opening bracket through the closing one.
    pub(super) length: usize,
}

fn is_plain(text: &str) -> bool {
    text.chars().all(|c| (' '..='~').contains(&c) || c.is_ascii_whitespace())
}

impl<'a> Bracket<'a> {
    /// Empty where the bracket goes on with the data set before.
    pub(super) fn code(&self) -> &'a str {
        self.before.trim().rsplit(['\r', '\n']).next().unwrap_or_default()
    }

    /// Some P1 meters fill the unused text message with FF.
    pub(super) fn value(&self) -> String {
        self.content.trim_end_matches('\u{FF}').to_owned()
    }

    pub(super) fn has_odd_code(&self) -> bool {
        let code = self.code();
        code != self.before.trim() || code.contains([')', ' ', '\t']) || !is_plain(self.before)
    }

    pub(super) fn has_odd_content(&self) -> bool {
        self.content.contains(['(', '\r', '\n']) || !is_plain(self.content)
    }
}

/// Takes it off the front of `rest`. `None` if no bracket opens.
pub(super) fn next_bracket<'a>(rest: &mut &'a str) -> Option<Result<Bracket<'a>, Fault>> {
    let (before, after) = rest.split_once('(')?;
    let closed = error_in_brackets(after).or_else(|| after.split_once(')'));
    Some(closed.ok_or(Fault::Malformed).map(|(content, tail)| {
        *rest = tail;
        Bracket { before, content, length: 1 + after[..after.len() - tail.len()].chars().count() }
    }))
}

/// Without a checksum, any oddity counts as damage.
fn data_sets(text: &str, is_verified: bool) -> Result<Vec<Written>, Fault> {
    let mut sets: Vec<Written> = Vec::new();
    let mut rest = text;
    while let Some(bracket) = next_bracket(&mut rest).transpose()? {
        if !is_verified && (bracket.has_odd_code() || bracket.has_odd_content()) {
            return Err(Fault::Malformed);
        }
        let (code, content) = (bracket.code(), bracket.value());
        match sets.last_mut() {
            Some(last) if code.is_empty() => last.brackets.push(content),
            _ => sets.push(Written { code: code.to_owned(), brackets: vec![content] }),
        }
    }
    if sets.is_empty() || !is_verified && !rest.trim_ascii().is_empty() {
        return Err(Fault::Malformed);
    }
    Ok(sets)
}

/// `123.4*kWh`, or `123,4 kWh`.
fn quantity(bracket: &str) -> Option<(Decimal, Option<Unit>)> {
    let (number, unit) = bracket.split_once('*').or_else(|| bracket.trim().split_once(' '))?;
    let unit = unit.trim();
    let is_unit =
        unit.starts_with(|c: char| !c.is_ascii_digit()) && !unit.contains(['*', '&', ' ']);
    is_unit.then_some((Decimal::parse(number.trim())?, Some(Unit::Written(unit.to_owned()))))
}

/// A number without a unit is a value only under a code that measures something: ids, dates,
/// versions and status words are digits too.
fn bare_number(obis: Obis, bracket: &str, units: &Units) -> Option<(Decimal, Option<Unit>)> {
    let digits = bracket.trim().trim_end_matches('*');
    let number = Decimal::parse(digits)?;
    let [_, _, Some(c @ 1..=95), Some(d @ 1..), e, _] = obis.groups() else { return None };
    let is_register = c <= 80 && matches!(d, 7 | 8) && e.is_some();
    let is_active = matches!(c % 20, 1 | 2 | 15 | 16) && c <= 80;
    let unit = match d {
        8 if is_active => units.energy.clone(),
        7 if is_active => units.power.clone(),
        _ => None,
    };
    (is_register || number.exponent < 0).then(|| (number, unit.map(Unit::Written)))
}

fn is_log(obis: Obis) -> bool {
    matches!(obis.get(Group::C), Some(98 | 99))
}

pub(super) fn record(written: Written, units: &Units) -> Record {
    let obis = Obis::from_meter(&written.code);
    let number = match &written.brackets[..] {
        _ if obis.is_some_and(is_log) => None,
        // P1 puts the time of a sub-meter's value or of a peak first.
        [time, value] if time.len() == 13 && time.ends_with(['S', 'W']) => quantity(value),
        // DSMR 2 and 3: time, status, period, count, code and unit, and the value on the next line.
        [_, _, _, _, code, unit, value]
            if Obis::from_meter(code).is_some() && code.contains('.') =>
        {
            Decimal::parse(value.trim()).map(|number| {
                (number, Some(unit).filter(|unit| !unit.is_empty()).cloned().map(Unit::Written))
            })
        }
        // DSMR 2.1 puts a time without its letter before a gas reading.
        [time, value]
            if time.len() == 12
                && obis.is_some_and(|obis| obis.get(Group::A) == Some(7))
                && !time.contains(['*', '.']) =>
        {
            quantity(value).or_else(|| Some((Decimal::parse(value)?, None)))
        }
        [first, ..] => quantity(first).or_else(|| bare_number(obis?, first, units)),
        [] => None,
    };
    let (value, unit) = match number {
        Some((number, unit)) => (Value::Number(number), unit),
        None => (Value::Text(written.brackets.first().cloned().unwrap_or_default()), None),
    };
    let live =
        obis.is_none_or(|obis| !is_log(obis) && matches!(obis.get(Group::F), None | Some(255)));
    Record { obis, value, unit, status: None, live, written: Some(Box::new(written)) }
}

pub(crate) fn records(data: &[u8], is_verified: bool, units: &Units) -> Result<Vec<Record>, Fault> {
    let text: String = data.iter().copied().map(char::from).collect();
    let sets = data_sets(&text, is_verified)?;
    let mut records: Vec<Record> = sets.into_iter().map(|written| record(written, units)).collect();
    // Period 00 is Pafal's live value, but an empty billing period at Landis+Gyr, who also send
    // the plain code.
    let plain = |record: &Record| record.obis.map(|obis| obis.without(Group::F));
    let live_codes: HashSet<Obis> = records.iter().filter(|r| r.live).filter_map(plain).collect();
    for record in &mut records {
        let is_zero = record.obis.is_some_and(|o| o.get(Group::F) == Some(0) && !is_log(o));
        record.live |= is_zero && plain(record).is_some_and(|code| !live_codes.contains(&code));
    }
    keep_newest_live(&mut records);
    Ok(records)
}

pub(crate) fn meter_id(records: &[Record]) -> Option<MeterId> {
    const ID_CODES: [(u8, u8, Option<u8>); 8] = [
        (96, 1, Some(0)),
        (96, 1, Some(1)),
        (0, 0, Some(0)),
        (96, 1, Some(255)),
        (96, 1, None),
        (0, 0, None),
        (0, 0, Some(1)),
        (42, 0, Some(0)),
    ];
    ID_CODES.into_iter().find_map(|(c, d, e)| {
        records.iter().find_map(|record| {
            let groups = record.obis?.groups();
            // In P1, 0-1 to 0-4 are the gas and water meters.
            let is_sub_meter = matches!(groups, [Some(0), Some(1..), ..]);
            let id = record.written.as_ref()?.brackets.first()?.trim();
            let is_id = groups[2..5] == [Some(c), Some(d), e] && !is_sub_meter;
            is_id.then(|| MeterId(id.as_bytes().to_vec())).filter(|id| !id.is_placeholder())
        })
    })
}
