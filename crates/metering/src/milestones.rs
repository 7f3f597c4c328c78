//! The samples that the history needs although no reading is due, so that consumption can be
//! worked out from it: the first of each day, and those on both sides of a break.

use std::time::Duration;

use crate::calendar::LocalCalendar;
use crate::consumption::NEAR_MS;
use crate::sample::Sample;

/// Meters that keep changing places must not wear the card out.
const SHORTEST_BREAK_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(crate) struct Milestones {
    /// For import and export, the latest sample whose total is believed.
    pub(crate) latest: [Option<Sample>; 2],
    /// When the day of the last milestone ends, in Unix seconds. `None` asks for one at once.
    pub(crate) day_end: Option<i64>,
    series: u32,
    break_at: Option<Duration>,
}

impl Milestones {
    fn may_break(&self, now: Duration) -> bool {
        self.break_at.is_none_or(|time| now >= time + SHORTEST_BREAK_INTERVAL)
    }

    /// Ends the series, and adds its last samples to `found`.
    pub(crate) fn end_series(&mut self, now: Duration, found: &mut Vec<Sample>) {
        let last = std::mem::take(&mut self.latest);
        if self.may_break(now) {
            found.extend(last.into_iter().flatten());
        }
    }

    /// Takes each sample of the device's own meter, and adds to `found` what is to be kept.
    pub(crate) fn note(
        &mut self,
        sample: &Sample,
        is_break: bool,
        calendar: &LocalCalendar,
        found: &mut Vec<Sample>,
    ) {
        let [import, export, _] = sample.totals.believed();
        if import.is_none() && export.is_none() {
            return;
        }
        let now = sample.heard_at();
        let unix = sample.time.unix_ms.div_euclid(1000);
        let is_break = (is_break || sample.series != self.series) && self.may_break(now);
        if is_break || self.day_end.is_none_or(|end| unix >= end) {
            let is_far = |last: &Sample| now > last.heard_at() + Duration::from_millis(NEAR_MS);
            found.extend(
                self.latest.iter().flatten().filter(|last| is_break || is_far(last)).cloned(),
            );
            found.push(sample.clone());
            self.day_end = Some(calendar.day(unix).end);
            self.series = sample.series;
            self.break_at = if is_break { Some(now) } else { self.break_at };
        }
        for (latest, total) in self.latest.iter_mut().zip([import, export]) {
            if total.is_some() {
                *latest = Some(sample.clone());
            }
        }
    }
}
