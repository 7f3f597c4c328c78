mod counters;
mod energy;
mod health;
mod history;

use std::time::Duration;

use meterhop_obis::{Decimal, MeterProtocol, Readout};
use meterhop_test_support::iec_readout as readout;

use crate::*;

/// A metering on a virtual clock, in Berlin, with an owner that keeps the history in memory.
struct Bench {
    metering: Metering,
    now: Duration,
    unix: i64,
    history: Vec<(SampleTime, KeptReading)>,
    answers: Vec<Sample>,
    /// The last state that was due.
    stored: Option<String>,
}

/// What came of one telegram.
struct Seen {
    is_suspect: bool,
    asks_again: bool,
    is_stored: bool,
}

impl Bench {
    fn at(time: &str) -> Bench {
        Bench::with(MeterSettings { is_pairing: false, ..MeterSettings::default() }, time)
    }

    fn new() -> Bench {
        Bench::at("2026-06-10T10:00:00Z")
    }

    fn paired() -> Bench {
        Bench::with(MeterSettings::default(), "2026-06-10T10:00:00Z")
    }

    fn with(settings: MeterSettings, time: &str) -> Bench {
        let mut bench = Bench {
            metering: Metering::without_meter(),
            now: Duration::ZERO,
            unix: meterhop_config::parse_time(time).unwrap(),
            history: Vec::new(),
            answers: Vec::new(),
            stored: None,
        };
        bench.metering = Metering::new(settings, LocalCalendar::berlin(), bench.clock(), bench.now);
        bench.serve();
        bench
    }

    fn clock(&self) -> DeviceTime {
        DeviceTime::new(self.now, self.unix * 1000, TimeOrigin::Synchronised, 1)
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.unix += seconds as i64;
    }

    /// Does what the node does. Says whether the state was due.
    fn serve(&mut self) -> bool {
        self.metering.set_clock(self.now, self.clock());
        while let Some(outcome) = self.metering.poll(|_| Some(Vec::new())) {
            if let Some(retraction) = outcome.retraction {
                let mut newest_first = self.history.iter_mut().rev();
                newest_first.any(|(_, reading)| retraction.apply(reading) == Retracted::Before);
                self.metering.forget_tally();
            }
            self.history.extend(outcome.readings);
            self.answers.extend(outcome.answer.into_iter().flatten());
        }
        if self.metering.needs_tally() {
            let mut tally = self.metering.empty_tally(self.now);
            self.history.sort_by_key(|(time, _)| time.unix_ms);
            for (time, reading) in
                self.history.iter().filter(|(time, _)| time.unix_ms <= self.unix * 1000)
            {
                let meter = reading.meter_id.as_deref().map(Into::into);
                CounterPoint::new(*time, meter, &reading.totals)
                    .iter()
                    .for_each(|point| tally.push(point));
            }
            self.metering.set_tally(self.now, tally);
        }
        let is_due = self.metering.is_state_due(self.now, Some(Duration::from_secs(900)));
        if is_due {
            self.stored = Some(self.metering.state(self.now));
        }
        is_due
    }

    fn hear(&mut self, readout: Readout) -> Seen {
        let (readout, heard) = self.metering.handle_telegram(self.now, readout);
        Seen {
            is_suspect: readout.has_suspects(),
            asks_again: heard.asks_again,
            is_stored: self.serve(),
        }
    }

    fn after(&mut self, seconds: u64, words: &str) -> Seen {
        self.wait(seconds);
        self.hear(readout(words))
    }

    /// One telegram for each value, and a letter for each: believed, waiting or suspect.
    fn verdicts(&mut self, seconds: u64, pattern: &str, values: &[&str]) -> String {
        let letter = |value: &&str| match self.after(seconds, &pattern.replace('_', value)) {
            Seen { is_suspect: true, .. } => 's',
            _ if self.view().withheld().next().is_some() => 'w',
            _ => 'b',
        };
        values.iter().map(letter).collect()
    }

    fn restart(&mut self, state: &str, downtime: u64) {
        self.wait(downtime);
        let settings = *self.metering.settings();
        self.metering = Metering::new(settings, LocalCalendar::berlin(), self.clock(), self.now);
        self.metering.restore(self.now, state).unwrap();
        self.serve();
    }

    fn stop_for(&mut self, downtime: u64) {
        let state = self.metering.state(self.now);
        self.restart(&state, downtime);
    }

    fn view(&self) -> MeterView {
        self.metering.view(self.now)
    }

    fn codes(&self) -> Vec<String> {
        self.view().trouble.into_iter().map(|trouble| trouble.code.into()).collect()
    }

    /// Today and this month in Wh, with a `~` before an estimate.
    fn sums(&self, direction: usize) -> String {
        let view = self.view();
        let Sums { today, month } = view.sums[direction].unwrap();
        let shown = |sum: Consumption| {
            let mark = if sum.quality == SumQuality::Estimated { "~" } else { "" };
            format!("{mark}{}", sum.watt_hours(view.settings.factor).unwrap())
        };
        format!("{} {}", shown(today), shown(month))
    }

    /// The values of each reading in the history, with a `?` after a suspect one.
    fn kept(&self) -> Vec<String> {
        let shown = |kept: &KeptValue| {
            format!("{}{}", kept.value, if kept.quality == Quality::Suspect { "?" } else { "" })
        };
        let values =
            |reading: &KeptReading| reading.values.iter().map(shown).collect::<Vec<_>>().join(" ");
        self.history.iter().map(|(_, reading)| values(reading)).collect()
    }
}
