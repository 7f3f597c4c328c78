//! What the node reports about itself. Field names are part of the interface; no key is here.

use std::time::Duration;

use meterhop_health::Trouble;
use meterhop_link::{LinkReport, Offer, Signal};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::NetworkConfig;

pub(crate) fn seconds(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1000.0
}

/// The whole node at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Snapshot {
    /// Every link, the preferred one first.
    pub links: Vec<LinkReport>,
    /// More about the link that is a gateway of our own.
    pub network: Option<NetworkStatus>,
    /// More about the concentrator's link.
    pub concentrator: Option<AirStatus>,
    /// The database.
    pub store: StoreStatus,
    /// In the order of the configuration.
    pub devices: Vec<DeviceStatus>,
    /// As [`crate::Node::troubles`].
    pub troubles: Vec<Trouble>,
}

impl Snapshot {
    pub(crate) fn new(store: StoreStatus, devices: Vec<DeviceStatus>) -> Snapshot {
        let links = Vec::new();
        let troubles = Vec::new();
        Snapshot { links, network: None, concentrator: None, store, devices, troubles }
    }

    pub(crate) fn add_link(
        &mut self,
        offer: Offer,
        report: LinkReport,
        network: Option<&NetworkConfig>,
    ) {
        if offer.air.is_none() {
            self.network = network.map(|network| NetworkStatus {
                server: network.server.clone(),
                gateway_eui: hex::encode(network.gateway_eui),
                reachable: report.up,
            });
        } else if !offer.hears_downlinks {
            let airtime_left_seconds = report.airtime_left_seconds.unwrap_or_default();
            self.concentrator = Some(AirStatus { connected: report.up, airtime_left_seconds });
        }
        self.links.push(report);
    }
}

/// `[network]`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NetworkStatus {
    /// As configured, without credentials.
    pub server: String,
    /// In hex.
    pub gateway_eui: String,
    /// Whether the first hop answers.
    pub reachable: bool,
}

/// `[concentrator]`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AirStatus {
    /// Whether a packet forwarder pulls.
    pub connected: bool,
    /// The airtime that the duty cycle still allows in this hour.
    pub airtime_left_seconds: f64,
}

/// The database.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StoreStatus {
    /// In use. `None` while it cannot be read.
    pub bytes: Option<u64>,
    /// `max_store_size`.
    pub max_bytes: u64,
    /// Why it cannot be written.
    pub failure: Option<String>,
    /// Undelivered messages dropped for want of room since the start.
    pub lost_messages: u64,
    /// Where a damaged database was put in this run.
    pub damaged_file: Option<String>,
}

/// One `[[device]]`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct DeviceStatus {
    /// As configured.
    pub name: String,
    /// Such as `ioke868`, or `local` for a meter without LoRaWAN.
    pub profile: &'static str,
    /// False for a device that relays wM-Bus, and holds its records on purpose.
    #[serde(skip)]
    pub reads_a_meter: bool,
    /// The device's clock, in Unix seconds.
    pub time: i64,
    /// False while that is a guess.
    pub time_known: bool,
    /// Whether it has a session.
    pub joined: bool,
    /// `active`, `joining` or `inactive`; or `local` for a device without LoRaWAN.
    pub link: &'static str,
    /// The session's DevAddr, in hex.
    pub dev_addr: Option<String>,
    /// 0 is SF12, and 5 is SF7.
    pub data_rate: u8,
    /// The FCnt of the next uplink.
    #[doc(alias("FCnt", "FCntUp"))]
    pub frame_counter: u32,
    /// Messages that wait to be sent, held ones included.
    pub queued: u64,
    /// Sent unconfirmed, and kept until a downlink shows that the network hears the device.
    pub unproven: u64,
    /// About how long the queue will take over a link that radiates. `None` also if the calendars
    /// leave it no airtime.
    pub backlog_seconds: Option<u64>,
    /// The levels of the last downlink that a radio heard for this device.
    pub signal: Option<Signal>,
    /// The age of the oldest queued message.
    pub oldest_queued_seconds: Option<u64>,
    /// Messages since the start.
    pub delivered: u64,
    /// What the profile does next.
    pub next_event: Option<String>,
    /// The time until then.
    pub next_event_seconds: Option<u64>,
    /// The airtime left in the 24-hour budget of `fair_use`.
    pub fair_use_airtime_left_seconds: Option<f64>,
    /// The downlinks left in that budget.
    pub fair_use_downlinks_left: Option<u64>,
    /// What only this profile has.
    pub details: Map<String, Value>,
    /// Newest first.
    pub activity: Vec<Activity>,
}

/// A message that was sent or received.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Activity {
    /// In Unix seconds.
    pub time: i64,
    /// `up` or `down`.
    pub direction: &'static str,
    /// The FPort. A message in segments shows the port that it would have unsegmented.
    #[doc(alias = "FPort")]
    pub port: u8,
    /// The whole payload, or nothing if it is over 1 KiB.
    pub hex: String,
    /// As `meterhop decode` gives it.
    pub decoded: Option<Value>,
}
