//! Reaction times and gaps, against the limits of IEC 62056-21.

use std::time::Duration;

use meterhop_port::trace::TraceEntry;

use super::verdict::{Limits, Verdict};
use crate::plot::Series;
use crate::timing::{RESOLUTION, Timing};

pub(crate) struct LineChecks {
    timing: Timing,
    reactions: Series,
    gaps: Series,
}

impl Default for LineChecks {
    fn default() -> LineChecks {
        LineChecks {
            timing: Timing::default(),
            reactions: Series::new("Reaction time"),
            gaps: Series::new("Gap within a telegram"),
        }
    }
}

impl LineChecks {
    pub(crate) fn take(&mut self, entry: &TraceEntry) {
        let marks = self.timing.push(entry);
        marks.reaction.into_iter().for_each(|time| self.reactions.push(entry.at, time));
        marks.gap.into_iter().for_each(|time| self.gaps.push(entry.at, time));
    }

    pub(crate) fn began_at(&self) -> Option<Duration> {
        self.timing.began_at
    }

    fn earliest(&self, limits: &Limits) -> Option<Duration> {
        limits.min_reaction.or(self.timing.earliest_reply())
    }

    pub(crate) fn reaction(&self, limits: &Limits, is_asked: bool) -> Verdict {
        let Some([least, most]) = self.reactions.range().filter(|_| is_asked) else {
            let why = if is_asked { "no reply was heard" } else { "the meter sends unasked" };
            return Verdict::skip("reaction", why);
        };
        let earliest = self.earliest(limits).unwrap_or_default();
        let holds = least + RESOLUTION >= earliest && most <= limits.max_reaction + RESOLUTION;
        let [least, most, earliest, latest] =
            [least, most, earliest, limits.max_reaction].map(|time| time.as_millis());
        let detail = format!("{least} to {most} ms (limits {earliest} and {latest} ms)");
        Verdict::of("reaction", holds, detail)
    }

    pub(crate) fn gaps(&self, limits: &Limits, is_text: bool) -> Verdict {
        let Some([_, most]) = self.gaps.range().filter(|_| is_text) else {
            let why = if is_text { "no telegram began" } else { "only IEC 62056-21 limits them" };
            return Verdict::skip("gaps", why);
        };
        let limit = limits.max_gap;
        let detail =
            format!("the longest is {} ms (limit {} ms)", most.as_millis(), limit.as_millis());
        Verdict::of("gaps", most <= limit + RESOLUTION, detail)
    }

    pub(crate) fn into_series(
        mut self,
        limits: &Limits,
        is_asked: bool,
        is_text: bool,
    ) -> Vec<Series> {
        self.reactions.limits =
            self.earliest(limits).into_iter().chain([limits.max_reaction]).collect();
        self.gaps.limits = vec![limits.max_gap];
        [is_asked.then_some(self.reactions), is_text.then_some(self.gaps)]
            .into_iter()
            .flatten()
            .collect()
    }
}
