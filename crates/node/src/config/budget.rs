//! Whether the calendars fit the airtime they may use.

use std::collections::BTreeSet;

use meterhop_engine::Traffic;
use meterhop_lorawan::{DataRate, FRAME_OVERHEAD, SUB_BANDS, SubBand};

use super::{AirConfig, DeviceConfig, NetworkConfig};
use crate::fair_use::{AIRTIME_A_DAY, DOWNLINKS_A_DAY};

fn frames(traffic: &Traffic, rate: DataRate) -> usize {
    traffic.bytes.div_ceil(rate.max_payload()).max(1)
}

fn seconds_a_day(device: &DeviceConfig, rate: DataRate) -> f64 {
    let seconds = |traffic: &Traffic| {
        let count = frames(traffic, rate);
        traffic.per_day
            * count as f64
            * rate.airtime(FRAME_OVERHEAD + traffic.bytes / count).as_secs_f64()
    };
    device.profile.traffic().iter().map(seconds).sum()
}

pub(super) fn fair_use(device: &DeviceConfig, network: Option<&NetworkConfig>) -> Vec<String> {
    let Some(network) = network else { return Vec::new() };
    if !network.fair_use {
        let is_ttn = network.server.contains("thethings.network");
        return Vec::from_iter(is_ttn.then(|| {
            "The Things Network has a fair-use policy; set fair_use = true in [network]".to_owned()
        }));
    }
    let (rate, traffic) = (device.mac.data_rate, device.profile.traffic());
    let (airtime, allowed) = (seconds_a_day(device, rate), AIRTIME_A_DAY.as_secs_f64());
    let acknowledgements: f64 =
        traffic.iter().filter(|t| t.confirmed).map(|t| t.per_day * frames(t, rate) as f64).sum();
    let too_long = format!(
        "the calendar needs about {airtime:.0} s of airtime a day, and the fair-use budget is {allowed} s, so the backlog will grow; send less often or fewer values"
    );
    let too_many = format!(
        "confirmed uplinks need {acknowledgements:.0} downlinks a day, and the fair-use budget is {DOWNLINKS_A_DAY}, so most will go unconfirmed"
    );
    [
        (airtime > allowed).then_some(too_long),
        (acknowledgements > DOWNLINKS_A_DAY as f64).then_some(too_many),
    ]
    .into_iter()
    .flatten()
    .collect()
}

pub(super) fn duty_cycle(devices: &[DeviceConfig], air: &AirConfig) -> Option<String> {
    let bands: BTreeSet<usize> =
        air.radio.frequencies.iter().filter_map(|hertz| SubBand::index_of(*hertz)).collect();
    let allowed: f64 = bands.into_iter().map(|band| SUB_BANDS[band].per_hour.as_secs_f64()).sum();
    let needed =
        devices.iter().map(|device| seconds_a_day(device, air.radio.data_rate)).sum::<f64>() / 24.0;
    (needed > allowed).then(|| {
        format!("the calendars need about {needed:.0} s of airtime an hour, and the duty cycle allows {allowed:.0} s; send less often, or raise the concentrator's data_rate")
    })
}
