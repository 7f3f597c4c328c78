//! The report and meter values in words, for a terminal and for the page.

use std::fmt;
use std::time::Duration;

use meterhop_config::format_duration;
use meterhop_obis::{MeterId, Record, Value, printable};
use meterhop_protocol::format_time;
use serde_json::Value as Json;

use crate::Report;
use crate::report::DeviceReport;

pub(crate) type Fact = (&'static str, String);

/// Text that cannot steer a terminal.
pub fn visible(text: &str) -> String {
    text.chars()
        .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] })
        .collect()
}

/// A value as a person would look for it: bytes that are text or a meter number show as such.
pub fn shown_value(record: &Record) -> String {
    const LONGEST: usize = 48;
    let text = match (&record.value, &record.written) {
        (Value::Bytes(bytes), _) if printable(bytes).is_some() || bytes.len() == 10 => {
            MeterId(bytes.clone()).to_string()
        }
        (Value::Text(_), Some(written)) => written.brackets.join(" ").trim().to_owned(),
        (Value::Number(number), _) => return number.to_string(),
        (value, _) => value.to_string(),
    };
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

/// Aligned columns. Those in `right` are aligned right, as far as their short cells go.
pub fn table<const N: usize>(rows: &[[String; N]], right: &[usize]) -> String {
    const WIDEST_ALIGNED: usize = 18;
    let rows: Vec<[String; N]> =
        rows.iter().map(|row| row.each_ref().map(|cell| visible(cell))).collect();
    let width = |column: usize| {
        let lengths = rows.iter().map(|row| row[column].chars().count());
        lengths
            .filter(|length| *length <= WIDEST_ALIGNED || !right.contains(&column))
            .max()
            .unwrap_or(0)
    };
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cell = |column: usize| match (&row[column], widths[column]) {
            (text, width) if right.contains(&column) => format!("{text:>width$}"),
            (text, width) => format!("{text:width$}"),
        };
        format!("{}\n", (0..N).map(cell).collect::<Vec<String>>().join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// Decoded JSON as a short phrase.
pub fn phrase(value: &Json) -> String {
    const SAID_ELSEWHERE: [&str; 7] =
        ["type", "time", "info", "result", "status", "status_bits", "telegram"];
    match value {
        Json::String(text) => text.clone(),
        Json::Array(items) => items.iter().map(phrase).collect::<Vec<String>>().join(", "),
        Json::Object(fields) if fields.contains_key("obis") => {
            fields.values().map(phrase).collect::<Vec<String>>().join(" ")
        }
        Json::Object(fields) => {
            let shown = fields
                .iter()
                .filter(|(key, value)| !SAID_ELSEWHERE.contains(&key.as_str()) && !value.is_null());
            let field = |(key, value): (&String, &Json)| match key.as_str() {
                "values" | "items" | "records" | "flags" | "service" | "resource"
                | "result_name" | "status_name" | "time_utc" | "meter_id" => phrase(value),
                _ => format!("{} {}", key.replace('_', " "), phrase(value)),
            };
            shown.map(field).filter(|text| !text.is_empty()).collect::<Vec<String>>().join(", ")
        }
        other => other.to_string(),
    }
}

fn span(seconds: u64) -> String {
    format_duration(Duration::from_secs(seconds))
}

fn detail(value: &Json) -> String {
    match value {
        Json::String(text) => text.clone(),
        Json::Array(items) if !items.is_empty() => {
            items.iter().map(detail).collect::<Vec<String>>().join(", ")
        }
        Json::Object(meter) => {
            let state = if meter.get("stale").and_then(|stale| stale.as_bool()) == Some(true) {
                " (stale)"
            } else {
                ""
            };
            format!("{}{state}", meter.values().next().map(detail).unwrap_or_default())
        }
        Json::Bool(flag) => if *flag { "on" } else { "off" }.to_owned(),
        Json::Number(number) => number.to_string(),
        _ => "none".to_owned(),
    }
}

impl DeviceReport {
    fn meter_fact(&self) -> String {
        let meter = &self.meter;
        let last = meter.last_telegram_seconds.map(|seconds| format!("{} ago", span(seconds)));
        match (&meter.problem, last) {
            (Some(problem), None) => format!("NOT READ: {problem}"),
            (Some(problem), Some(last)) => format!("NOT READ: {problem} (last read {last})"),
            (None, None) => format!("nothing read yet from {}", meter.source),
            (None, Some(last)) => {
                let counts =
                    format!("{} telegrams, {} dropped", meter.telegrams, meter.dropped_telegrams);
                let locked = meter.locked.then(|| "locked by its PIN".to_owned());
                let parts = [
                    Some(format!("read {last}")),
                    meter.meter_id.clone(),
                    meter.protocol.clone(),
                    Some(counts),
                    locked,
                ];
                parts.into_iter().flatten().collect::<Vec<String>>().join(", ")
            }
        }
    }

    pub(crate) fn facts(&self) -> Vec<Fact> {
        let node = &self.node;
        let link = match &node.dev_addr {
            Some(address) => {
                format!("joined as {address}, DR{}, frame {}", node.data_rate, node.frame_counter)
            }
            None => format!("NOT JOINED ({})", node.link),
        };
        let queue = match node.oldest_queued_seconds {
            Some(age) => format!("{} waiting, the oldest for {}", node.queued, span(age)),
            None if node.queued > 0 => format!("{} waiting", node.queued),
            None => "empty".to_owned(),
        };
        let next = node
            .next_event
            .as_ref()
            .zip(node.next_event_seconds)
            .map(|(event, wait)| format!("{event} in {}", span(wait)));
        let fair_use = node.fair_use_airtime_left_seconds.zip(node.fair_use_downlinks_left);
        let settings = node
            .details
            .iter()
            .map(|(key, value)| format!("{} {}", key.replace('_', " "), detail(value)));
        let mut facts = vec![
            ("Meter", self.meter_fact()),
            ("Link", link),
            ("Queue", format!("{queue}; {} delivered", node.delivered)),
            ("Next", next.unwrap_or_else(|| "nothing is scheduled".to_owned())),
            (
                "Clock",
                format!(
                    "{}{}",
                    format_time(node.time),
                    if node.time_known { "" } else { " (not confirmed)" }
                ),
            ),
            ("Settings", settings.collect::<Vec<String>>().join("; ")),
        ];
        facts.extend(fair_use.map(|(airtime, downlinks)| {
            ("Fair use", format!("{airtime:.1} s of airtime and {downlinks} downlinks left"))
        }));
        facts
    }
}

impl Report {
    pub(crate) fn facts(&self) -> Vec<Fact> {
        let mut facts: Vec<Fact> =
            self.problems.iter().map(|problem| ("Problem", problem.clone())).collect();
        facts.extend(self.network.iter().map(|network| {
            let state = if network.reachable { "answers" } else { "DOES NOT ANSWER" };
            ("Network", format!("{} {state}, gateway {}", network.server, network.gateway_eui))
        }));
        facts.push((
            "Airtime",
            match &self.concentrator {
                Some(air) if air.connected => {
                    format!("{:.1} s left this hour on the concentrator", air.airtime_left_seconds)
                }
                Some(air) => format!(
                    "{:.1} s left this hour, but no forwarder is connected",
                    air.airtime_left_seconds
                ),
                None => "no duty cycle applies, as nothing is radiated".to_owned(),
            },
        ));
        let [used, most] = [self.store.bytes.unwrap_or(0), self.store.max_bytes]
            .map(|bytes| bytes as f64 / f64::from(1 << 20));
        facts.push((
            "Store",
            self.store.failure.clone().unwrap_or_else(|| format!("{used:.1} of {most:.1} MiB")),
        ));
        facts.extend(
            self.store
                .damaged_file
                .iter()
                .map(|path| ("Damaged", format!("the old database is kept as {path}"))),
        );
        let error = self
            .last_error
            .as_ref()
            .map(|error| format!("{} {}", format_time(error.time), error.message));
        facts.push(("Last error", error.unwrap_or_else(|| "none".to_owned())));
        facts
    }

    pub(crate) fn headline(&self) -> String {
        let state = if self.healthy { "All is well" } else { "Needs attention" };
        format!("{state}; meterhop {} has run for {}", self.version, span(self.uptime_seconds))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |f: &mut fmt::Formatter<'_>, facts: Vec<Fact>| {
            facts.iter().try_for_each(|(label, text)| writeln!(f, "  {label:<11}{}", visible(text)))
        };
        writeln!(f, "{}", self.headline())?;
        list(f, self.facts())?;
        self.devices.iter().try_for_each(|device| {
            writeln!(f, "\n{} ({})", device.node.name, device.node.profile)?;
            list(f, device.facts())
        })
    }
}
