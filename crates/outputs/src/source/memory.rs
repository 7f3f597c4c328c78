//! What is remembered of a meter across restarts: who it is, its counters, and its energy.

use meterhop_obis::{Obis, Readout, Unit};
use meterhop_store::{History, StoreError};
use serde::{Deserialize, Serialize};

use super::identity::Identity;
use super::tally::{EnergySums, EnergyTally};
use crate::usage::{DIRECTIONS, Point, Series, thousandths};
use meterhop_metering::LocalCalendar;
use meterhop_metering::{CounterGuard, Rise};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Memory {
    /// The guard's time and the system's, when this was stored.
    guard_ms: i64,
    system_ms: i64,
    pub(super) identity: Identity,
    pub(super) guard: CounterGuard,
    pub(super) tally: EnergyTally,
    /// The last readings in a tally that was taken from the history.
    #[serde(skip)]
    counted_up_to: [Option<Point>; 2],
}

/// What the history tells of a device that has no memory yet.
pub(crate) struct Past {
    time: i64,
    sums: [Option<EnergySums>; 2],
    last: [Option<Point>; 2],
}

impl Past {
    pub(crate) fn read(
        history: &History,
        device: &str,
        time: i64,
        calendar: &LocalCalendar,
    ) -> Result<Past, StoreError> {
        let mut past = Past { time, sums: [None; 2], last: [None, None] };
        let day = calendar.day(time);
        for total in DIRECTIONS {
            let series = Series { history, device, total };
            let Some(last) = series.last(0..day.end * 1000)? else { continue };
            let today = series.used(day.clone())?.unwrap_or(0);
            let month = series.used(calendar.month(time).start..day.end)?.unwrap_or(0);
            past.sums[total as usize] = Some(EnergySums { today, month });
            past.last[total as usize] = Some(last);
        }
        Ok(past)
    }
}

fn is_own_energy(code: Obis, quantity: u8) -> bool {
    let [a, b, c, d, ..] = code.groups();
    matches!((a, b), (None | Some(1), None | Some(0 | 1))) && (c, d) == (Some(quantity), Some(8))
}

impl Memory {
    /// Gives the guard's time now too.
    pub(super) fn restore(stored: &str, system_ms: i64) -> serde_json::Result<(Memory, i64)> {
        let mut memory: Memory = serde_json::from_str(stored)?;
        memory.guard.resume();
        let now_ms =
            memory.guard_ms.saturating_add(system_ms.saturating_sub(memory.system_ms).max(0));
        Ok((memory, now_ms))
    }

    pub(super) fn store(&mut self, guard_ms: i64, system_ms: i64) -> Option<String> {
        self.guard_ms = guard_ms;
        self.system_ms = system_ms;
        serde_json::to_string(self).ok()
    }

    pub(super) fn begin_with(&mut self, past: Past) {
        let meter = past.last.iter().flatten().find_map(|point| point.meter.clone());
        if let Some(meter) = meter {
            self.identity.assume(meter);
        }
        self.tally = EnergyTally::starting_with(past.time, past.sums);
        self.counted_up_to = past.last;
    }

    /// Adds to the tally what the guard has come to believe. `whole` is the telegram, unless
    /// something in it is withheld.
    pub(super) fn count_energy(&mut self, whole: Option<&Readout>, time: i64) {
        const ABSOLUTE: u8 = 15;
        let mut take =
            |quantity| self.guard.take_rise(Unit::WATT_HOUR, |c| is_own_energy(c, quantity));
        let rises = match [take(1), take(2)] {
            [None, None] => [take(ABSOLUTE), None],
            rises => rises,
        };
        for (direction, rise) in DIRECTIONS.into_iter().zip(rises) {
            let Some(mut rise) = rise else { continue };
            let counted = &mut self.counted_up_to[direction as usize];
            if let Some(last) = counted {
                let total = whole.and_then(|readout| readout.energy(direction as u8 + 1));
                let Some(total) = total.and_then(thousandths) else { continue };
                let is_same_meter = last.meter.as_deref() == self.identity.current();
                if let (true, Some(amount @ 0..)) = (is_same_meter, total.checked_sub(last.value)) {
                    rise = Rise { amount, over_ms: time * 1000 - last.unix_ms };
                }
                *counted = None;
            }
            self.tally.add(direction, time, rise);
        }
    }
}
