//! When calendar items are due.

use std::time::Duration;

use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use meterhop_protocol::imst::{CalendarItem, Event, Repetition};
use serde::{Deserialize, Serialize};

use crate::Now;
use crate::setting::Setting;

/// A correction up to this size is time passing. A larger one is a jump, and nothing that lies
/// within it is made up for.
const LARGEST_CORRECTION_MS: i64 = 60_000;

/// What both devices do while their calendar is empty: ask for the time at minute 5 of each hour.
const WHILE_EMPTY: [CalendarItem; 1] = [CalendarItem {
    event: Event::NETWORK_TIME,
    groups: 0,
    repetition: Repetition::Hour,
    step: 0,
    start: 300,
}];

/// Counted from the start each time, so that the 31st is back after a short month.
fn nth(item: &CalendarItem, n: i64) -> Option<i64> {
    let units = n * (i64::from(item.step) + 1);
    if let Some(seconds) = item.repetition.seconds() {
        return Some(i64::from(item.start) + units * i64::from(seconds));
    }
    let start = Offset::UTC.to_datetime(Timestamp::from_second(item.start.into()).ok()?);
    let time = start.checked_add(i16::try_from(units).ok()?.months()).ok()?;
    Offset::UTC.to_timestamp(time).ok().map(Timestamp::as_second)
}

/// How often a repeating item has been due up to and including `time`.
fn count_until(item: &CalendarItem, time: i64) -> i64 {
    const LONGEST_MONTH: u32 = 31 * 86400;
    let period =
        i64::from(item.repetition.seconds().unwrap_or(LONGEST_MONTH)) * (i64::from(item.step) + 1);
    let mut count = (time - i64::from(item.start)).max(0) / period;
    while nth(item, count).is_some_and(|due| due <= time) {
        count += 1;
    }
    count
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Calendar {
    pub(crate) items: Setting<Vec<CalendarItem>>,
    /// One-off items that have run.
    done: Vec<CalendarItem>,
    #[serde(skip)]
    checked_until: i64,
    /// The clock less the monotonic time, at the last check.
    #[serde(skip)]
    skew_ms: Option<i64>,
}

fn skew_ms(now: Now) -> i64 {
    now.unix_ms - now.monotonic.as_millis() as i64
}

impl Calendar {
    pub(crate) fn new(items: Vec<CalendarItem>) -> Calendar {
        Calendar { items: Setting::new(items), done: Vec::new(), checked_until: 0, skew_ms: None }
    }

    pub(crate) fn restore(&mut self, saved: Calendar) {
        self.items.restore(saved.items, "calendar");
        self.done = saved.done;
    }

    /// Lets the one-off items among `written` run, even if equal ones have.
    pub(crate) fn rearm(&mut self, written: &[CalendarItem]) {
        self.done.retain(|item| !written.contains(item) && self.items.current.contains(item));
    }

    /// Whether the clock has jumped since the last check. The first check counts as a jump.
    pub(crate) fn has_jumped(&self, now: Now) -> bool {
        self.skew_ms.is_none_or(|skew| (skew - skew_ms(now)).abs() > LARGEST_CORRECTION_MS)
    }

    fn effective_items(&self) -> &[CalendarItem] {
        if self.items.current.is_empty() { &WHILE_EMPTY } else { &self.items.current }
    }

    fn due_at(&self, item: &CalendarItem) -> Option<i64> {
        match item.repetition {
            Repetition::Once => (!self.done.contains(item)).then_some(item.start.into()),
            _ => nth(item, count_until(item, self.checked_until)),
        }
    }

    /// The items that have come due, each once, in the order of their times and then of the list.
    pub(crate) fn take_due(&mut self, now: Now) -> Vec<CalendarItem> {
        if self.has_jumped(now) {
            self.checked_until = now.unix();
        }
        let items =
            self.effective_items().iter().filter_map(|item| Some((self.due_at(item)?, *item)));
        let mut due: Vec<(i64, CalendarItem)> =
            items.filter(|(time, _)| *time <= now.unix()).collect();
        due.sort_by_key(|(time, _)| *time);
        self.checked_until = self.checked_until.max(now.unix());
        self.skew_ms = Some(skew_ms(now));
        let due: Vec<CalendarItem> = due.into_iter().map(|(_, item)| item).collect();
        self.done.extend(due.iter().filter(|item| item.repetition == Repetition::Once));
        due
    }

    /// The next event, and how far off it is.
    pub(crate) fn next(&self, now: Now) -> Option<(Event, Duration)> {
        let items =
            self.effective_items().iter().filter_map(|item| Some((self.due_at(item)?, item.event)));
        let (time, event) = items.min_by_key(|(time, _)| *time)?;
        Some((event, Duration::from_millis((time * 1000 - now.unix_ms).max(0) as u64)))
    }

    pub(crate) fn deadline(&self, now: Now) -> Option<Duration> {
        let wait = if self.has_jumped(now) { Duration::ZERO } else { self.next(now)?.1 };
        Some(now.monotonic + wait)
    }

    /// The repeating item among those `wanted` that was due last, and when.
    pub(crate) fn latest(
        &self,
        now: Now,
        wanted: impl Fn(Event) -> bool,
    ) -> Option<(i64, CalendarItem)> {
        let items = self
            .items
            .current
            .iter()
            .filter(|i| i.repetition != Repetition::Once && wanted(i.event));
        let last_time = |item: &CalendarItem| match count_until(item, now.unix()) {
            0 => None,
            count => Some((nth(item, count - 1)?, *item)),
        };
        items.filter_map(last_time).max_by_key(|(time, _)| *time)
    }

    /// How often a day, on average, the configured calendar fires `event`.
    pub(crate) fn per_day(&self, event: Event) -> f64 {
        let items = self
            .items
            .current
            .iter()
            .filter(|i| i.event == event && i.repetition != Repetition::Once);
        let period = |i: &CalendarItem| {
            f64::from(i.repetition.seconds().unwrap_or(30 * 86400)) * (f64::from(i.step) + 1.0)
        };
        items.map(|item| 86400.0 / period(item)).sum()
    }
}
