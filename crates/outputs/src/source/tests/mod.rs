mod counters;
mod energy;
mod health;

use std::time::Duration;

use meterhop_obis::{Decimal, MeterId, MeterProtocol, Readout, Record, Unit, Value};

use super::{FeedConfig, MeterSnapshot, Seen, SourceMonitor};
use meterhop_metering::LocalCalendar;

/// From words like `id=A 1.8.0=12.5kWh 0-1:24.1.0='003`, where `'` begins text.
pub(crate) fn readout(words: &str) -> Readout {
    let mut readout = Readout::new(MeterProtocol::IecD, None, Vec::new());
    for (code, text) in words.split_whitespace().map(|word| word.split_once('=').unwrap()) {
        if code == "id" {
            readout.meter_id = Some(MeterId(text.into()));
            continue;
        }
        let (digits, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let (value, unit) = match text.strip_prefix('\'') {
            Some(text) => (Value::Text(text.into()), ""),
            None => (Value::Number(Decimal::parse(digits).unwrap()), unit),
        };
        let unit = (!unit.is_empty()).then(|| Unit::Written(unit.into()));
        readout.records.push(Record::new(code.parse().unwrap(), value, unit));
    }
    readout
}

/// A source on a virtual clock, in Berlin.
struct SourceBench {
    source: SourceMonitor,
    now: Duration,
    unix: i64,
}

impl SourceBench {
    fn at(time: &str) -> SourceBench {
        SourceBench::with(FeedConfig::default(), time)
    }

    fn new() -> SourceBench {
        SourceBench::at("2026-06-10T10:00:00Z")
    }

    fn with(config: FeedConfig, time: &str) -> SourceBench {
        let now = Duration::ZERO;
        let unix = meterhop_config::parse_time(time).unwrap();
        let mut source =
            SourceMonitor::meter("port".into(), config, LocalCalendar::berlin(), now, 0);
        source.set_time(now, unix);
        SourceBench { source, now, unix }
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.unix += seconds as i64;
    }

    fn after(&mut self, seconds: u64, words: &str) -> Seen {
        self.wait(seconds);
        self.source.telegram(self.now, self.unix * 1000, readout(words))
    }

    /// One telegram for each value, and a letter for each: believed, waiting or suspect.
    fn verdicts(&mut self, seconds: u64, pattern: &str, values: &[&str]) -> String {
        let letter = |value: &&str| match self.after(seconds, &pattern.replace('_', value)) {
            Seen { is_suspect: true, .. } => 's',
            _ if self.snapshot().withheld().next().is_some() => 'w',
            _ => 'b',
        };
        values.iter().map(letter).collect()
    }

    fn restart(&mut self, state: &str, downtime: u64) {
        let stored_at =
            serde_json::from_str::<serde_json::Value>(state).unwrap()["system_ms"].as_i64();
        self.wait(downtime);
        self.source = SourceMonitor::meter(
            "port".into(),
            FeedConfig::default(),
            LocalCalendar::berlin(),
            self.now,
            0,
        );
        let system_ms = stored_at.unwrap() + downtime as i64 * 1000;
        self.source.restore(state, self.now, system_ms).unwrap();
        self.source.set_time(self.now, self.unix);
    }

    fn stop_for(&mut self, downtime: u64) {
        let state = self.source.state(self.now, self.unix * 1000).unwrap();
        self.restart(&state, downtime);
    }

    fn snapshot(&self) -> MeterSnapshot {
        self.source.snapshot(self.now)
    }

    fn codes(&self) -> Vec<String> {
        self.source.trouble(self.now).into_iter().map(|trouble| trouble.code.into()).collect()
    }
}
