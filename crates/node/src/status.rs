//! What the node reports about itself. Field names are part of the interface; no key is here.

use std::time::Duration;

use serde::Serialize;
use serde_json::{Map, Value};

pub(crate) fn seconds(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1000.0
}

#[derive(Clone, Debug)]
pub struct Status {
    pub network: Option<NetworkStatus>,
    pub concentrator: Option<AirStatus>,
    pub store: StoreStatus,
    pub devices: Vec<DeviceStatus>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NetworkStatus {
    pub server: String,
    pub gateway_eui: String,
    pub reachable: bool,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AirStatus {
    pub connected: bool,
    /// Within the duty cycle of this hour.
    pub airtime_left_seconds: f64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StoreStatus {
    pub bytes: Option<u64>,
    pub max_bytes: u64,
    /// Why it cannot be written.
    pub failure: Option<String>,
    /// Undelivered messages dropped for want of room since the start.
    pub lost_messages: u64,
    pub damaged_file: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DeviceStatus {
    pub name: String,
    pub profile: &'static str,
    /// False for a device that relays wM-Bus, and holds its records on purpose.
    #[serde(skip)]
    pub reads_a_meter: bool,
    pub time: i64,
    pub time_known: bool,
    pub joined: bool,
    /// `active`, `joining` or `inactive`.
    pub link: &'static str,
    pub dev_addr: Option<String>,
    pub data_rate: u8,
    pub frame_counter: u32,
    pub queued: u64,
    pub oldest_queued_seconds: Option<u64>,
    /// Messages since the start.
    pub delivered: u64,
    pub next_event: Option<String>,
    pub next_event_seconds: Option<u64>,
    pub fair_use_airtime_left_seconds: Option<f64>,
    pub fair_use_downlinks_left: Option<u64>,
    /// What only this profile has.
    pub details: Map<String, Value>,
    /// Newest first.
    pub activity: Vec<Activity>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Activity {
    pub time: i64,
    /// `up` or `down`.
    pub direction: &'static str,
    pub port: u8,
    pub hex: String,
    pub decoded: Option<Value>,
}
