//! What an iOKE868 stores beside its calendar and counters.

use meterhop_obis::MeterProtocol;
use meterhop_protocol::imst::{ObisFilter, ReaderConfig};
use serde::{Deserialize, Serialize};

use super::config::{IokeConfig, default_filters};
use super::downtime::Downtime;
use super::findings::FilterFindings;
use super::requests::ReadRequests;
use crate::profile::Tuning;
use crate::setting::RemoteSetting;

#[derive(Serialize, Deserialize)]
pub(super) struct IokeState {
    pub(super) filters: RemoteSetting<Vec<ObisFilter>>,
    pub(super) reader: RemoteSetting<ReaderConfig>,
    /// The filter groups of continuous reading, while it is on.
    pub(super) continuous: Option<u16>,
    #[serde(default)]
    pub(super) findings: FilterFindings,
    #[serde(default)]
    pub(super) downtime: Downtime,
    /// They outlast a reload, as a slow meter may take a minute to answer.
    #[serde(default, skip_serializing_if = "ReadRequests::is_empty")]
    pub(super) requests: ReadRequests,
    /// The configured protocol, if `reader` cannot tell it from detection.
    codeless_protocol: Option<MeterProtocol>,
    #[serde(skip)]
    has_default_filters: bool,
}

impl IokeState {
    pub(super) fn new(config: &IokeConfig) -> IokeState {
        IokeState {
            filters: RemoteSetting::new(config.filters.clone().unwrap_or_else(default_filters)),
            reader: RemoteSetting::new(config.reader),
            continuous: None,
            findings: FilterFindings::default(),
            downtime: Downtime::default(),
            requests: ReadRequests::default(),
            codeless_protocol: config.codeless_protocol,
            has_default_filters: config.filters.is_none(),
        }
    }

    pub(super) fn restore(&mut self, saved: IokeState) {
        if saved.filters.configured() == self.filters.configured() {
            self.findings = saved.findings;
        }
        self.filters.restore(saved.filters, "filter list");
        if saved.codeless_protocol == self.codeless_protocol {
            self.reader.restore(saved.reader, "set of reader options");
        } else {
            saved.reader.discard("protocol");
        }
        self.continuous = saved.continuous;
        self.downtime = saved.downtime;
        self.requests = saved.requests;
    }

    /// Whether neither the file nor a request has put other filters in place of the defaults.
    pub(super) fn has_untouched_filters(&self) -> bool {
        self.has_default_filters && self.filters.current == *self.filters.configured()
    }

    pub(super) fn tuning(&self) -> Tuning {
        let reader = self.reader.current;
        let configured = self.reader.configured();
        let is_changed = (reader.protocol, reader.baud) != (configured.protocol, configured.baud);
        // The baud rate is that of a pushing meter; the others sign on at 300.
        let baud = Some(reader.baud).filter(|_| !reader.protocol.is_some_and(|p| p.is_polled()));
        Tuning {
            line: is_changed.then_some((reader.protocol, baud)),
            wake_up: reader.has(ReaderConfig::WAKE_UP),
            close_between_readings: reader.has(ReaderConfig::BATTERY_MODE),
        }
    }
}
