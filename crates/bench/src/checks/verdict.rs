//! What a check is given, and what it says.

use std::time::Duration;

use jiff::tz::TimeZone;
use meterhop_obis::Readout;
use serde::Serialize;

const MOST_FINDINGS: usize = 50;

#[derive(Clone, Debug)]
pub struct Limits {
    /// How many readouts must come.
    pub count: u64,
    pub max_error_percent: f64,
    /// `None` takes the standard's, which depends on the meter's identification.
    pub min_reaction: Option<Duration>,
    pub max_reaction: Duration,
    pub max_gap: Duration,
    pub max_energy_error_percent: f64,
    pub max_clock_error: Duration,
    /// That of the meter's clock.
    pub zone: TimeZone,
}

/// When a readout came.
pub(crate) struct Moment {
    /// From 1.
    pub(crate) number: u64,
    /// In the trace. A capture has no times.
    pub(crate) at: Option<Duration>,
    /// The real times at which it began and ended.
    pub(crate) unix_ms: Option<(i64, i64)>,
}

pub(crate) trait Check {
    fn name(&self) -> &'static str;
    fn take(&mut self, readout: &Readout, moment: &Moment);
    fn verdict(&self) -> Verdict;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Pass,
    Fail,
    /// The meter or the source does not give what the check needs.
    Skip,
}

impl Outcome {
    pub fn word(self) -> &'static str {
        match self {
            Outcome::Pass => "pass",
            Outcome::Fail => "FAIL",
            Outcome::Skip => "skip",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Verdict {
    pub check: &'static str,
    #[serde(rename = "verdict")]
    pub outcome: Outcome,
    pub detail: String,
    /// Why readouts did not come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symptom: Option<&'static str>,
    /// Each thing that was wrong, or different.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<String>,
}

impl Verdict {
    fn new(check: &'static str, outcome: Outcome, detail: impl Into<String>) -> Verdict {
        Verdict { check, outcome, detail: detail.into(), symptom: None, findings: Vec::new() }
    }

    pub(crate) fn pass(check: &'static str, detail: impl Into<String>) -> Verdict {
        Verdict::new(check, Outcome::Pass, detail)
    }

    pub(crate) fn fail(check: &'static str, detail: impl Into<String>) -> Verdict {
        Verdict::new(check, Outcome::Fail, detail)
    }

    pub(crate) fn skip(check: &'static str, detail: impl Into<String>) -> Verdict {
        Verdict::new(check, Outcome::Skip, detail)
    }

    pub(crate) fn of(check: &'static str, holds: bool, detail: impl Into<String>) -> Verdict {
        Verdict::new(check, if holds { Outcome::Pass } else { Outcome::Fail }, detail)
    }
}

/// The first few things that are wrong, and how many there are.
#[derive(Default)]
pub(super) struct Findings {
    first: Vec<String>,
    count: u64,
}

impl Findings {
    pub(super) fn add(&mut self, finding: String) {
        if !self.first.contains(&finding) {
            self.count += 1;
            self.first.extend(Some(finding).filter(|_| self.count <= MOST_FINDINGS as u64));
        }
    }

    /// A failure if there are any, or else `otherwise`.
    pub(super) fn or(&self, otherwise: Verdict) -> Verdict {
        match &self.first[..] {
            [] => otherwise,
            [only] => Verdict::fail(otherwise.check, only),
            [first, ..] => Verdict {
                findings: self.first[1..].to_vec(),
                ..Verdict::fail(otherwise.check, format!("{first}, and {} more", self.count - 1))
            },
        }
    }
}
