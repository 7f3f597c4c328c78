//! The status page: plain HTML with no script and nothing to fetch.

use std::path::Path;

use meterhop_node::Activity;
use meterhop_protocol::format_time;
use meterhop_store::History;

use super::plots;
use crate::report::DeviceReport;
use crate::text::Fact;
use crate::{Report, phrase, shown_value, visible};

fn escape(text: &str) -> String {
    visible(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn card(title: &str, rows: &str, if_empty: &str) -> String {
    let body = if rows.is_empty() {
        format!("<p><small>{if_empty}</small></p>")
    } else {
        format!("<table>{rows}</table>")
    };
    format!("<section><h3>{title}</h3>{body}</section>")
}

fn fact_rows(facts: &[Fact]) -> String {
    facts
        .iter()
        .map(|(label, text)| format!("<tr><th>{label}</th><td>{}</td></tr>", escape(text)))
        .collect()
}

fn value_rows(device: &DeviceReport) -> String {
    let row = |record: &meterhop_obis::Record| {
        let unit = record.unit.as_ref().map(|unit| unit.symbol()).unwrap_or_default();
        let [name, code, value, unit] =
            [&record.name().unwrap_or_default(), &record.code(), &shown_value(record), &*unit]
                .map(escape);
        let kind = if unit.is_empty() { "" } else { " number" };
        format!(
            "<tr><td>{name} <small>{code}</small></td><td class=\"value{kind}\">{value} {unit}</td></tr>"
        )
    };
    device.meter.records().map(row).collect()
}

fn activity_row(activity: &Activity) -> String {
    let arrow = if activity.direction == "up" { "↑" } else { "↓" };
    let kind = activity
        .decoded
        .as_ref()
        .and_then(|decoded| decoded["type"].as_str())
        .unwrap_or("not decoded");
    let text = activity.decoded.as_ref().map_or_else(|| activity.hex.clone(), phrase);
    let time = format_time(activity.time);
    let clock = time.get(11..19).unwrap_or(&time);
    format!(
        "<tr><th title=\"{time}\">{arrow} {clock}</th><td>{}, port {}<small>{}</small></td></tr>",
        escape(kind),
        activity.port,
        escape(&text)
    )
}

fn device(device: &DeviceReport, history: Option<&History>) -> String {
    let node = &device.node;
    let activity: String = node.activity.iter().take(6).map(activity_row).collect();
    let mut cards = String::new();
    if node.reads_a_meter {
        cards += &card(
            if device.meter.ok { "Now" } else { "Last values (not current)" },
            &value_rows(device),
            "No reading yet.",
        );
        let plots = history.and_then(|history| plots::render(history, &node.name, node.time).ok());
        cards += &format!(
            "<section>{}</section>",
            plots.as_deref().unwrap_or("The history cannot be read.")
        );
    }
    cards += &card("Link and queue", &fact_rows(&device.facts()), "");
    cards += &card("Recent messages (UTC)", &activity, "None since the start.");
    format!(
        "<h2>{} <small>{}</small></h2><div class=cards>{cards}</div>",
        escape(&node.name),
        node.profile
    )
}

pub(super) fn render(report: &Report, state_dir: &Path) -> String {
    let history = History::open(state_dir).ok();
    let devices: String =
        report.devices.iter().map(|each| device(each, history.as_ref())).collect();
    format!(
        "<!doctype html><html lang=en><meta charset=utf-8><title>meterhop</title>\
         <meta name=viewport content=\"width=device-width,initial-scale=1\">\
         <meta http-equiv=refresh content=10><link rel=icon href=\"data:,\"><style>{}</style>\
         <h1>meterhop</h1><p class={}>{}</p>{devices}<h2>System</h2><section><table>{}</table></section></html>",
        include_str!("page.css"),
        if report.healthy { "good" } else { "bad" },
        escape(&report.headline()),
        fact_rows(&report.facts()),
    )
}
