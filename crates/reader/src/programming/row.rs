//! One period of a load profile, or one event of a logbook.

use meterhop_obis::Record;

use super::ProfileName;
use crate::MeterTime;
use crate::status::StatusWord;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProfileRow {
    pub name: ProfileName,
    /// The end of the period, or the time of the event.
    pub unix_seconds: i64,
    pub meter_time: MeterTime,
    /// `None` in a logbook.
    pub period_minutes: Option<u32>,
    /// Whether the period was cut short, as by a power failure.
    pub is_partial: bool,
    /// In hex, as the meter wrote it.
    pub status: String,
    pub records: Vec<Record>,
}

impl ProfileRow {
    /// What the bits of the status say.
    pub fn flags(&self) -> Vec<String> {
        StatusWord::of_profile(&self.status).map(|word| word.flags()).unwrap_or_default()
    }
}
