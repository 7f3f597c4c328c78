//! What is known about a device's source right now.

use std::sync::Arc;
use std::time::{Duration, Instant};

use meterhop_obis::Reading;

/// A pushing meter that has been quiet for this long no longer counts as read.
const PUSH_SILENCE: Duration = Duration::from_secs(90);

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Live {
    pub source: String,
    /// What is wrong with the port.
    pub trouble: Option<String>,
    /// Why the last attempt to read failed.
    pub failure: Option<String>,
    pub detected: Option<String>,
    pub reading: Option<Arc<Reading>>,
    pub heard_at: Option<Instant>,
    /// Whether telegrams keep coming unasked.
    pub is_pushing: bool,
    pub is_locked: bool,
    pub telegrams: u64,
    pub dropped: u64,
}

impl Live {
    pub fn new(source: String) -> Live {
        Live { source, ..Live::default() }
    }

    pub(crate) fn problem(&self) -> Option<&str> {
        let is_silent =
            self.is_pushing && self.heard_at.is_some_and(|time| time.elapsed() > PUSH_SILENCE);
        self.trouble
            .as_deref()
            .or(self.failure.as_deref())
            .or(is_silent.then_some("the meter has fallen silent"))
    }
}
