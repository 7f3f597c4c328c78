//! What is remembered of a device's meter across restarts.

use serde::{Deserialize, Serialize};

use crate::calendar::LocalCalendar;
use crate::consumption::OpeningBalance;
use crate::guard::CounterGuard;
use crate::limits::thousandths;
use crate::pairing::PairedMeter;
use crate::succession::Succession;
use crate::totals::{Composition, totals_of};

/// The sums of format 2, in mWh. They were not worked out from the history.
#[derive(Clone, Debug, Deserialize)]
struct ReleasedTally {
    /// Any second of the day that they are for.
    time: i64,
    sums: [Option<ReleasedSums>; 2],
}

#[derive(Clone, Copy, Debug, Deserialize)]
struct ReleasedSums {
    today: i64,
    month: i64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Memory {
    /// The guard's time and the date, when this was stored.
    pub(crate) guard_ms: i64,
    #[serde(rename = "system_ms")]
    pub(crate) unix_ms: i64,
    #[serde(default)]
    pub(crate) pairing: PairedMeter,
    #[serde(rename = "identity")]
    pub(crate) succession: Succession,
    pub(crate) guard: CounterGuard,
    #[serde(default)]
    pub(crate) composition: Composition,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) opening: Option<OpeningBalance>,
    #[serde(skip_serializing)]
    tally: Option<ReleasedTally>,
}

impl Memory {
    pub(crate) fn restore(stored: &str, calendar: &LocalCalendar) -> serde_json::Result<Memory> {
        let mut memory: Memory = serde_json::from_str(stored)?;
        memory.guard.resume();
        if let Some(tally) = memory.tally.take() {
            memory.opening = memory.opening_from(&tally, calendar);
        }
        Ok(memory)
    }

    /// The released sums reach up to the values that the guard believed then.
    fn opening_from(
        &self,
        tally: &ReleasedTally,
        calendar: &LocalCalendar,
    ) -> Option<OpeningBalance> {
        let (registers, seen_ms) = self.guard.believed_energy()?;
        let day = calendar.day(tally.time);
        let unix_ms = self.unix_ms.saturating_sub(self.guard_ms.saturating_sub(seen_ms));
        Some(OpeningBalance {
            unix_ms: unix_ms.min(day.end * 1000 - 1).max(day.start * 1000),
            meter: self.succession.id().map(str::to_owned),
            energy: totals_of(&registers, &[]).0.energy_wh.map(|total| thousandths(total?)),
            sums: tally.sums.map(|sums| sums.map_or([0; 2], |sums| [sums.today, sums.month])),
        })
    }
}
