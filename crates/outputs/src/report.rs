//! The status of the whole daemon. Its JSON is `status --json` and `/status.json`.

use std::collections::BTreeSet;
use std::time::Duration;

use meterhop_health::Trouble;
use meterhop_link::LinkReport;
use meterhop_node::{AirStatus, DeviceStatus, NetworkStatus, Snapshot, StoreStatus};
use meterhop_obis::{Decimal, Medium, Readout, Record};
use serde::Serialize;

use crate::snapshot::BoardSnapshot;
use crate::source::MeterSnapshot;
use meterhop_metering::LocalCalendar;

/// The last warning or error in the log.
#[derive(Clone, Debug, Serialize)]
pub struct LoggedError {
    /// In seconds since 1970.
    pub time: i64,
    /// The line, without its time and level.
    pub message: String,
}

#[derive(Debug, Serialize)]
pub(crate) struct ShownValue {
    #[serde(flatten)]
    pub(crate) record: Record,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) suspect: bool,
    /// For a value from an earlier list than the last telegram.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) age_s: Option<u64>,
    /// Suspect, or an unusual rise that is not confirmed yet.
    #[serde(skip)]
    pub(crate) is_doubted: bool,
    #[serde(skip)]
    pub(crate) medium: Medium,
}

/// One direction's energy, with the transformer factor.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Energy {
    /// The register, or the sum of its tariffs.
    pub(crate) total_wh: Option<Decimal>,
    pub(crate) today_wh: Option<Decimal>,
    pub(crate) month_wh: Option<Decimal>,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct MeterReport {
    pub(crate) source: String,
    /// Whether values are arriving.
    pub(crate) ok: bool,
    pub(crate) problem: Option<String>,
    pub(crate) protocol: Option<String>,
    pub(crate) meter_id: Option<String>,
    /// The id as people write it, which differs for P1.
    pub(crate) meter_number: Option<String>,
    pub(crate) locked: bool,
    pub(crate) last_telegram_seconds: Option<u64>,
    pub(crate) telegrams: u64,
    pub(crate) dropped_telegrams: u64,
    pub(crate) transformer_factor: Option<Decimal>,
    pub(crate) power_w: Option<Decimal>,
    #[serde(skip)]
    pub(crate) apparent_power_va: Option<Decimal>,
    pub(crate) import: Energy,
    pub(crate) export: Energy,
    pub(crate) values: Vec<ShownValue>,
}

fn values(shown: &Readout, source: &MeterSnapshot) -> Vec<ShownValue> {
    let value = |record: &Record| ShownValue {
        record: record.clone(),
        suspect: shown.is_suspect(record),
        age_s: shown.age(record).map(|age| age.as_secs()),
        is_doubted: record.obis.is_some_and(|code| source.doubts(code)),
        medium: shown.medium(record),
    };
    shown.records.iter().filter(|record| record.live).map(value).collect()
}

impl MeterReport {
    fn new(source: &MeterSnapshot, now: Duration) -> MeterReport {
        let shown = source.shown();
        let shown = shown.as_ref();
        let line = &source.line;
        let [import, export] = [1, 2].map(|c: u8| {
            let used = source.used[usize::from(c) - 1];
            Energy {
                total_wh: shown.and_then(|shown| shown.trusted_energy(c)),
                today_wh: used.map(|used| used.today),
                month_wh: used.map(|used| used.month),
            }
        });
        let meter_id = shown.and_then(|shown| shown.meter_id.as_ref());
        MeterReport {
            source: line.name.clone(),
            ok: source.is_read,
            problem: source.outage.as_ref().map(ToString::to_string),
            protocol: line.detected.clone(),
            meter_id: meter_id.map(ToString::to_string),
            meter_number: meter_id.map(|id| id.text()),
            locked: line.is_locked,
            last_telegram_seconds: line.heard_at.map(|time| now.saturating_sub(time).as_secs()),
            telegrams: line.telegrams,
            dropped_telegrams: line.dropped,
            transformer_factor: source.factor,
            power_w: shown.and_then(|shown| shown.power(0)),
            apparent_power_va: shown.and_then(Readout::apparent_power),
            import,
            export,
            values: shown.map(|shown| values(shown, source)).unwrap_or_default(),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct DeviceReport {
    #[serde(flatten)]
    pub(crate) node: DeviceStatus,
    /// Whether it has no problem of its own.
    pub(crate) healthy: bool,
    pub(crate) meter: MeterReport,
}

/// The daemon at one moment. It serialises to `status --json`, and displays as `status`.
#[derive(Debug, Serialize)]
#[doc(alias("status", "health"))]
pub struct Report {
    pub(crate) version: &'static str,
    pub(crate) uptime_seconds: u64,
    pub(crate) healthy: bool,
    /// `troubles`, as sentences.
    pub(crate) problems: Vec<String>,
    pub(crate) troubles: Vec<Trouble>,
    pub(crate) hints: Vec<Trouble>,
    pub(crate) last_error: Option<LoggedError>,
    pub(crate) links: Vec<LinkReport>,
    pub(crate) network: Option<NetworkStatus>,
    pub(crate) concentrator: Option<AirStatus>,
    pub(crate) store: StoreStatus,
    pub(crate) devices: Vec<DeviceReport>,
    #[serde(skip)]
    pub(crate) calendar: LocalCalendar,
}

impl Report {
    pub(crate) fn of(
        snapshot: Snapshot,
        board: BoardSnapshot,
        calendar: LocalCalendar,
        uptime: Duration,
        last_error: Option<LoggedError>,
    ) -> Report {
        let verdict = &board.verdict;
        let healthy = verdict.problems.is_empty();
        // An error is shown only while it can be about something that is still wrong.
        let last_error = last_error.filter(|error| !healthy && error.time > verdict.recovered_at);
        let troubled: BTreeSet<&String> =
            verdict.problems.iter().flat_map(|each| &each.device).collect();
        let device = |node: DeviceStatus| DeviceReport {
            healthy: !troubled.contains(&node.name),
            meter: board
                .meter(&node.name)
                .map(|meter| MeterReport::new(meter, board.now))
                .unwrap_or_default(),
            node,
        };
        Report {
            version: env!("CARGO_PKG_VERSION"),
            uptime_seconds: uptime.as_secs(),
            devices: snapshot.devices.into_iter().map(device).collect(),
            healthy,
            problems: verdict.problems.iter().map(ToString::to_string).collect(),
            troubles: board.verdict.problems,
            hints: board.verdict.hints,
            last_error,
            links: snapshot.links,
            network: snapshot.network,
            concentrator: snapshot.concentrator,
            store: snapshot.store,
            calendar,
        }
    }

    /// The report on one device, with its problems and those of the whole daemon.
    /// The error names the devices that there are.
    pub fn only(mut self, name: &str) -> Result<Report, String> {
        let names: Vec<&str> = self.devices.iter().map(|each| each.node.name.as_str()).collect();
        if !names.contains(&name) {
            return Err(format!("there is no device {name:?}; use one of {}", names.join(", ")));
        }
        // With several devices, the last error may be about another one.
        if self.devices.len() > 1 {
            self.last_error = None;
        }
        self.devices.retain(|device| device.node.name == name);
        for troubles in [&mut self.troubles, &mut self.hints] {
            troubles.retain(|trouble| trouble.device.as_deref().is_none_or(|own| own == name));
        }
        self.problems = self.troubles.iter().map(ToString::to_string).collect();
        self.healthy = self.troubles.is_empty();
        Ok(self)
    }
}
