//! The acceptance test: takes a session's observations, and gives a verdict for each check.

use std::time::Duration;

use meterhop_obis::{MeterProtocol, Readout};
use meterhop_port::trace::TraceItem;
use meterhop_reader::{Diagnosis, Fault, MeterEvent, Symptom};
use serde::Serialize;

use crate::checks::{Check, Limits, LineChecks, Moment, Outcome, Reference, Verdict, value_checks};
use crate::observed::{Provenance, unix_ms_of};
use crate::plot::Series;
use crate::tally::Tally;

pub struct Acceptance {
    limits: Limits,
    provenance: Provenance,
    /// The time of the trace's second 0, also in Unix milliseconds.
    started: Option<(String, i64)>,
    tally: Tally,
    /// Whether the last thing that happened was a telegram breaking off.
    ends_cut: bool,
    line: LineChecks,
    checks: Vec<Box<dyn Check>>,
    first: Option<Readout>,
    last: Option<(Duration, Readout)>,
    intervals: Series,
}

/// It serialises to the output of `test --json`.
#[derive(Debug, Serialize)]
pub struct TestResult {
    pub passed: bool,
    /// When the test began, in RFC 3339.
    pub time: Option<String>,
    pub protocol: Option<MeterProtocol>,
    pub meter_id: Option<String>,
    pub identification: Option<String>,
    pub readouts: u64,
    pub checks: Vec<Verdict>,
    #[serde(skip)]
    pub(crate) first_and_last: Option<[Readout; 2]>,
    #[serde(skip)]
    pub(crate) series: Vec<Series>,
}

impl Acceptance {
    pub fn new(limits: Limits, reference: Option<Reference>) -> Acceptance {
        Acceptance {
            provenance: Provenance::Capture,
            started: None,
            tally: Tally::default(),
            ends_cut: false,
            line: LineChecks::default(),
            checks: value_checks(&limits, reference),
            limits,
            first: None,
            last: None,
            intervals: Series::new("Time between readouts"),
        }
    }

    pub fn begin(&mut self, provenance: Provenance) {
        self.provenance = provenance;
    }

    pub fn is_complete(&self) -> bool {
        self.tally.good >= self.limits.count
    }

    fn has_times(&self) -> bool {
        matches!(self.provenance, Provenance::Live | Provenance::Trace { has_times: true })
    }

    pub fn take_item(&mut self, item: &TraceItem) {
        match item {
            TraceItem::Started(time) => {
                self.started = unix_ms_of(time).map(|ms| (time.clone(), ms))
            }
            TraceItem::Entry(entry) if self.has_times() => self.line.take(entry),
            _ => {}
        }
    }

    pub fn take_event(&mut self, at: Duration, event: &MeterEvent) {
        self.tally.count(event);
        self.ends_cut = *event == MeterEvent::Dropped(Fault::Cut);
        let MeterEvent::Readout(readout) = event else { return };
        let began_at = self.line.began_at().filter(|_| readout.protocol.is_iec()).unwrap_or(at);
        let unix = |at: Duration| Some(self.started.as_ref()?.1 + at.as_millis() as i64);
        let moment = Moment {
            number: self.tally.good,
            at: self.has_times().then_some(at),
            unix_ms: unix(began_at.min(at)).zip(unix(at)).filter(|_| self.has_times()),
        };
        self.checks.iter_mut().for_each(|check| check.take(readout, &moment));
        if let (Some((before, _)), true) = (&self.last, self.has_times()) {
            self.intervals.push(at, at.saturating_sub(*before));
        }
        self.first.get_or_insert_with(|| readout.clone());
        self.last = Some((at, readout.clone()));
    }

    /// `diagnosis` is that of a request that is still under way, and `obstacle` any other reason
    /// why the test has ended early.
    pub fn finish(mut self, diagnosis: Option<Diagnosis>, obstacle: Option<String>) -> TestResult {
        let is_own = |_: &Diagnosis| self.provenance != Provenance::Capture;
        let diagnosis = diagnosis.filter(|_| self.tally.good == 0).filter(is_own);
        diagnosis.into_iter().for_each(|diagnosis| self.tally.consider(diagnosis));
        let last = self.last.take().map(|(_, readout)| readout);
        let protocol = last.as_ref().map(|readout| readout.protocol);
        let mut checks = vec![self.count_verdict(obstacle), self.error_verdict(protocol)];
        let is_asked = protocol.is_none_or(MeterProtocol::is_polled);
        let is_text = protocol.is_none_or(MeterProtocol::is_iec);
        let mut series = Vec::new();
        // Noise has slashes and pauses too.
        let is_meter = |diagnosis: Diagnosis| diagnosis.symptom >= Symptom::NoData;
        let has_heard_meter = last.is_some() || self.tally.diagnosis.is_some_and(is_meter);
        if self.has_times() && has_heard_meter {
            checks.extend([
                self.line.reaction(&self.limits, is_asked),
                self.line.gaps(&self.limits, is_text),
            ]);
            series = self.line.into_series(&self.limits, is_asked, is_text);
        } else {
            let why =
                if self.has_times() { "no meter was heard" } else { "the source has no times" };
            checks.extend(["reaction", "gaps"].map(|name| Verdict::skip(name, why)));
        }
        series.push(self.intervals);
        checks.extend(self.checks.iter().map(|check| match last {
            Some(_) => check.verdict(),
            None => Verdict::skip(check.name(), "no readout came"),
        }));
        TestResult {
            passed: checks.iter().all(|verdict| verdict.outcome != Outcome::Fail),
            time: self.started.map(|(time, _)| time),
            protocol,
            meter_id: last.as_ref().and_then(|last| Some(last.meter_id.as_ref()?.text())),
            identification: last.as_ref().and_then(|last| last.identification.clone()),
            readouts: self.tally.good,
            checks,
            first_and_last: self.first.zip(last).map(Into::into),
            series,
        }
    }

    fn count_verdict(&self, obstacle: Option<String>) -> Verdict {
        let came = format!("{} of {} came", self.tally.good, self.limits.count);
        let diagnosis = self.tally.diagnosis.filter(|_| self.provenance != Provenance::Capture);
        let why = obstacle.or(diagnosis.map(|diagnosis| diagnosis.trouble().to_string()));
        match (self.is_complete(), why) {
            (true, _) => Verdict::pass("readouts", came),
            (false, None) => Verdict::fail("readouts", came),
            (false, Some(why)) => Verdict {
                symptom: diagnosis.map(|diagnosis| diagnosis.symptom.name()),
                ..Verdict::fail("readouts", format!("{came}: {why}"))
            },
        }
    }

    fn error_verdict(&self, protocol: Option<MeterProtocol>) -> Verdict {
        let Tally { good, bad, missed, fault, diagnosis } = self.tally;
        let is_capture = self.provenance == Provenance::Capture;
        // One request may leave several pieces of garbage, and a capture may stop anywhere.
        let (errors, cause) = match missed > 0 && protocol.is_none_or(MeterProtocol::is_polled) {
            true => (missed, diagnosis.map(|diagnosis| diagnosis.trouble().cause)),
            false => {
                let errors = bad - u64::from(is_capture && self.ends_cut && good > 0);
                (errors, fault.map(|fault| format!("the last was dropped because {fault}")))
            }
        };
        if good + errors == 0 {
            return Verdict::skip("errors", "no telegram began");
        }
        let percent = errors as f64 * 100.0 / (good + errors) as f64;
        let limit = self.limits.max_error_percent;
        let cause =
            cause.filter(|_| errors > 0).map(|cause| format!(": {cause}")).unwrap_or_default();
        let detail = format!(
            "{errors} of {} failed, {percent:.1} % (limit {limit} %){cause}",
            good + errors
        );
        Verdict::of("errors", percent <= limit, detail)
    }
}
