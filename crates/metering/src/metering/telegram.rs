//! A meter's telegram becomes a sample, and perhaps the answer to a reading that is due.

use std::sync::Arc;
use std::time::Duration;

use meterhop_health::{Trouble, codes};
use meterhop_obis::{ReadFailure, Readout};

use super::Metering;
use crate::demand::DemandStep;
use crate::history::{KeptReading, Totals};
use crate::judge::Findings;
use crate::keeper::Event;
use crate::pairing::id_in;
use crate::registers::direction_of;
use crate::sample::{Sample, Sender};
use crate::time::SampleTime;
use crate::totals::totals_of;

/// A first telegram answers the reading that passed over it, if it is confirmed within this time.
const STILL_CURRENT: Duration = Duration::from_secs(30);

/// What a head has to do after a telegram or a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heard {
    pub asks_again: bool,
    /// The device's owner is to poll.
    pub calls_owner: bool,
}

impl Metering {
    /// A reading has come due. Ask the meter next.
    pub fn handle_due(&mut self) {
        self.demand.handle_due();
    }

    /// The meter is asked, for a due reading or for the local outputs alone.
    pub fn handle_request(&mut self) {
        self.demand.handle_request();
    }

    /// Whether a request to the meter is under way.
    pub fn is_asking(&self) -> bool {
        self.demand.is_asking()
    }

    pub fn handle_failure(&mut self, now: Duration, failure: ReadFailure) -> Heard {
        let step = self.demand.handle_failure(failure);
        let asks_again = matches!(step, DemandStep::AskAgain);
        if let DemandStep::Answer(answer) = step {
            self.keeper.push(Event::Answer(answer));
        }
        self.heard(now, asks_again)
    }

    /// Takes every good telegram, and gives it back with the suspect values marked.
    pub fn handle_telegram(&mut self, now: Duration, readout: Readout) -> (Arc<Readout>, Heard) {
        let revision = self.revision;
        let was_out = self.line.is_troubled(now);
        self.hear(now);
        let guard_ms = self.guard_ms(now);
        let (sample, findings) = self.judge(now, readout, Some(guard_ms));
        let readout = Arc::clone(&sample.readout);
        self.has_asked_again = findings.wavers && !self.has_asked_again;
        let is_passed_over = self.pass_on(sample, findings);
        if self.revision != revision {
            self.log_change(now, was_out);
        }
        (readout, self.heard(now, self.has_asked_again || is_passed_over))
    }

    /// Takes the answer to a due reading from a caller that has guarded the counters itself.
    pub fn handle_answer(&mut self, now: Duration, answer: Result<&Readout, ReadFailure>) {
        let answer = answer.map(|readout| self.judge(now, readout.clone(), None).0);
        self.keeper.push(Event::Answer(answer));
    }

    /// What the history keeps of a reading that brings its own time. Nothing here depends on the
    /// order of such readings; [`crate::review`] judges their values where they are stored.
    pub fn timed_reading(&self, time: SampleTime, readout: &Readout) -> KeptReading {
        let id = id_in(readout);
        let is_own = self.paired_meter().zip(id).is_none_or(|(paired, id)| paired == *id);
        let sample = Sample {
            readout: Arc::new(readout.clone()),
            sender: if is_own { Sender::OwnMeter } else { Sender::OtherMeter },
            meter: id.map(|id| id.to_string().into()),
            time,
            totals: if is_own { totals_of(readout, &[]).0 } else { Totals::default() },
            doubted: Vec::new(),
            series: 0,
        };
        sample.to_kept(&readout.records)
    }

    fn heard(&mut self, now: Duration, asks_again: bool) -> Heard {
        let calls_owner = !self.has_called && self.has_news(now);
        self.has_called |= calls_owner;
        Heard { asks_again, calls_owner }
    }

    fn judge(
        &mut self,
        now: Duration,
        readout: Readout,
        guard_ms: Option<i64>,
    ) -> (Sample, Findings) {
        let withheld = self.judge.withheld.clone();
        let had_suspects = self.judge.suspects().next().is_some();
        let heard_other_meter = self.judge.hears_other_meter();
        let (sample, findings) =
            self.judge.judge(readout, self.clock.at(now), guard_ms, &self.settings);

        let is_revised = findings.has_replaced_meter
            || findings.has_changed_pairing
            || withheld != self.judge.withheld
            || heard_other_meter != self.judge.hears_other_meter();
        self.revision += u64::from(is_revised);
        self.storing.is_urgent |= findings.has_changed_pairing;
        if sample.sender == Sender::OwnMeter {
            self.readout = Some(Arc::clone(&sample.readout));
            self.edition += 1;
            let has_suspects = self.judge.suspects().next().is_some();
            let is_settled = guard_ms.is_some() && (has_suspects || !findings.wavers);
            self.storing.note_telegram(
                is_settled,
                findings.has_replaced_meter || had_suspects != has_suspects,
            );
        }
        (sample, findings)
    }

    /// Says whether a due reading has passed over the sample.
    fn pass_on(&mut self, sample: Sample, findings: Findings) -> bool {
        let mut milestones = Vec::new();
        let confirmed = self.find_milestones(&sample, &findings, &mut milestones);
        for retraction in findings.retractions {
            tracing::warn!(
                "{} is back where it was; its readings in between are marked suspect",
                retraction.code
            );
            self.keeper.push(Event::Retraction(retraction));
        }
        let is_recent = |first: &Sample| sample.heard_at() <= first.heard_at() + STILL_CURRENT;
        let earlier = confirmed.filter(|first| self.demand.has_passed_over() && is_recent(first));
        let step = self.demand.handle_telegram(earlier.unwrap_or(sample), findings.wavers);
        let is_passed_over = matches!(step, DemandStep::AskAgain);

        // An answer goes ahead of the same sample as a milestone, which is then not needed.
        let answer = if let DemandStep::Answer(Ok(answer)) = step { Some(answer) } else { None };
        let answer = answer.map(|answer| (answer.heard_at(), Event::Answer(Ok(answer))));
        let milestones =
            milestones.into_iter().map(|each| (each.heard_at(), Event::Milestone(each)));
        let mut events: Vec<(Duration, Event)> = answer.into_iter().chain(milestones).collect();
        events.sort_by_key(|(heard_at, _)| *heard_at);
        events.into_iter().for_each(|(_, event)| self.keeper.push(event));
        is_passed_over
    }

    /// Returns the earlier sample whose first values this one confirms.
    fn find_milestones(
        &mut self,
        sample: &Sample,
        findings: &Findings,
        found: &mut Vec<Sample>,
    ) -> Option<Sample> {
        if findings.has_replaced_meter {
            self.first = None;
            self.milestones.end_series(sample.heard_at(), found);
        }
        for direction in findings.retractions.iter().filter_map(|each| direction_of(each.code)) {
            self.milestones.latest[direction] = None;
        }
        if sample.sender != Sender::OwnMeter || sample.readout.counters().next().is_none() {
            return None;
        }
        // An unusual rise after the first value confirms it too, and is in doubt itself.
        let is_contradicted = sample.readout.has_suspects() || !findings.retractions.is_empty();
        let confirmed = self.first.take().filter(|_| !is_contradicted);
        if let Some(first) = &confirmed {
            let first = Sample { time: self.clock.at(first.heard_at()), ..first.clone() };
            self.milestones.note(&first, false, &self.calendar, found);
        }
        if findings.wavers && sample.doubted.is_empty() {
            self.first = Some(sample.clone());
        }
        if !findings.has_first_total {
            self.milestones.note(sample, findings.has_broken_series, &self.calendar, found);
        }
        confirmed
    }

    fn log_change(&mut self, now: Duration, was_out: bool) {
        let trouble = self.trouble(now);
        let earlier = std::mem::replace(&mut self.logged, trouble.clone());
        if was_out || earlier.is_some() && earlier != trouble {
            self.recovered_at = Some(now);
        }
        if was_out {
            tracing::info!("the meter is read again");
        }
        // The pairing logs its own.
        let is_new = |trouble: &Trouble| {
            earlier.as_ref() != Some(trouble) && trouble.code != codes::OTHER_METER
        };
        if let Some(trouble) = trouble.filter(is_new) {
            tracing::warn!("{trouble}");
        }
    }
}
