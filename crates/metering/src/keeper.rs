//! Samples on their way into the history, and the sums that follow the history.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use meterhop_obis::{ReadFailure, Readout, Record};

use crate::consumption::{CounterPoint, Tally};
use crate::history::{KeptReading, Retraction};
use crate::sample::{Sample, Sender};
use crate::time::{DeviceTime, SampleTime};
use crate::totals::totals_of;

/// They come a few a minute at most, so this is many minutes in which nothing takes them.
const MOST_WAITING: usize = 256;
/// Lists with registers are further apart than this, so two closer times belong to the same list.
const SAME_LIST: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(crate) enum Event {
    /// To a reading that is due.
    Answer(Result<Sample, ReadFailure>),
    Milestone(Sample),
    Retraction(Retraction),
}

/// What the device's owner has to store and to pass on, in this order.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The sums are to be worked out anew once it is stored.
    pub retraction: Option<Retraction>,
    pub readings: Vec<(SampleTime, KeptReading)>,
    /// For the profile.
    pub answer: Option<Result<Sample, ReadFailure>>,
    /// How many milestones and retractions were dropped, as nothing took them.
    pub dropped: u64,
}

#[derive(Clone, Debug, Default)]
struct Count {
    /// Of the history's readings. `None` until it has been worked out from them.
    tally: Option<Tally>,
    /// For import and export, the series of the last of them.
    series: [u32; 2],
}

impl Count {
    /// Says whether the sample begins a series. `only` leaves the other direction out.
    fn add(&mut self, sample: &Sample, clock: &DeviceTime, only: Option<usize>) -> bool {
        let time = clock.at(sample.heard_at());
        let Some(mut point) = CounterPoint::new(time, sample.meter.clone(), &sample.totals) else {
            return false;
        };
        for (direction, energy) in point.energy.iter_mut().enumerate() {
            energy.take_if(|_| only.is_some_and(|only| only != direction));
            if energy.is_some() {
                point.begins_series |= self.series[direction] != sample.series;
                self.series[direction] = sample.series;
            }
        }
        if let Some(tally) = &mut self.tally {
            tally.push(&point);
        }
        point.begins_series
    }
}

#[derive(Debug, Default)]
pub(crate) struct Keeper {
    waiting: VecDeque<Event>,
    dropped: u64,
    count: Count,
    /// The history has no believed total that was heard after this, and lacks none that it needs.
    kept_until: Option<Duration>,
    /// When the registers that were last kept had arrived.
    registers_at: Option<Duration>,
}

impl Keeper {
    pub(crate) fn push(&mut self, event: Event) {
        // An answer comes only when the node asks for one, which bounds those.
        if self.waiting.len() < MOST_WAITING || matches!(event, Event::Answer(_)) {
            self.waiting.push_back(event);
        } else {
            self.dropped += 1;
        }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(crate) fn has_tally(&self) -> bool {
        self.count.tally.is_some()
    }

    pub(crate) fn set_tally(&mut self, tally: Option<Tally>) {
        self.count.tally = tally;
    }

    /// The history's tally, carried on over what waits and up to the `latest` samples.
    pub(crate) fn tally_up_to(
        &self,
        latest: &[Option<Sample>; 2],
        clock: &DeviceTime,
    ) -> Option<Tally> {
        let mut count = self.count.clone();
        for event in &self.waiting {
            if let Event::Answer(Ok(sample)) | Event::Milestone(sample) = event {
                count.add(sample, clock, None);
            }
        }
        for (direction, sample) in latest.iter().enumerate() {
            sample.iter().for_each(|sample| _ = count.add(sample, clock, Some(direction)));
        }
        count.tally
    }

    /// See [`crate::Metering::poll`].
    pub(crate) fn poll(
        &mut self,
        clock: &DeviceTime,
        wanted: impl FnOnce(&Readout) -> Option<Vec<Record>>,
    ) -> Option<Outcome> {
        let event = self.waiting.pop_front()?;
        let mut outcome =
            Outcome { dropped: std::mem::take(&mut self.dropped), ..Outcome::default() };
        match event {
            Event::Retraction(retraction) => outcome.retraction = Some(retraction),
            Event::Milestone(sample) if self.kept_until >= Some(sample.heard_at()) => {}
            Event::Milestone(sample) => {
                outcome.readings.push(self.keep(&sample, &sample.registers(), clock))
            }
            Event::Answer(mut answer) => {
                if let Ok(sample) = &mut answer {
                    sample.time = clock.at(sample.heard_at());
                    if let Some(chosen) = wanted(&sample.readout) {
                        outcome.readings.extend(self.keep_earlier_list(sample, clock));
                        outcome.readings.push(self.keep(
                            sample,
                            &sample.records_to_keep(chosen),
                            clock,
                        ));
                    }
                }
                outcome.answer = Some(answer);
            }
        }
        Some(outcome)
    }

    fn keep(
        &mut self,
        sample: &Sample,
        records: &[Record],
        clock: &DeviceTime,
    ) -> (SampleTime, KeptReading) {
        let heard_at = sample.heard_at();
        let mut reading = sample.to_kept(records);
        reading.totals.begins_series = self.count.add(sample, clock, None);
        if sample.totals.believed()[..2].iter().any(Option::is_some) {
            self.kept_until = self.kept_until.max(Some(heard_at));
        }
        if sample.sender == Sender::OwnMeter && sample.readout.earlier().is_none() {
            self.registers_at = Some(heard_at);
        }
        (clock.at(heard_at), reading)
    }

    /// For a meter that sends its registers once an hour, between lists of power alone: those that
    /// the sample holds from such a list, under that list's time, once.
    fn keep_earlier_list(
        &mut self,
        sample: &Sample,
        clock: &DeviceTime,
    ) -> Option<(SampleTime, KeptReading)> {
        let earlier = sample.readout.earlier().filter(|_| sample.sender == Sender::OwnMeter)?;
        let heard_at = sample.heard_at().saturating_sub(earlier.age);
        if self.registers_at.is_some_and(|time| heard_at < time + SAME_LIST) {
            return None;
        }
        let list = Sample {
            time: clock.at(heard_at),
            totals: totals_of(&earlier.readout, &sample.doubted).0,
            readout: Arc::new(earlier.readout),
            ..sample.clone()
        };
        let kept = self.keep(&list, &list.readout.records, clock);
        // Its age is not exact, and no later list has come.
        self.kept_until = self.kept_until.max(Some(sample.heard_at()));
        Some(kept)
    }
}
