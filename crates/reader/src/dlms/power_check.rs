//! Holds the watts that a convention assumes against the list's own volts and amperes. Some
//! Swedish Kamstrups count tenths, and nothing else in their list shows it.

use meterhop_obis::Readout;

use crate::power_limit::{excess_digits, is_active, withhold};

/// A load that switches between two measurements makes one list look wrong, and a poor power
/// factor makes some look right. So the lists before have a say, up to these numbers.
const MOST_CREDIT: i8 = 3;
const MOST_DOUBT: i8 = 30;

#[derive(Default)]
pub(super) struct PowerCheck {
    /// The lists that ruled their power out, less those that did not.
    doubt: i8,
}

impl PowerCheck {
    /// Withholds each active power in doubt whose scale `is_assumed`, by record.
    /// `has_all_phases` says that the list leaves out no current that the meter measures.
    pub(super) fn review(
        &mut self,
        readout: &mut Readout,
        is_assumed: &[bool],
        has_all_phases: bool,
    ) {
        if !is_assumed.contains(&true) {
            return;
        }
        match excess_digits(readout, if has_all_phases { 1 } else { 3 }) {
            Some(0) => self.doubt = (self.doubt - 1).max(-MOST_CREDIT),
            Some(_) => self.doubt = (self.doubt + 1).min(MOST_DOUBT),
            None => {}
        }
        for (record, is_assumed) in readout.records.iter_mut().zip(is_assumed) {
            if self.doubt > 0 && *is_assumed && is_active(record, 7) {
                withhold(record);
            }
        }
    }
}
