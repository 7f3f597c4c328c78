//! The time of a message or a reading.

use meterhop_metering::{SampleTime, TimeOrigin};

/// When something happened.
#[doc(alias = "timestamp")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Milliseconds since 1970, by the device's clock.
    pub unix_ms: i64,
    /// False while `unix_ms` is a guess.
    pub is_timed: bool,
    /// Names the run of the monotonic clock.
    pub boot: i64,
    /// Milliseconds on the monotonic clock of that run.
    pub monotonic_ms: i64,
}

impl Stamp {
    /// From four columns in the order of the fields.
    pub(crate) fn from_row(row: &rusqlite::Row<'_>, first: usize) -> rusqlite::Result<Stamp> {
        Ok(Stamp {
            unix_ms: row.get(first)?,
            is_timed: row.get(first + 1)?,
            boot: row.get(first + 2)?,
            monotonic_ms: row.get(first + 3)?,
        })
    }
}

#[doc(hidden)]
impl From<SampleTime> for Stamp {
    fn from(SampleTime { unix_ms, origin, boot, monotonic_ms }: SampleTime) -> Stamp {
        Stamp { unix_ms, is_timed: origin.is_known(), boot, monotonic_ms }
    }
}

#[doc(hidden)]
impl From<Stamp> for SampleTime {
    fn from(Stamp { unix_ms, is_timed, boot, monotonic_ms }: Stamp) -> SampleTime {
        let origin = if is_timed { TimeOrigin::Unrecorded } else { TimeOrigin::Guess };
        SampleTime { unix_ms, origin, boot, monotonic_ms }
    }
}
