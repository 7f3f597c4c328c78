//! A state directory of each released format must open whole. The files in `formats/` were made
//! by their release, with `METERHOP_WRITE_FIXTURE` set to the format, and never change.

use std::fs;
use std::path::{Path, PathBuf};

use meterhop_sim::telegrams::water_telegram;
use meterhop_store::{History, Query};
use meterhop_test_support::{HOUR, MINUTE, Rig, START};
use meterhop_wmbus::Telegram;
use serde_json::json;

use crate::{readings, use_long_readings};

const CONFIG: &str = "[network]\nfair_use = true\n[concentrator]
    [[device]]\nname = 'house'\nOTAA
    [[device]]\nname = 'water'\nABP\nprofile = 'range-extender'\ncalendar = [{ event = 'record-ct' }]\n[[device.filter]]
    [[device]]\nname = 'holley'\nprofile = 'holley-bes334c'\notaa = { dev_eui = '0000000000000008', app_key = '00000000000000000000000000000000' }";
fn copy_state(from: &Path, to: &Path) {
    for name in ["meterhop.db", "counters.json"] {
        fs::copy(from.join(name), to.join(name)).unwrap();
    }
}

fn fixture(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/{format}"))
}

/// Leaves a session, changed settings, history, a held record and a half-sent reading.
fn use_for_a_while(rig: &mut Rig) {
    use_long_readings(rig, 20);
    rig.start();
    rig.pass(MINUTE);
    rig.control_device("house", "add filter 32.7.0").unwrap();
    rig.control_device("holley", "set retries=9").unwrap();
    rig.take(meterhop_node::Input::Telegram(
        1,
        &Telegram::parse(&water_telegram(1, 0, 0), None).unwrap(),
    ));
    assert!(rig.pass_until(HOUR, |rig| rig.on_port(69).len() == 3));
    rig.stop();
}

#[test]
fn format_1_opens_whole() {
    assert_opens_whole(1);
}

#[test]
fn format_2_opens_whole() {
    assert_opens_whole(2);
}

#[test]
fn format_3_opens_whole() {
    assert_opens_whole(3);
}

fn assert_opens_whole(format: u32) {
    // The run is repeated only to bring the network server to where it was.
    let mut rig = Rig::prepare(CONFIG);
    use_for_a_while(&mut rig);
    if std::env::var("METERHOP_WRITE_FIXTURE") == Ok(format.to_string()) {
        let folder = fixture(format);
        fs::create_dir(&folder).unwrap();
        copy_state(rig.folder(), &folder);
    }
    copy_state(&fixture(format), rig.folder());
    rig.reboot(MINUTE);
    let status = rig.status();
    assert_eq!(status.store.damaged_file, None);
    assert!(status.troubles.iter().all(|trouble| !trouble.is_loss), "{:?}", status.troubles);
    assert_eq!(
        status.devices.iter().map(|device| (device.joined, device.queued)).collect::<Vec<_>>(),
        [(true, 1), (true, 1), (false, 0)]
    );
    assert_eq!(
        json!([
            status.devices[0].details["filters"][3],
            status.devices[0].details["paired_meter"],
            status.devices[2].details["retries"]
        ]),
        json!(["32.7.0", "M1", 9])
    );
    assert!(status.devices[0].fair_use_downlinks_left < Some(10));
    rig.control_device("water", "fire upload").unwrap();
    rig.pass(MINUTE);
    assert_eq!(readings(&rig)[1], (START + 901, Some(START + 901)));
    assert_eq!(rig.on_port(68)[0].payload[5..], water_telegram(1, 0, 0));
    let first = History::open(rig.folder())
        .unwrap()
        .edge(&Query { device: Some("house"), unix_ms: 0..i64::MAX }, false)
        .unwrap()
        .unwrap();
    assert_eq!(first.totals[0], Some((START + 1).to_string()));
}
