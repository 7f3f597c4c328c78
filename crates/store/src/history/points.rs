//! The history as consumption needs it.

use std::ops::Range;

use meterhop_metering::CounterPoint;
use rusqlite::params;

use crate::database::Database;

/// The last reading with energy before a time is looked for among so many.
const MOST_PASSED_OVER: usize = 10_000;

/// Readings of one time have no order but that of their values.
fn in_order(points: &mut Vec<CounterPoint>) -> impl Iterator<Item = CounterPoint> {
    points.sort_by(|one, other| (&one.meter, one.energy).cmp(&(&other.meter, other.energy)));
    points.drain(..)
}

impl Database {
    /// Shows `each` the device's believed energy in the order of the times, from the last reading
    /// before `unix_ms` on.
    pub(crate) fn counter_points(
        &self,
        device: &str,
        unix_ms: Range<i64>,
        each: &mut dyn FnMut(&CounterPoint),
    ) -> rusqlite::Result<()> {
        let mut start_ms = unix_ms.start;
        let before = format!("AND unix_ms < ?2 ORDER BY unix_ms DESC LIMIT {MOST_PASSED_OVER}");
        self.each_reading(&before, params![device, unix_ms.start], |_, reading| {
            let Some(point) = reading.to_counter_point() else { return true };
            start_ms = point.time.unix_ms;
            false
        })?;

        let mut of_one_time: Vec<CounterPoint> = Vec::new();
        let within = "AND unix_ms >= ?2 AND unix_ms < ?3 ORDER BY unix_ms";
        self.each_reading(within, params![device, start_ms, unix_ms.end], |_, reading| {
            if of_one_time.last().is_some_and(|last| last.time.unix_ms != reading.time.unix_ms) {
                in_order(&mut of_one_time).for_each(|point| each(&point));
            }
            of_one_time.extend(reading.to_counter_point());
            true
        })?;
        in_order(&mut of_one_time).for_each(|point| each(&point));
        Ok(())
    }
}
