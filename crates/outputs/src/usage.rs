//! The energy between two times, by the history.

use std::ops::Range;

pub(crate) use meterhop_metering::thousandths;
use meterhop_obis::Decimal;
use meterhop_store::{Entry, History, Query, StoreError};

/// Enough to find several changes of meter in a month, however many readings it has.
const MOST_SPLITS: u32 = 128;
/// How many readings without a total are passed over.
const MOST_GAPS: usize = 8;

/// The totals of a history entry, by their index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Total {
    Import,
    Export,
    Power,
}

pub(crate) const DIRECTIONS: [Total; 2] = [Total::Import, Total::Export];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Point {
    pub(crate) unix_ms: i64,
    pub(crate) meter: Option<String>,
    /// In mWh or mW, as the meter counts them.
    pub(crate) value: i64,
}

/// One total of one device.
pub(crate) struct Series<'a> {
    pub(crate) history: &'a History,
    pub(crate) device: &'a str,
    pub(crate) total: Total,
}

impl Series<'_> {
    fn point(&self, entry: Entry) -> Option<Point> {
        let value = thousandths(Decimal::parse(entry.totals[self.total as usize].as_deref()?)?)?;
        Some(Point { unix_ms: entry.stamp.unix_ms, meter: entry.meter_id, value })
    }

    fn edge(&self, mut unix_ms: Range<i64>, from_end: bool) -> Result<Option<Point>, StoreError> {
        for _ in 0..MOST_GAPS {
            let query = Query { device: Some(self.device), unix_ms: unix_ms.clone() };
            let Some(entry) = self.history.edge(&query, from_end)? else { break };
            let time = entry.stamp.unix_ms;
            if let Some(point) = self.point(entry) {
                return Ok(Some(point));
            }
            unix_ms = if from_end { unix_ms.start..time } else { time + 1..unix_ms.end };
        }
        Ok(None)
    }

    pub(crate) fn first(&self, unix_ms: Range<i64>) -> Result<Option<Point>, StoreError> {
        self.edge(unix_ms, false)
    }

    pub(crate) fn last(&self, unix_ms: Range<i64>) -> Result<Option<Point>, StoreError> {
        self.edge(unix_ms, true)
    }

    /// The reading nearest to this time, before or after it.
    fn nearest(&self, unix_ms: i64) -> Result<Option<Point>, StoreError> {
        let around = [self.last(0..unix_ms)?, self.first(unix_ms..i64::MAX)?];
        Ok(around.into_iter().flatten().min_by_key(|point| point.unix_ms.abs_diff(unix_ms)))
    }

    /// In mWh, between the readings nearest to the two ends. `None` if no reading lies within.
    pub(crate) fn used(&self, seconds: Range<i64>) -> Result<Option<i64>, StoreError> {
        let [start, end] = [seconds.start, seconds.end].map(|time| time.saturating_mul(1000));
        if self.first(start..end)?.is_none() {
            return Ok(None);
        }
        let Some((from, to)) = self.nearest(start)?.zip(self.nearest(end)?) else {
            return Ok(None);
        };
        let mut splits = MOST_SPLITS;
        self.between(&from, &to, &mut splits).map(Some)
    }

    /// Halves the span until each part has one meter and no roll-over.
    fn between(&self, from: &Point, to: &Point, splits: &mut u32) -> Result<i64, StoreError> {
        if from.meter == to.meter && from.value <= to.value {
            return Ok(to.value.saturating_sub(from.value));
        }
        let middle = from.unix_ms.midpoint(to.unix_ms).max(from.unix_ms + 1);
        let inner = match self.first(middle..to.unix_ms)? {
            None => self.last(from.unix_ms + 1..middle)?,
            found => found,
        };
        let Some(inner) = inner.filter(|_| *splits > 0) else { return Ok(0) };
        *splits -= 1;
        Ok(self.between(from, &inner, splits)?.saturating_add(self.between(&inner, to, splits)?))
    }
}

/// An amount in mWh times the transformer factor, without zeros after the point.
pub(crate) fn watt_hours(milli: i64, factor: Option<Decimal>) -> Option<Decimal> {
    let counted = Decimal::new(milli.into(), -3);
    let mut number = factor.map_or(Some(counted), |factor| counted.checked_mul(factor))?;
    while number.exponent < 0 && number.mantissa % 10 == 0 {
        number = Decimal::new(number.mantissa / 10, number.exponent + 1);
    }
    Some(number)
}
