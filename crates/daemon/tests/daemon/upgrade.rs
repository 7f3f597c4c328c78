//! The files in `formats/2` are what the program of release 0.1.0 (fec95f0) left, and never change.
//! It ran on [`FILE`], and each of its three meters had counted 100 Wh.

use std::fs;
use std::path::Path;

use meterhop_port::Line;
use meterhop_sim::Meter;
use meterhop_sim::telegrams::p1_telegram;
use meterhop_test_support::full_disk::set_disk_full;
use meterhop_test_support::rig::UDP;
use meterhop_test_support::{MINUTE, START, seconds};

use crate::PUSH_INTERVAL;
use crate::records::{cause_of, device_status, histories, shown_sum, uplinks};
use crate::rig::{DaemonRig, Operate, prepare};

const FILE: &str = "[mqtt]\n[network]
[[device]]\nsource = 'usb0'\nlorawan = false\ntransformer_factor = 40
[[device]]\nname = 'garage'\nsource = 'usb1'\nlorawan = false
[[device]]\nname = 'house'\nsource = 'usb2'\nOTAA";
const STOPPED_AT: i64 = 1_798_873_170;
const INSTANCE_TOPIC: &str = "meterhop/status/e7595a";

/// The first and the third meter have counted another 5 Wh, and the second has been replaced.
fn upgraded() -> DaemonRig {
    let mut rig = prepare(&[&UDP], FILE);
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/2");
    for name in ["meterhop.db", "counters.json", "mqtt.json"] {
        fs::copy(fixture.join(name), rig.folder().join(name)).unwrap();
    }
    rig.now = seconds((STOPPED_AT - START) as u64);
    for (port, number) in [("usb0", 1), ("usb1", 9), ("usb2", 3)] {
        let telegram = p1_telegram(&format!(
            "/SIM5meterhop\r\n\r\n0-0:96.1.0(1000000{number})\r\n\
             1-0:1.8.0(00{number}000.106*kWh)\r\n1-0:1.7.0(01.000*kW)\r\n!"
        ));
        let line = Line::eight_bit(9600);
        rig.attach(port, Meter::pushing(line, PUSH_INTERVAL, move |_| telegram.clone()));
    }
    rig
}

#[test]
fn format_2_keeps_its_history_backlog_pairings_settings_and_sums() {
    let mut rig = upgraded();
    let before = histories(&rig);
    for _ in 0..2 {
        rig.start();
        rig.pass(2 * MINUTE);
        let after = histories(&rig);
        assert!(before.iter().all(|(name, rows)| after[name].starts_with(rows)));
        for (name, tenths) in [("meter", 40 * 1050), ("house", 1050)] {
            let device = device_status(&mut rig, name);
            let sums =
                ["import_today", "import_month"].map(|sum| shown_sum(&device, sum).unwrap().0);
            assert_eq!(sums, [tenths; 2], "{name}");
        }
        assert_eq!(rig.problems(), ["other-meter"]);
        assert!(cause_of(&mut rig, "other-meter").unwrap().contains("paired meter 10000002"));
        assert_eq!(device_status(&mut rig, "garage")["details"]["filters"][3], "32.7.0");
    }
    let times: Vec<i64> = uplinks(&rig).iter().map(|each| each.second.unwrap() + START).collect();
    assert_eq!(times[..2], [STOPPED_AT - 13, STOPPED_AT - 9]);
}

#[test]
fn what_mqtt_has_announced_moves_into_the_store_once_that_can_be_written() {
    let mut rig = upgraded();
    set_disk_full(true);
    rig.start();
    rig.pass(MINUTE);
    assert!(rig.folder().join("mqtt.json").exists());
    set_disk_full(false);
    rig.pass(MINUTE);
    assert!(!rig.folder().join("mqtt.json").exists());
    rig.kill();
    rig.broker().state().retained.remove(INSTANCE_TOPIC).unwrap();
    rig.start();
    rig.pass(MINUTE);
    assert!(rig.broker().retained(INSTANCE_TOPIC).unwrap().contains("garage"));
}
