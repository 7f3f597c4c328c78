//! A source's problems, in words.

use std::time::Duration;

use meterhop_health::{Trouble, codes};
use meterhop_obis::MeterId;

use super::SourceMonitor;
use meterhop_metering::Plausibility;

fn for_people(id: &str) -> String {
    MeterId(id.into()).text()
}

impl SourceMonitor {
    /// Why its values are not current.
    pub(crate) fn outage(&self, now: Duration) -> Option<Trouble> {
        self.line.trouble(now).or_else(|| {
            let other = self.other_meter.as_ref()?.text();
            let own = self.memory.identity.current().map(for_people).unwrap_or_default();
            Some(Trouble::new(
                codes::OTHER_METER,
                format!("meter {other} answers in place of {own}, and its values go only to the history"),
                "if the meter was replaced, run `meterhop ctl clear pairing`; if heads were mixed up, put them back",
            ))
        })
    }

    fn suspicion(&self) -> Option<Trouble> {
        let mut suspects = self
            .withheld
            .iter()
            .filter(|each| each.plausibility == Plausibility::Suspect)
            .peekable();
        // Merging may copy the whole readout.
        suspects.peek()?;
        let records = &self.readout.as_ref()?.merged().records;
        let codes: Vec<String> = suspects
            .filter_map(|each| Some(records.iter().find(|r| r.obis == Some(each.code))?.code()))
            .collect();
        (!codes.is_empty()).then(|| {
            Trouble::new(
                codes::SUSPECT_COUNTER,
                format!("{} fell or rose too fast, and is withheld", codes.join(", ")),
                "compare it with the meter's display; a value that holds for ten minutes is believed",
            )
        })
    }

    pub(crate) fn trouble(&self, now: Duration) -> Option<Trouble> {
        self.outage(now).or_else(|| self.suspicion())
    }

    /// What is worth knowing, but loses nothing.
    pub(crate) fn hint(&self) -> Option<Trouble> {
        self.line.is_locked.then(|| {
            Trouble::new(
                codes::METER_LOCKED,
                "the meter seems locked: it sends whole kWh and no power",
                "ask your grid operator for its PIN, enter it on the meter, and set InF to on",
            )
        })
    }
}
