//! Three invariants:
//!
//! 1. Every reading that is due is taken and delivered with its true time, or is reported.
//! 2. Every output agrees with the history on meter, value and quality.
//! 3. Every day's and month's energy is the true consumption, or is marked.

use std::collections::{BTreeMap, BTreeSet};

use meterhop_metering::LocalCalendar;
use meterhop_test_support::START;
use serde_json::Value;

use super::{HOUSE, INTERVAL, Month, Place};
use crate::household::{KWH, Sent, exported, imported, meter_id};
use crate::records::{
    Row, device_status, histories, import_metric, metric, shown_sum, tenths, uplinks,
};
use crate::rig::Operate;

const STEP: i64 = INTERVAL.as_secs() as i64;
/// A reading this close to the start of a period may stand for it.
const NEAR: i64 = 8 * 60;
/// The longest glitch, in telegrams, and the one before it.
const BELIEVED_WITHIN: i64 = 7;

#[derive(Clone, Copy, Debug, Default)]
pub struct SumCounts {
    pub measured: u32,
    pub estimated: u32,
    /// Of import, at the ends of the days.
    pub measured_days: u32,
    pub estimated_days: u32,
    pub measured_months: u32,
}

impl Place {
    fn is_own(&self, sent: &Sent) -> bool {
        !self.on_other_meter.iter().any(|spell| spell.contains(&sent.second))
    }

    /// A locked meter sends one value many times.
    fn sent_by_value(&self) -> BTreeMap<(String, i64), Vec<Sent>> {
        let mut by_value = BTreeMap::<_, Vec<Sent>>::new();
        for sent in &self.household.meter().sent {
            by_value.entry((meter_id(sent.meter), sent.import)).or_default().push(*sent);
        }
        by_value
    }
}

/// Whether `amount` is exactly what was used between a telegram near `start` and a recent one.
fn is_true(amount: i64, used: impl Fn(i64) -> i64, start: i64, now: i64) -> bool {
    let starts = || (start - NEAR..=start + NEAR).filter(|second| second % STEP == 0);
    let mut ends = (0..BELIEVED_WITHIN).map(|back| (now / STEP - back) * STEP);
    ends.any(|end| starts().any(|start| used(end) - used(start.max(0)) == amount))
}

impl Month {
    /// Call it between two telegrams.
    pub(super) fn audit_outputs(&mut self, is_end_of_day: bool) {
        for place in 0..self.places.len() {
            let name = self.places[place].names[0];
            let device = device_status(&mut self.rig, name);
            let served = import_metric(&mut self.rig, name);
            let last = *self.places[place].household.meter().sent.last().unwrap();
            let at = format!("{name} at {} s: {device:#}", self.second());
            if device["meter"]["ok"] != true {
                assert_eq!(served, None, "{at}");
                continue;
            }
            // A restart or a head that has just fallen off leaves the last telegram unheard.
            if device["meter"]["last_telegram_seconds"].as_i64().unwrap() > STEP {
                continue;
            }
            let expected = (!last.is_glitch).then_some(last.import * self.places[place].factor);
            assert_eq!(served, expected, "{at}");
            assert_eq!(device["meter"]["meter_id"], meter_id(last.meter), "{at}");
            for sum in ["import_today", "import_month", "export_today", "export_month"] {
                self.audit_sum(place, &device, sum, is_end_of_day);
            }
        }
    }

    fn audit_sum(&mut self, place: usize, device: &Value, sum: &str, is_end_of_day: bool) {
        let (name, factor, now) =
            (self.places[place].names[0], self.places[place].factor, self.second());
        let Some((amount, quality)) = shown_sum(device, sum) else { return };
        let at = format!("{sum} of {name} at {now} s is {amount}, {quality}");
        let (direction, period) = sum.split_once('_').unwrap();

        let topic = format!("meterhop/{name}/{sum}");
        let broker = self.rig.broker();
        let published = broker
            .state()
            .messages
            .iter()
            .rev()
            .find(|each| each.topic == topic)
            .map(|each| tenths(&each.payload));
        let qualities = broker.retained(&format!("meterhop/{name}/quality")).unwrap();
        assert_eq!(published, Some(amount), "{at}");
        assert_eq!(serde_json::from_str::<Value>(&qualities).unwrap()[sum], quality, "{at}");
        let labels = format!("{{device=\"{name}\",direction=\"{direction}\"}}");
        let [served, is_estimate] = ["watthours", "estimated"].map(|what| {
            metric(&mut self.rig, &format!("meterhop_energy_{period}_{what}{labels}")).unwrap()
        });
        assert_eq!((tenths(served), is_estimate == "1"), (amount, quality == "estimated"), "{at}");

        let calendar = LocalCalendar::local();
        let span =
            if period == "today" { calendar.day(START + now) } else { calendar.month(START + now) };
        let start = span.start - START;
        let used = |second| {
            factor * if direction == "import" { imported(second) } else { exported(second) }
        };
        let counts = &mut self.sums;
        let is_whole_day = u32::from(is_end_of_day && sum == "import_today");
        if quality == "measured" {
            assert!(is_true(amount, used, start, now), "{at}, not {}", used(now) - used(start));
            counts.measured += 1;
            counts.measured_days += is_whole_day;
            counts.measured_months += u32::from(is_end_of_day && sum == "import_month");
        } else {
            // It may have a gap's energy from before its start, but none that is invented.
            let most = used(now) - used((start - 3 * 86_400).max(0)) + factor * KWH;
            assert!(amount <= most || device["time_known"] == false, "{at}");
            counts.estimated += 1;
            counts.estimated_days += is_whole_day;
        }
    }

    fn rows(&self, place: usize) -> Vec<Row> {
        let mut histories = histories(&self.rig);
        assert_eq!(histories.len(), self.places.len(), "{:?}", histories.keys());
        histories.remove(self.places[place].names[0]).unwrap()
    }

    /// Returns how many rows it has.
    pub(super) fn audit_history(&self, index: usize) -> usize {
        let (place, rows) = (&self.places[index], self.rows(index));
        let sent = place.sent_by_value();
        for row in &rows {
            let alike = &sent[&(row.meter.clone().unwrap(), row.energy("1.8.0"))];
            // A time that was set by hand has whole seconds.
            let is_its =
                |sent: &&Sent| row.second.is_none_or(|second| (second - sent.second).abs() <= 1);
            let telegram = alike.iter().find(is_its).unwrap_or_else(|| panic!("{row:?} {alike:?}"));
            // A boot with the old time makes the first rise look unusual, until the next agrees.
            let follows_boot =
                self.boots.iter().any(|boot| (0..=STEP).contains(&(telegram.second - boot)));
            let is_suspect = row.is_suspect("1.8.0");
            assert!(is_suspect == telegram.is_glitch || is_suspect && follows_boot, "{row:?}");
        }
        let believed: BTreeSet<i64> = (sent.values().flatten())
            .filter(|sent| !sent.is_glitch && place.is_own(sent))
            .map(|sent| sent.import * place.factor)
            .collect();
        let topics = place.names.map(|name| format!("meterhop/{name}/1.8.0"));
        let published: BTreeSet<i64> =
            topics.iter().flat_map(|topic| self.rig.broker().heard(topic)).map(tenths).collect();
        assert_eq!(published.difference(&believed).next(), None);
        let is_published = |row: &&Row| published.contains(&(row.energy("1.8.0") * place.factor));
        assert_eq!(rows.iter().filter(is_published).find(|row| row.is_suspect("1.8.0")), None);
        assert!(rows.iter().filter(is_published).count() > rows.len() * 9 / 10);
        rows.len()
    }

    /// The number that the house's loss with this code begins with.
    fn reported(&mut self, code: &str) -> usize {
        let status = self.rig.status_json();
        let is_its =
            |each: &&Value| each["code"] == code && each["device"] == self.places[HOUSE].names[0];
        let loss = status["troubles"].as_array().unwrap().iter().find(is_its);
        loss.map_or(0, |loss| {
            loss["cause"].as_str().unwrap().split(' ').next().unwrap().parse().unwrap()
        })
    }

    pub(super) fn audit_uplinks(&mut self) -> String {
        let [guessed, wrong, missed] =
            ["guessed-time", "wrong-time", "reading-missed"].map(|code| self.reported(code));
        let place = &self.places[HOUSE];
        let sent = place.sent_by_value();
        let key = |row: &Row| (row.meter.clone().unwrap(), row.energy("1.8.0"));
        let due: Vec<Row> =
            self.rows(HOUSE).into_iter().filter(|row| row.value("1.6.0").is_some()).collect();
        let of_own_meter =
            due.iter().map(key).filter(|key| sent[key].iter().any(|sent| place.is_own(sent)));
        let taken: BTreeSet<(String, i64)> = of_own_meter.collect();
        let arrivals: BTreeSet<_> = uplinks(&self.rig).into_iter().collect();
        let with_value = || {
            arrivals
                .iter()
                .filter_map(|each| Some(((each.meter.clone()?, each.import?), each.second?)))
        };
        let arrived: BTreeSet<(String, i64)> = with_value().map(|(key, _)| key).collect();
        assert_eq!(taken.symmetric_difference(&arrived).next(), None);

        assert!(due.iter().any(|row| row.is_suspect("1.8.0")), "no glitch has reached an uplink");

        let is_mistimed = |(key, second): &((String, i64), i64)| {
            sent[key].iter().all(|sent| (second - sent.second).abs() > 1)
        };
        let mistimed = with_value().filter(is_mistimed).count();
        assert!(
            mistimed <= guessed + wrong,
            "{mistimed} with a wrong time, {guessed} + {wrong} reported"
        );

        // A glitch is passed over, and a crash makes the meter wait for the next telegram.
        let longest_gap = 15 * 60 + 3 * STEP;
        let times: Vec<i64> = due.iter().filter_map(|row| row.second).collect();
        for pair in times.windows(2).filter(|pair| pair[1] - pair[0] > longest_gap) {
            let is_excused = self.blind.iter().any(|spell| {
                spell.start <= pair[0] + longest_gap && pair[1] <= spell.end + longest_gap
            });
            assert!(is_excused, "no reading between {pair:?}; blind in {:?}", self.blind);
        }
        let failed = arrivals.iter().filter(|each| ![0, 4].contains(&each.result)).count();
        assert!(missed > 0 || failed == 0);
        format!(
            "{} readings delivered, {mistimed} with a wrong time ({} reported), {missed} reported as missed",
            taken.len(),
            guessed + wrong
        )
    }
}
