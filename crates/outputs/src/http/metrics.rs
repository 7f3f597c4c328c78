//! The report in Prometheus's text format.

use std::collections::HashSet;
use std::fmt::Display;

use meterhop_obis::Value;

use crate::Report;
use crate::report::DeviceReport;

#[derive(Default)]
struct Metrics(String);

fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

impl Metrics {
    /// A name that ends in `_total` is a counter.
    fn family<V: Display>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, V)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let mut header =
            Some(format!("# HELP meterhop_{name} {help}\n# TYPE meterhop_{name} {kind}\n"));
        for (labels, value) in samples {
            let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
            self.0.extend(
                header.take().into_iter().chain([format!("meterhop_{name}{labels} {value}\n")]),
            );
        }
    }

    fn single<V: Display>(&mut self, name: &str, help: &str, value: Option<V>) {
        self.family(name, help, value.map(|value| (String::new(), value)));
    }
}

/// Only while the meter is read: a frozen value would pass for a current one.
fn values(device: &DeviceReport) -> Vec<(String, String)> {
    let mut seen = HashSet::new();
    let samples = device.meter.records().filter(|_| device.meter.ok).filter_map(|record| {
        let Value::Number(number) = record.value else { return None };
        let unit = record.unit.as_ref().map(|unit| unit.symbol()).unwrap_or_default();
        let labels = [
            ("device", &*device.node.name),
            ("obis", &record.code()),
            ("name", &record.name().unwrap_or_default()),
            ("unit", &unit),
        ];
        Some((labels.map(|(name, value)| label(name, value)).join(","), number.to_string()))
    });
    samples.filter(|(labels, _)| seen.insert(labels.clone())).collect()
}

pub(super) fn render(report: &Report) -> String {
    type Sample = fn(&DeviceReport) -> Option<u64>;
    let mut metrics = Metrics::default();
    let (store, air) = (&report.store, report.concentrator.as_ref());
    metrics.family("build_info", "The version that runs.", [(label("version", report.version), 1)]);
    metrics.single(
        "healthy",
        "Whether /health reports no problem.",
        Some(u8::from(report.healthy)),
    );
    metrics.single("uptime_seconds", "Time since the daemon started.", Some(report.uptime_seconds));
    metrics.single(
        "network_reachable",
        "Whether the network server answers.",
        report.network.as_ref().map(|n| u8::from(n.reachable)),
    );
    metrics.single(
        "concentrator_connected",
        "Whether a packet forwarder pulls.",
        air.map(|air| u8::from(air.connected)),
    );
    metrics.single(
        "airtime_left_seconds",
        "Airtime that the duty cycle still allows.",
        air.map(|air| air.airtime_left_seconds),
    );
    metrics.single("store_bytes", "Size of the data in the store.", store.bytes);
    metrics.single(
        "store_writable",
        "Whether the store can be written.",
        Some(u8::from(store.failure.is_none())),
    );
    metrics.single(
        "lost_messages_total",
        "Undelivered messages dropped for want of room.",
        Some(store.lost_messages),
    );
    let of_devices: [(&str, &str, Sample); 8] = [
        ("meter_up", "Whether the meter is read.", |d| Some(d.meter.ok.into())),
        ("last_telegram_age_seconds", "Time since the last good telegram.", |d| {
            d.meter.last_telegram_seconds
        }),
        ("telegrams_total", "Good telegrams.", |d| Some(d.meter.telegrams)),
        ("dropped_telegrams_total", "Damaged telegrams.", |d| Some(d.meter.dropped_telegrams)),
        ("joined", "Whether the device has a LoRaWAN session.", |d| Some(d.node.joined.into())),
        ("queued_messages", "Messages in the outbox.", |d| Some(d.node.queued)),
        ("oldest_queued_age_seconds", "Age of the oldest message in the outbox.", |d| {
            Some(d.node.oldest_queued_seconds.unwrap_or(0))
        }),
        ("delivered_messages_total", "Messages delivered.", |d| Some(d.node.delivered)),
    ];
    for (name, help, sample) in of_devices {
        metrics.family(
            name,
            help,
            report.devices.iter().filter_map(|d| Some((label("device", &d.node.name), sample(d)?))),
        );
    }
    metrics.family(
        "value",
        "A meter's live value, in the unit of its label.",
        report.devices.iter().flat_map(values),
    );
    metrics.0
}
