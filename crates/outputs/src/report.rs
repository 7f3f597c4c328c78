//! The status of the whole daemon. Its JSON is `status --json` and `/status.json`.

use std::sync::Arc;
use std::time::Duration;

use meterhop_node::{AirStatus, DeviceStatus, NetworkStatus, Status, StoreStatus};
use meterhop_obis::{Reading, Record};
use serde::{Serialize, Serializer};

use crate::Live;

/// A backlog that old means that something is wrong, even if every link looks fine.
const OLD_BACKLOG_SECONDS: u64 = 3600;

#[derive(Clone, Debug, Serialize)]
pub struct LoggedError {
    pub time: i64,
    pub message: String,
}

#[derive(Debug, Serialize)]
pub(crate) struct MeterReport {
    pub(crate) source: String,
    /// Whether values are arriving.
    pub(crate) ok: bool,
    pub(crate) problem: Option<String>,
    pub(crate) protocol: Option<String>,
    pub(crate) meter_id: Option<String>,
    pub(crate) locked: bool,
    pub(crate) last_telegram_seconds: Option<u64>,
    pub(crate) telegrams: u64,
    pub(crate) dropped_telegrams: u64,
    #[serde(rename = "values", serialize_with = "live_values")]
    reading: Option<Arc<Reading>>,
}

fn live_records(reading: &Option<Arc<Reading>>) -> impl Iterator<Item = &Record> {
    reading.iter().flat_map(|reading| &reading.records).filter(|record| record.live)
}

fn live_values<S: Serializer>(
    reading: &Option<Arc<Reading>>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(live_records(reading))
}

impl MeterReport {
    fn new(live: &Live) -> MeterReport {
        MeterReport {
            source: live.source.clone(),
            ok: live.problem().is_none() && live.heard_at.is_some(),
            problem: live.problem().map(str::to_owned),
            protocol: live.detected.clone(),
            meter_id: live
                .reading
                .as_ref()
                .and_then(|reading| reading.meter_id.as_ref())
                .map(ToString::to_string),
            locked: live.is_locked,
            last_telegram_seconds: live.heard_at.map(|time| time.elapsed().as_secs()),
            telegrams: live.telegrams,
            dropped_telegrams: live.dropped,
            reading: live.reading.clone(),
        }
    }

    pub(crate) fn records(&self) -> impl Iterator<Item = &Record> {
        live_records(&self.reading)
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct DeviceReport {
    #[serde(flatten)]
    pub(crate) node: DeviceStatus,
    pub(crate) meter: MeterReport,
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub(crate) version: &'static str,
    pub(crate) uptime_seconds: u64,
    pub(crate) healthy: bool,
    pub(crate) problems: Vec<String>,
    pub(crate) last_error: Option<LoggedError>,
    pub(crate) network: Option<NetworkStatus>,
    pub(crate) concentrator: Option<AirStatus>,
    pub(crate) store: StoreStatus,
    pub(crate) devices: Vec<DeviceReport>,
}

fn problems(status: &Status, sources: &[Live]) -> Vec<String> {
    let mut problems: Vec<String> = Vec::new();
    let mut note = |holds: bool, text: String| problems.extend(holds.then_some(text));
    let store = &status.store;
    note(store.failure.is_some(), "the store cannot be written".to_owned());
    note(
        store.lost_messages > 0,
        format!("{} undelivered messages were dropped", store.lost_messages),
    );
    note(
        status.network.as_ref().is_some_and(|n| !n.reachable),
        "the network server does not answer".to_owned(),
    );
    note(
        status.concentrator.as_ref().is_some_and(|c| !c.connected),
        "no packet forwarder is connected".to_owned(),
    );
    for (device, live) in status.devices.iter().zip(sources) {
        let name = &device.name;
        let is_stuck =
            device.oldest_queued_seconds > Some(OLD_BACKLOG_SECONDS) && device.reads_a_meter;
        note(live.problem().is_some(), format!("{name}: {}", live.problem().unwrap_or_default()));
        note(!device.joined, format!("{name} is not joined"));
        note(is_stuck, format!("{name} has messages that have waited for over an hour"));
    }
    problems
}

impl Report {
    /// `sources` are in the order of the devices.
    pub fn new(
        status: Status,
        sources: &[Live],
        uptime: Duration,
        last_error: Option<LoggedError>,
    ) -> Report {
        let problems = problems(&status, sources);
        let devices = status.devices.into_iter().zip(sources);
        Report {
            version: env!("CARGO_PKG_VERSION"),
            uptime_seconds: uptime.as_secs(),
            healthy: problems.is_empty(),
            problems,
            last_error,
            network: status.network,
            concentrator: status.concentrator,
            store: status.store,
            devices: devices
                .map(|(node, live)| DeviceReport { node, meter: MeterReport::new(live) })
                .collect(),
        }
    }
}
