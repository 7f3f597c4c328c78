//! An electricity meter's import and export: its own totals, or else the sums of its tariffs.

use meterhop_obis::{Decimal, Obis, Readout, Record, Unit};
use serde::{Deserialize, Serialize};

use crate::history::{Quality, Totals};
use crate::registers::ABSOLUTE;

/// A Linky has this many.
const MOST_TARIFFS: u8 = 10;
/// A tariff that has been missing for longer is no longer waited for.
const TARIFF_PATIENCE_MS: i64 = 3600 * 1000;

/// The registers whose sum is one direction's total.
fn parts(readout: &Readout, direction: usize) -> impl Iterator<Item = (u8, &Record)> {
    let of = move |c: u8| {
        let total = readout.find(c, 8, 0).map(|record| (0, record));
        let tariffs = (1..=MOST_TARIFFS).filter(move |_| total.is_none());
        total.into_iter().chain(tariffs.filter_map(move |e| Some((e, readout.find(c, 8, e)?))))
    };
    let own = direction as u8 + 1;
    let is_absolute = direction == 0 && of(1).next().is_none() && of(2).next().is_none();
    of(if is_absolute { ABSOLUTE } else { own })
}

/// In Wh, with a bit for each tariff in it, and whether one of them is among `doubted`.
fn total(readout: &Readout, direction: usize, doubted: &[Obis]) -> Option<(Decimal, u16, bool)> {
    let mut total = None;
    for (tariff, record) in parts(readout, direction) {
        let wh = record.value_in(Unit::WATT_HOUR)?;
        let is_doubted =
            readout.is_suspect(record) || record.obis.is_some_and(|code| doubted.contains(&code));
        total = Some(match total {
            None => (wh, 1 << tariff, is_doubted),
            Some((sum, tariffs, was_doubted)) => {
                (wh.checked_add(sum)?, tariffs | 1 << tariff, was_doubted || is_doubted)
            }
        });
    }
    total
}

/// The totals of one telegram, and for each direction a bit for each tariff in it. Bit 0 stands
/// for the meter's own total.
pub(crate) fn totals_of(readout: &Readout, doubted: &[Obis]) -> (Totals, [u16; 2]) {
    let found = [0, 1].map(|direction| total(readout, direction, doubted));
    let totals = Totals {
        energy_wh: found.map(|total| Some(total?.0)),
        energy_quality: found.map(|total| Quality::suspect_if(total.is_some_and(|total| total.2))),
        power_w: readout.power(0),
        begins_series: false,
    };
    (totals, found.map(|total| total.map_or(0, |total| total.1)))
}

/// Which tariffs make up a meter's totals, so that one missing from a telegram is no fall.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Composition {
    tariffs: [u16; 2],
    /// When all of them last came together.
    whole_ms: [i64; 2],
}

impl Composition {
    /// Takes away a total that lacks a tariff. Says whether one is made of other tariffs from now
    /// on, and so does not go on from the last.
    pub(crate) fn complete(&mut self, now_ms: i64, totals: &mut Totals, tariffs: [u16; 2]) -> bool {
        let mut has_changed = false;
        for (direction, found) in tariffs.into_iter().enumerate().filter(|(_, found)| *found != 0) {
            let known = self.tariffs[direction];
            let is_recent = now_ms.saturating_sub(self.whole_ms[direction]) < TARIFF_PATIENCE_MS;
            // Tariffs in place of the meter's own total may be only some of them.
            let is_partial = found != known && (found & !known == 0 || known == 1);
            if is_partial && is_recent {
                totals.energy_wh[direction] = None;
                continue;
            }
            has_changed |= known != 0 && known != found;
            self.tariffs[direction] = found;
            self.whole_ms[direction] = now_ms;
        }
        has_changed
    }
}
