//! When calendar items are due.

use std::ops::Range;
use std::time::Duration;

use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use meterhop_protocol::imst::{CalendarItem, Event, Repetition};
use serde::{Deserialize, Serialize};

use crate::Now;
use crate::setting::RemoteSetting;

/// A clock correction up to this size is treated as time passing. A larger one is a jump, and the
/// events that it skips are not run.
const LARGEST_CORRECTION_MS: i64 = 60_000;

/// What both devices do while their calendar is empty: ask for the time at minute 5 of each hour.
const WHILE_EMPTY: [CalendarItem; 1] = [CalendarItem {
    event: Event::NETWORK_TIME,
    groups: 0,
    repetition: Repetition::Hour,
    step: 0,
    start: 300,
}];

/// The time of the item's nth repeat. It is computed from the start, so that an item on the 31st
/// returns to it after a short month.
pub(super) fn nth(item: &CalendarItem, n: i64) -> Option<i64> {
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

/// Why an event runs.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Trigger {
    /// The start, `ctl`, or continuous reading.
    Unscheduled,
    /// `skipped` earlier times of the item went by since the calendar was last looked at.
    Repeating {
        skipped: u64,
    },
    OneOff,
}

/// An event that is to run now.
#[derive(Clone, Copy)]
pub(crate) struct Firing {
    pub(crate) event: Event,
    pub(crate) groups: u16,
    pub(crate) trigger: Trigger,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct EventCalendar {
    pub(crate) items: RemoteSetting<Vec<CalendarItem>>,
    /// One-off items that have run. If the list has several equal items, this has one entry for
    /// each that has run.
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

impl EventCalendar {
    pub(crate) fn new(items: Vec<CalendarItem>) -> EventCalendar {
        EventCalendar {
            items: RemoteSetting::new(items),
            done: Vec::new(),
            checked_until: 0,
            skew_ms: None,
        }
    }

    pub(crate) fn restore(&mut self, saved: EventCalendar) {
        self.items.restore(saved.items, "calendar");
        self.done = saved.done;
        self.forget_removed();
    }

    /// Whether the item at `index` is a one-off that has run.
    fn is_spent(&self, index: usize) -> bool {
        let Some(item) = self.items.current.get(index) else { return false };
        let equal = |items: &[CalendarItem]| items.iter().filter(|other| *other == item).count();
        equal(&self.items.current[..index]) < equal(&self.done)
    }

    /// The index of a one-off that has run and that `new` may overwrite: an equal one or, if the
    /// list is full, the earliest. No other item moves, so the indices that a back end has noted
    /// stay valid.
    pub(crate) fn place_for(&self, new: &CalendarItem, is_full: bool) -> Option<usize> {
        let items = &self.items.current;
        let spent = || (0..items.len()).filter(|index| self.is_spent(*index));
        let earliest = || spent().min_by_key(|index| items[*index].start).filter(|_| is_full);
        spent().find(|index| items[*index] == *new).or_else(earliest)
    }

    /// Applies `change` to the list. `touched` is the range that it overwrites or deletes. A
    /// one-off that is written there will run, even if an equal one has run before.
    pub(crate) fn edit<T, E>(
        &mut self,
        touched: Range<usize>,
        change: impl FnOnce(&mut Vec<CalendarItem>) -> Result<T, E>,
    ) -> Result<T, E> {
        let done = self.spent_items(|index| !touched.contains(&index));
        let changed = change(&mut self.items.current)?;
        self.done = done;
        Ok(changed)
    }

    fn forget_removed(&mut self) {
        self.done = self.spent_items(|_| true);
    }

    fn spent_items(&self, wanted: impl Fn(usize) -> bool) -> Vec<CalendarItem> {
        let items = self.items.current.iter().enumerate();
        items
            .filter(|(index, _)| wanted(*index) && self.is_spent(*index))
            .map(|(_, i)| *i)
            .collect()
    }

    /// Whether the clock has jumped since the last check. The first check counts as a jump.
    pub(crate) fn has_jumped(&self, now: Now) -> bool {
        self.skew_ms.is_none_or(|skew| (skew - skew_ms(now)).abs() > LARGEST_CORRECTION_MS)
    }

    /// Each item that will run again, and when.
    fn coming(&self) -> impl Iterator<Item = (i64, CalendarItem)> {
        let items =
            if self.items.current.is_empty() { &WHILE_EMPTY } else { &self.items.current[..] };
        items.iter().enumerate().filter_map(|(index, item)| {
            let time = match item.repetition {
                Repetition::Once => (!self.is_spent(index)).then_some(item.start.into()),
                _ => nth(item, count_until(item, self.checked_until)),
            };
            Some((time?, *item))
        })
    }

    /// The items that have come due, each once, in the order of their times and then of the list.
    pub(crate) fn take_due(&mut self, now: Now) -> Vec<Firing> {
        if self.has_jumped(now) {
            self.checked_until = now.unix();
        }
        let mut due: Vec<(i64, CalendarItem)> =
            self.coming().filter(|(time, _)| *time <= now.unix()).collect();
        due.sort_by_key(|(time, _)| *time);
        let firings = due.iter().map(|(_, item)| self.firing(item, now)).collect();
        self.checked_until = self.checked_until.max(now.unix());
        self.skew_ms = Some(skew_ms(now));
        let items = due.into_iter().map(|(_, item)| item);
        self.done.extend(items.filter(|item| item.repetition == Repetition::Once));
        firings
    }

    fn firing(&self, item: &CalendarItem, now: Now) -> Firing {
        let trigger = if item.repetition == Repetition::Once {
            Trigger::OneOff
        } else {
            let times = count_until(item, now.unix()) - count_until(item, self.checked_until);
            Trigger::Repeating { skipped: u64::try_from(times - 1).unwrap_or(0) }
        };
        Firing { event: item.event, groups: item.groups, trigger }
    }

    /// The next event, and how far off it is.
    pub(crate) fn next(&self, now: Now) -> Option<(Event, Duration)> {
        let (time, item) = self.coming().min_by_key(|(time, _)| *time)?;
        Some((item.event, Duration::from_millis((time * 1000 - now.unix_ms).max(0) as u64)))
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

    /// When a repeating item next fires `event`, in Unix seconds.
    pub(crate) fn next_repeat(&self, event: Event) -> Option<i64> {
        let repeats =
            self.coming().filter(|(_, i)| i.event == event && i.repetition != Repetition::Once);
        repeats.map(|(time, _)| time).min()
    }

    /// Whether a repeating item fires `event` for these groups.
    pub(crate) fn repeats(&self, event: Event, groups: u16) -> bool {
        let mut items = self.items.current.iter();
        items.any(|i| (i.event, i.groups) == (event, groups) && i.repetition != Repetition::Once)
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
