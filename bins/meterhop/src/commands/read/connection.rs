//! A connection to a meter, a capture or a trace, with the remarks that a person wants to see.

use std::time::Duration;

use anyhow::{Error, Result, anyhow};
use meterhop_bench::{Observation, Provenance, Reading, ReadingEvent, Tally};
use meterhop_obis::Readout;
use meterhop_outputs::visible;
use meterhop_port::Source;
use meterhop_port::trace::{TraceEvent, TraceItem};
use meterhop_reader::programming::{Errand, ProgrammingEvent};
use meterhop_reader::{Detection, Diagnosis, MeterEvent, Settings, Symptom};
use tokio::time::Instant;

use super::advice::{explain_capture, explain_line};
use super::flags::MeterFlags;
use super::progress::{PROGRESS_AFTER, ProgressLine};
use super::recorder::Recorder;
use super::watched::{Watch, Watched};

/// An AMIS meter calls once a minute, and is not heard during the last poll of a search.
const AMIS_WAIT: Duration = Duration::from_secs(57);

pub enum ReadStep {
    /// With its real time, if that is known.
    Readout(Readout, Option<String>),
    /// With its real time likewise.
    Programming(ProgrammingEvent, Option<String>),
    Failed(Error),
    Second,
    Stopped,
    Ended,
}

pub type Observer<'a> = &'a mut dyn FnMut(&Observation<ReadingEvent>);

pub struct MeterConnection {
    source: Source,
    pub watched: Watched<Reading>,
    pub tally: Tally,
    /// Bytes that were received. Those of a trace count, and not its text.
    pub bytes: u64,
    /// The bytes and the good telegrams when progress was last shown.
    before: [u64; 2],
    progress: ProgressLine,
    last_missed: Option<String>,
    may_be_amis: bool,
    listens_until: Option<Instant>,
}

impl MeterConnection {
    pub(super) fn new(
        source: Source,
        settings: &Settings,
        watched: Watched<Reading>,
    ) -> MeterConnection {
        MeterConnection {
            source,
            watched,
            tally: Tally::default(),
            bytes: 0,
            before: [0; 2],
            progress: ProgressLine::default(),
            last_missed: None,
            may_be_amis: settings.pinned().is_none(),
            listens_until: None,
        }
    }

    pub fn open(flags: &MeterFlags, errand: Errand, recorder: Recorder) -> Result<MeterConnection> {
        let settings = flags.settings()?;
        let reading = Reading::new(settings.clone(), errand);
        let watched = Watched::new(flags.source.clone(), reading, recorder);
        Ok(MeterConnection::new(
            flags.source.clone(),
            &settings,
            watched.stopping_after(flags.seconds)?,
        ))
    }

    fn reading(&self) -> &Reading {
        &self.watched.connection.dialogue.inner
    }

    pub(super) fn detected(&self) -> Option<Detection> {
        self.reading().meter.as_ref()?.detected()
    }

    /// Of the request under way.
    pub fn diagnosis(&self) -> Option<Diagnosis> {
        self.reading().meter.as_ref()?.diagnosis()
    }

    fn request(&mut self) {
        let now = self.watched.connection.now();
        if self.watched.is_live() && self.listens_until.is_none() {
            self.watched.dialogue().meter.iter_mut().for_each(|meter| meter.request(now));
        }
    }

    /// A live meter is asked for one readout after another. `observer` sees all that happens.
    pub async fn next(&mut self, observer: Observer<'_>) -> Result<ReadStep> {
        self.request();
        loop {
            let is_over = |end: &mut Instant| *end <= Instant::now();
            let step = match self.watched.next().await? {
                Watch::Observed(observation) => {
                    observer(&observation);
                    self.observe(observation)
                }
                Watch::Trouble(error) => Some(ReadStep::Failed(error.into())),
                Watch::Second if self.listens_until.take_if(is_over).is_some() => {
                    Some(ReadStep::Failed(self.explain()))
                }
                Watch::Second => return Ok(ReadStep::Second),
                Watch::Stopped => Some(ReadStep::Stopped),
                Watch::Ended => Some(ReadStep::Ended),
            };
            if let Some(step) = step {
                // The rows of a profile are held back, so their progress stays.
                if !matches!(step, ReadStep::Programming(ProgrammingEvent::Row(_), _)) {
                    self.progress.clear();
                }
                return Ok(step);
            }
        }
    }

    /// Ends the trace. `observer` sees the rest of it.
    pub fn finish(&mut self, observer: Observer<'_>) {
        self.progress.clear();
        for observation in self.watched.finish().into_iter().map(Observation::Trace) {
            observer(&observation);
            self.observe(observation);
        }
    }

    fn observe(&mut self, observation: Observation<ReadingEvent>) -> Option<ReadStep> {
        match observation {
            Observation::Began(_) => self.request(),
            Observation::Trace(TraceItem::Entry(entry)) => {
                if let TraceEvent::Received(bytes) = entry.event {
                    self.bytes += bytes.len() as u64;
                }
            }
            Observation::Trace(_) => {}
            Observation::Event(at, ReadingEvent::Meter(event)) => return self.take(at, event),
            Observation::Event(
                _,
                ReadingEvent::Programming(ProgrammingEvent::Missed(diagnosis)),
            ) => {
                self.tell_missed(&diagnosis);
            }
            Observation::Event(at, ReadingEvent::Programming(event)) => {
                let is_register = matches!(event, ProgrammingEvent::Register(_));
                let time = is_register.then(|| self.watched.time_of(at)).flatten();
                return Some(ReadStep::Programming(event, time));
            }
        }
        None
    }

    fn tell(&mut self, text: &str) {
        self.progress.clear();
        remark!("{}", visible(text));
    }

    /// Bytes that are no identification may be a pushing meter's, and are left to the search.
    fn tell_missed(&mut self, diagnosis: &Diagnosis) {
        let is_clear = diagnosis.is_identified() || diagnosis.symptom < Symptom::StrayLight;
        let cause = Some(diagnosis.trouble().cause).filter(|_| is_clear);
        if cause.is_some() && cause != self.last_missed {
            self.tell(&format!("Asked: {}.", cause.as_deref().unwrap_or_default()));
            self.last_missed = cause;
        }
    }

    fn take(&mut self, at: Duration, event: MeterEvent) -> Option<ReadStep> {
        self.tally.count(&event);
        match event {
            MeterEvent::Readout(readout) => {
                self.last_missed = None;
                return Some(ReadStep::Readout(readout, self.watched.time_of(at)));
            }
            MeterEvent::Failed(failure)
                if self.watched.is_live()
                    && self.may_be_amis
                    && failure.diagnosis.may_be_quiet_meter() =>
            {
                self.may_be_amis = false;
                self.tell(&format!(
                    "No meter has answered: {}. Listening for one more minute, as an AMIS meter \
                     calls only that often; Ctrl-C ends it.",
                    failure.trouble()
                ));
                self.listens_until = Some(Instant::now() + AMIS_WAIT);
            }
            MeterEvent::Failed(failure) => {
                return Some(ReadStep::Failed(self.explain_line(failure.diagnosis)));
            }
            MeterEvent::Missed(diagnosis) => self.tell_missed(&diagnosis),
            MeterEvent::Detected(found) => {
                if self.watched.is_live() {
                    let lines = found.settings().join(", ");
                    self.tell(&format!("Found {found}. To skip detection, configure: {lines}"));
                }
                self.may_be_amis = false;
                if self.listens_until.take().is_some() {
                    self.request();
                }
            }
            _ => {}
        }
        None
    }

    /// Why there has been no readout.
    pub fn explain(&self) -> Error {
        if self.watched.provenance.is_none_or(|provenance| provenance == Provenance::Capture) {
            return explain_capture(&self.tally, self.bytes, &self.source);
        }
        let mut tally = self.tally;
        self.diagnosis().into_iter().for_each(|diagnosis| tally.consider(diagnosis));
        self.explain_line(tally.diagnosis.unwrap_or_default())
    }

    fn explain_line(&self, diagnosis: Diagnosis) -> Error {
        let error = explain_line(&self.tally, &diagnosis, &self.source);
        // A port through which the meter has been read can do all that it needs.
        match self.watched.connection.shortfall().filter(|_| self.tally.good == 0) {
            Some(shortfall) => anyhow!("{shortfall}.\nOtherwise: {error}"),
            None => error,
        }
    }

    /// A readout at 300 baud can take minutes.
    pub fn show_progress(&mut self) {
        let now = [self.bytes, self.tally.good];
        let [bytes, good] = std::mem::replace(&mut self.before, now);
        let [has_bytes, has_good] = [now[0] > bytes, now[1] > good];
        let elapsed = self.watched.connection.now().as_secs();
        let Some(meter) = &self.reading().meter else { return };
        if has_good || elapsed < PROGRESS_AFTER.as_secs() || self.tally.good > 0 && !has_bytes {
            return;
        }
        let verb = if has_bytes { "Reading" } else { "Looking for" };
        let line =
            format!("{verb} the meter: {elapsed} s, {} bytes, {}", self.bytes, meter.activity());
        self.show(&line);
    }

    /// As progress, unless the trace shows it.
    pub fn show(&mut self, line: &str) {
        if self.watched.is_live() && !self.watched.recorder.is_showing() {
            self.progress.show(line);
        }
    }
}
