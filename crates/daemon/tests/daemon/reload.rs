use meterhop_daemon::ServiceState::{Reloaded, Reloading, Stopping};
use meterhop_test_support::rig::UDP;
use meterhop_test_support::{HOUR, MINUTE, START, seconds};
use serde_json::json;

use crate::records::histories;
use crate::rig::{ADAPTER_LATENCY, DaemonRig, Operate, prepare};
use crate::{NONE, counting_meter, published, uplinked};

const OUTPUTS: &str = "[mqtt]\nthrottle = '0s'\n[http]\n";
const HOUSE: &str = "[network]\n[[device]]\nname = 'house'\nsource = 'usb0'\nOTAA\n";
const GARAGE: &str = "[[device]]\nname = 'garage'\nsource = 'usb1'\nlorawan = false\n";

fn history(rig: &DaemonRig, device: &str) -> Vec<i64> {
    histories(rig)[device].iter().map(|row| row.values[0]["value"].as_i64().unwrap()).collect()
}

/// Every tenth number from `first` to `last`, as [`counting_meter`] sends them.
fn every_telegram(first: i64, last: i64) -> Vec<i64> {
    (first..=last).step_by(10).collect()
}

#[test]
fn a_meter_a_reload_and_a_broker_through_the_whole_daemon() {
    let mut rig = prepare(&[&UDP], &format!("{OUTPUTS}{HOUSE}"));
    rig.attach("usb0", counting_meter(5000));
    rig.attach("usb1", counting_meter(900_000));
    let broker = rig.broker();
    rig.start();

    // The meter's bytes become values at the broker, uplinks at the server, and history.
    rig.pass(HOUR + seconds(5));
    assert_eq!(rig.problems(), NONE);
    // A register's first value waits for the second to agree.
    assert_eq!(published(&rig, "meterhop/house/1.8.0"), every_telegram(5010, 8600));
    let due = [5000, 5900, 6800, 7700, 8600];
    assert_eq!((uplinked(&rig), history(&rig, "house")), (due.to_vec(), due.to_vec()));
    let sensor = "homeassistant/sensor/meterhop_house/1_8_0/config";
    assert!(broker.retained(sensor).unwrap().contains("1SIM0012345678"));

    // A reload adds a device. The other's head and the broker's connection notice nothing.
    let answer = rig.reload_with(&format!("{OUTPUTS}{HOUSE}{GARAGE}"));
    assert_eq!(answer, Ok(json!({"started": ["garage"], "removed": [], "needs_restart": []})));
    rig.pass(HOUR);
    assert_eq!(rig.program.host.started_heads, ["house", "garage"]);
    assert_eq!(broker.state().logins, 1);
    assert_eq!(published(&rig, "meterhop/house/1.8.0"), every_telegram(5010, 12_200));
    // The scan of baud rates misses the new meter's first telegram.
    assert_eq!(published(&rig, "meterhop/garage/1.8.0"), every_telegram(903_630, 907_200));
    assert_eq!(uplinked(&rig), (5000..=12_200).step_by(900).collect::<Vec<i64>>());
    assert!(rig.http_get("/metrics").body.contains("device=\"garage\""));

    // A broken file changes nothing, and every output says so.
    assert!(rig.reload_with("[network").unwrap_err().contains("not applied"));
    rig.pass(MINUTE);
    assert_eq!(rig.problems(), ["config-not-applied"]);
    assert_eq!(rig.http_get("/health").status, "503 Service Unavailable");
    assert!(broker.retained("meterhop/problems").unwrap().contains("config-not-applied"));
    assert_eq!(published(&rig, "meterhop/garage/1.8.0").last(), Some(&907_260));

    // Another removes the device and moves MQTT, and nothing is left under the old names.
    let moved = OUTPUTS.replace("[http]", "topic_prefix = 'power'");
    assert_eq!(rig.reload_with(&format!("{moved}{HOUSE}")).unwrap()["removed"], json!(["garage"]));
    rig.pass(MINUTE);
    assert_eq!(rig.problems(), NONE);
    assert_eq!((broker.state().logins, rig.program.host.http_address), (2, None));
    assert_eq!(published(&rig, "power/house/1.8.0").last(), Some(&12_320));
    let is_left = |topic: &&String| topic.contains("garage") || topic.contains("meterhop_house");
    assert_eq!(broker.state().retained.keys().filter(is_left).collect::<Vec<_>>(), NONE);

    // The end leaves the will, and the next start goes on with the same day's energy.
    rig.stop();
    assert_eq!(broker.retained("power/status").unwrap(), "offline");
    let announced = &rig.program.host.announced;
    assert_eq!(*announced, [[Reloading, Reloaded].repeat(3), vec![Stopping]].concat());
    rig.pass(10 * MINUTE);
    rig.start();
    rig.pass(MINUTE);
    assert_eq!(broker.retained("power/status").unwrap(), "online");
    assert_eq!(published(&rig, "power/house/import_today").last(), Some(&7980));
    assert_eq!(rig.uplinks.iter().filter(|(_, uplink)| uplink.is_join).count(), 1);
}

#[test]
fn a_value_leaves_for_the_broker_with_the_last_byte_of_its_telegram() {
    let mut rig = prepare(&[], &format!("[mqtt]\nthrottle = '0s'\ndiscovery = false\n{GARAGE}"));
    rig.attach("usb1", counting_meter(0));
    rig.start();
    rig.pass(10 * MINUTE);
    let length = crate::counting_telegram(0, seconds(0)).len();
    let on_the_wire = meterhop_port::Line::eight_bit(9600).time_of(length);
    // The adapter delays the telegram's start and its end, and the network its value.
    let longest = on_the_wire + 2 * ADAPTER_LATENCY + rig.program.host.tcp.delay;
    let broker = rig.broker();
    let state = broker.state();
    let values: Vec<_> =
        state.messages.iter().filter(|each| each.topic.ends_with("/1.8.0")).collect();
    for value in &values {
        let began_ms = (START + value.payload.parse::<i64>().unwrap()) * 1000;
        assert!(value.unix_ms - began_ms <= longest.as_millis() as i64, "{value:?}");
    }
    assert_eq!(values.len(), 59);
}

#[test]
fn a_reload_hands_a_changed_device_its_counters_and_leaves_the_other_alone() {
    let mut rig = prepare(&[&UDP], &format!("{OUTPUTS}{HOUSE}{GARAGE}"));
    rig.attach("usb0", counting_meter(5000));
    rig.attach("usb1", counting_meter(900_000));
    rig.start();
    rig.pass(MINUTE + seconds(5));
    rig.reload_with(&format!("{OUTPUTS}{HOUSE}{GARAGE}max_power_kw = 30")).unwrap();
    assert_eq!(rig.program.host.started_heads, ["house", "garage", "garage"]);

    // A guard that had started anew would take the fallen counter as its first value.
    rig.attach("usb1", counting_meter(0));
    rig.pass(MINUTE);
    assert_eq!(rig.problems(), ["suspect-counter"]);
    assert_eq!(published(&rig, "meterhop/garage/1.8.0").last(), Some(&900_060));
}
