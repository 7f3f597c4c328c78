//! The energy of today and of this month.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ledger::Ledger;
use super::period::Consumption;
use super::point::CounterPoint;
use crate::calendar::LocalCalendar;
use crate::time::{SampleTime, TimeOrigin};

const DAY: usize = 0;
const MONTH: usize = 1;

/// Of one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sums {
    pub today: Consumption,
    pub month: Consumption,
}

/// Sums that the history may be too thin to give again, such as those of an earlier release.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OpeningBalance {
    pub(crate) unix_ms: i64,
    pub(crate) meter: Option<String>,
    /// Import and export at that time, in mWh.
    pub(crate) energy: [Option<i64>; 2],
    /// For each of them, today's and the month's.
    pub(crate) sums: [[i64; 2]; 2],
}

#[derive(Clone, Debug)]
pub struct Tally {
    calendar: LocalCalendar,
    day: Range<i64>,
    month: Range<i64>,
    ledgers: [Ledger<2>; 2],
    /// It waits for its place among the readings.
    opening: Option<OpeningBalance>,
    last: Option<CounterPoint>,
}

impl Tally {
    /// For the day and the month of `now_ms`.
    pub fn new(
        calendar: LocalCalendar,
        now_ms: i64,
        max_power_kw: u32,
        opening: Option<OpeningBalance>,
    ) -> Tally {
        let now = now_ms.div_euclid(1000);
        let (day, month) = (calendar.day(now), calendar.month(now));
        let ledgers = [0, 1].map(|direction| Ledger::new(direction, [&day, &month], max_power_kw));
        let opening = opening.filter(|opening| opening.unix_ms.div_euclid(1000) >= month.start);
        Tally { calendar, day, month, ledgers, opening, last: None }
    }

    /// It needs the readings from this time on, and the last one before.
    pub fn start_ms(&self) -> i64 {
        self.month.start.saturating_mul(1000)
    }

    /// Today, in Unix seconds.
    pub(crate) fn day(&self) -> &Range<i64> {
        &self.day
    }

    pub(crate) fn last(&self) -> Option<&CounterPoint> {
        self.last.as_ref()
    }

    /// Takes the readings in the order of their times.
    pub fn push(&mut self, point: &CounterPoint) {
        self.advance_to(point.time.unix_ms);
        self.ledgers.iter_mut().for_each(|ledger| ledger.push(point));
        self.last = Some(point.clone());
    }

    /// It never goes back; a clock that does needs a new tally.
    pub(crate) fn advance_to(&mut self, unix_ms: i64) {
        if let Some(opening) = self.opening.take_if(|opening| opening.unix_ms <= unix_ms) {
            self.open_with(opening);
        }
        let time = unix_ms.div_euclid(1000);
        if time >= self.day.end {
            self.day = self.calendar.day(time);
            self.ledgers.iter_mut().for_each(|ledger| ledger.replace(DAY, &self.day));
        }
        if time >= self.month.end {
            self.month = self.calendar.month(time);
            self.ledgers.iter_mut().for_each(|ledger| ledger.replace(MONTH, &self.month));
        }
    }

    fn open_with(&mut self, OpeningBalance { unix_ms, meter, energy, sums }: OpeningBalance) {
        self.push(&CounterPoint {
            time: SampleTime::foreign(unix_ms, TimeOrigin::Unrecorded),
            meter: meter.map(Into::into),
            energy,
            begins_series: false,
            is_coarse: false,
        });
        for (direction, ledger) in self.ledgers.iter_mut().enumerate() {
            if energy[direction].is_some() {
                ledger.take_over(unix_ms, sums[direction]);
            }
        }
    }

    /// Import and export, for a meter that has them.
    pub fn sums(&mut self, now_ms: i64) -> [Option<Sums>; 2] {
        self.advance_to(now_ms);
        self.ledgers.each_ref().map(|ledger| {
            let [today, month] = ledger.consumption(now_ms)?;
            Some(Sums { today, month })
        })
    }
}
