//! The counts of a session. `read`, `--align` and `test` all take theirs from here.

use meterhop_reader::{Diagnosis, Fault, MeterEvent};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub good: u64,
    /// Telegrams that were dropped.
    pub bad: u64,
    /// Requests that gave no readout, since the meter first answered one.
    pub missed: u64,
    /// The most telling reason for a dropped telegram.
    pub fault: Option<Fault>,
    /// The most telling reason for a failed attempt.
    pub diagnosis: Option<Diagnosis>,
}

impl Tally {
    pub fn count(&mut self, event: &MeterEvent) {
        match event {
            MeterEvent::Readout(_) => self.good += 1,
            MeterEvent::Dropped(fault) => {
                // The end of nearly every capture is cut, which says least about the rest.
                let weight = |fault: Fault| (fault.trouble().is_some(), fault != Fault::Cut);
                self.fault =
                    self.fault.filter(|last| weight(*last) > weight(*fault)).or(Some(*fault));
                self.bad += 1;
            }
            // A search also asks meters that need no request, or a wake-up first.
            MeterEvent::Missed(diagnosis)
                if diagnosis.is_identified() || self.good + self.missed > 0 =>
            {
                self.missed += 1;
                self.consider(*diagnosis);
            }
            MeterEvent::Failed(failure) => self.consider(failure.diagnosis),
            _ => {}
        }
    }

    pub fn consider(&mut self, diagnosis: Diagnosis) {
        self.diagnosis =
            self.diagnosis.filter(|best| best.symptom > diagnosis.symptom).or(Some(diagnosis));
    }

    /// Like `2 dropped, the last because it failed its checksum`.
    pub fn dropped(&self) -> Option<String> {
        self.fault.map(|fault| format!("{} dropped, the last because {fault}", self.bad))
    }
}
