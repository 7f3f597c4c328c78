//! What the history, the network server and the outputs have got. Energy is in tenths of a Wh.

use std::collections::BTreeMap;
use std::time::Duration;

use meterhop_obis::{Decimal, MeterId};
use meterhop_protocol::imst::{Field, Reassembler, Segment};
use meterhop_sim::Uplink;
use meterhop_store::{Entry, History, Query, StoreError};
use meterhop_test_support::START;
use serde_json::Value;

use crate::rig::{DaemonRig, Operate};

pub fn tenths(watt_hours: impl ToString) -> i64 {
    let text = watt_hours.to_string();
    let number = Decimal::parse(&text).unwrap_or_else(|| panic!("{text} is no number"));
    number.count_of(-1).unwrap() as i64
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// Since the rig began. `None` for a guess.
    pub second: Option<i64>,
    pub meter: Option<String>,
    pub values: Vec<Value>,
}

impl Row {
    pub fn value(&self, code: &str) -> Option<&Value> {
        self.values.iter().find(|value| value["obis"] == format!("1-0:{code}*255"))
    }

    pub fn energy(&self, code: &str) -> i64 {
        tenths(&self.value(code).unwrap()["value"])
    }

    pub fn is_suspect(&self, code: &str) -> bool {
        self.value(code).unwrap()["suspect"] == true
    }
}

/// By device.
pub fn histories(rig: &DaemonRig) -> BTreeMap<String, Vec<Row>> {
    let mut rows = BTreeMap::<String, Vec<Row>>::new();
    let add = |Entry { device, meter_id, records, stamp, .. }| {
        let second = stamp.is_timed.then_some(stamp.unix_ms / 1000 - START);
        let values = serde_json::from_str(&records).unwrap();
        rows.entry(device).or_default().push(Row { second, meter: meter_id, values });
        Ok::<(), StoreError>(())
    };
    let everything = Query { device: None, unix_ms: 0..i64::MAX };
    History::open(rig.folder()).unwrap().scan(&everything, add).unwrap();
    rows
}

/// An iOKE868's meter data.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Uplinked {
    /// In the order in which the server has registered them.
    pub device: usize,
    /// The time that it carries, since the rig began.
    pub second: Option<i64>,
    pub meter: Option<String>,
    pub result: u8,
    /// The mantissas of its first two numbers.
    pub import: Option<i64>,
    pub export: Option<i64>,
}

fn decode(device: usize, message: &[u8]) -> Uplinked {
    let mut uplinked = Uplinked { device, ..Uplinked::default() };
    let mut numbers = Vec::new();
    for field in Field::decode_all(message).unwrap() {
        match field {
            Field::Number { value, .. } => numbers.push(value.mantissa as i64),
            Field::Time(time) => uplinked.second = Some(i64::from(time) - START),
            Field::MeterId(id) => uplinked.meter = Some(MeterId(id).to_string()),
            Field::Status { result, .. } => uplinked.result = result,
            _ => {}
        }
    }
    Uplinked { import: numbers.first().copied(), export: numbers.get(1).copied(), ..uplinked }
}

pub fn uplinks(rig: &DaemonRig) -> Vec<Uplinked> {
    let mut reassemblers = BTreeMap::<usize, Reassembler>::new();
    let message = |(_, uplink): &(Duration, Uplink)| match uplink.port? {
        5 => Some(decode(uplink.device, &uplink.payload)),
        69 => match reassemblers.entry(uplink.device).or_default().push(&uplink.payload) {
            Segment::Complete(bytes) => Some(decode(uplink.device, &bytes)),
            _ => None,
        },
        _ => None,
    };
    rig.uplinks.iter().filter_map(message).collect()
}

/// A device in `status --json`.
pub fn device_status(rig: &mut DaemonRig, name: &str) -> Value {
    let status = rig.status_json();
    let mut devices = status["devices"].as_array().unwrap().iter();
    devices.find(|device| device["name"] == name).unwrap().clone()
}

/// The energy and its quality. `sum` is like `import_today`.
pub fn shown_sum(device: &Value, sum: &str) -> Option<(i64, String)> {
    let (direction, period) = sum.split_once('_').unwrap();
    let energy = &device["meter"][direction];
    let quality = energy[format!("{period}_quality")].as_str()?;
    Some((tenths(&energy[format!("{period}_wh")]), quality.to_owned()))
}

/// The value of the line of /metrics that begins so.
pub fn metric(rig: &mut DaemonRig, start: &str) -> Option<String> {
    let metrics = rig.http_get("/metrics").body;
    let line = metrics.lines().find(|line| line.starts_with(start))?;
    Some(line.rsplit(' ').next()?.to_owned())
}

pub fn import_metric(rig: &mut DaemonRig, device: &str) -> Option<i64> {
    let start = format!("meterhop_value{{device=\"{device}\",obis=\"1-0:1.8.0*255\"");
    metric(rig, &start).map(tenths)
}

/// The cause of the problem with this code.
pub fn cause_of(rig: &mut DaemonRig, code: &str) -> Option<String> {
    let status = rig.status_json();
    let trouble = status["troubles"].as_array()?.iter().find(|each| each["code"] == code)?;
    Some(trouble["cause"].as_str()?.to_owned())
}
