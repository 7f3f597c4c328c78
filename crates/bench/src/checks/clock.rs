//! The meter's clock against this machine's, or an SML meter's count of seconds against the time
//! that has passed.

use std::time::Duration;

use jiff::tz::TimeZone;
use meterhop_obis::Readout;
use meterhop_reader::clock_of;

use super::verdict::{Check, Findings, Moment, Outcome, Verdict};

/// A clock shows whole seconds, and some meters renew it only for each readout.
const PACE_MARGIN_S: f64 = 3.0;
const PACE_TOLERANCE: f64 = 0.02;

#[derive(Clone, Copy)]
struct Tick {
    /// By the meter.
    seconds: i64,
    at: Option<Duration>,
}

pub(super) struct MeterClock {
    zone: TimeZone,
    limit: Duration,
    /// The largest, in seconds that the meter is ahead, with what the meter showed.
    offset: Option<(i64, String)>,
    ticks: Option<[Tick; 2]>,
    /// The longest that a readout took, within which its clock was read.
    slack_s: f64,
    findings: Findings,
}

impl MeterClock {
    pub(super) fn new(zone: TimeZone, limit: Duration) -> MeterClock {
        let (offset, ticks, slack_s, findings) = Default::default();
        MeterClock { zone, limit, offset, ticks, slack_s, findings }
    }

    fn compare(&mut self, readout: &Readout, moment: &Moment) -> Option<i64> {
        let clock = clock_of(readout)?;
        let expected = moment.unix_ms.map(|(_, end)| end / 1000);
        let seconds = clock.to_unix(&self.zone, expected.or(self.ticks.map(|[_, t]| t.seconds)))?;
        if let Some((start, end)) = moment.unix_ms {
            let offset = seconds - seconds.clamp(start / 1000, end / 1000);
            if self.offset.as_ref().is_none_or(|(most, _)| offset.abs() >= most.abs()) {
                self.offset = Some((offset, clock.to_string()));
            }
            self.slack_s = self.slack_s.max((end - start) as f64 / 1000.0);
        }
        Some(seconds)
    }

    /// `None` if too little time has passed to tell.
    fn pace(&self) -> Option<Verdict> {
        let [first, last] = self.ticks?;
        let passed = last.at?.saturating_sub(first.at?).as_secs_f64();
        let counted = last.seconds - first.seconds;
        let allowed = PACE_MARGIN_S + self.slack_s + passed * PACE_TOLERANCE;
        let holds = (counted as f64 - passed).abs() <= allowed;
        let detail = format!("the meter counted {counted} s in {passed:.0} s");
        (!holds || passed > allowed).then(|| Verdict::of(self.name(), holds, detail))
    }
}

impl Check for MeterClock {
    fn name(&self) -> &'static str {
        "clock"
    }

    fn take(&mut self, readout: &Readout, moment: &Moment) {
        let has_had_clock = self.offset.is_some();
        let counted = || readout.second_index.filter(|_| !has_had_clock).map(i64::from);
        let Some(seconds) = self.compare(readout, moment).or_else(counted) else { return };
        let tick = Tick { seconds, at: moment.at };
        let [_, last] = self.ticks.get_or_insert([tick; 2]);
        if seconds < last.seconds {
            let (step, number) = (last.seconds - seconds, moment.number);
            self.findings.add(format!("it went back by {step} s in readout {number}"));
        }
        *last = tick;
    }

    fn verdict(&self) -> Verdict {
        let offset = self.offset.as_ref().map(|(offset, shown)| {
            let limit = self.limit.as_secs();
            let way = if *offset < 0 { "behind" } else { "ahead of" };
            let is_whole_hours = offset.abs() > 1800 && (offset.abs() + 60) % 3600 < 120;
            let hint = if is_whole_hours && offset.abs() < 86_400 { "; check --zone" } else { "" };
            let detail =
                format!("{shown} is {} s {way} this machine (limit {limit} s){hint}", offset.abs());
            Verdict::of(self.name(), offset.unsigned_abs() <= limit, detail)
        });
        let both = [offset, self.pace()].into_iter().flatten();
        let worst = both.min_by_key(|verdict| verdict.outcome != Outcome::Fail);
        self.findings.or(worst.unwrap_or_else(|| match self.ticks {
            Some([_, Tick { at: None, .. }]) => {
                Verdict::skip(self.name(), "the source has no times")
            }
            Some(_) => Verdict::skip(self.name(), "too little time has passed to tell its pace"),
            None => Verdict::skip(self.name(), "the meter sends no time"),
        }))
    }
}
