//! Glitches, locks and swaps reach the uplinks, the history and the outputs with one verdict.

use meterhop_port::Line;
use meterhop_sim::Meter;
use meterhop_sim::telegrams::{iec_block, p1_telegram};
use meterhop_test_support::rig::UDP;
use meterhop_test_support::{HOUR, MINUTE, corpus, seconds};

use crate::household::{Household, KWH, imported};
use crate::records::{
    cause_of, device_status, histories, import_metric, shown_sum, tenths, uplinks,
};
use crate::rig::{DaemonRig, Operate, prepare};
use crate::{NONE, PUSH_INTERVAL};

const HOUSE: &str = "[mqtt]\nthrottle = '0s'\n[http]\n[network]\n\
    [[device]]\nname = 'house'\nsource = 'usb0'\nOTAA\n";
const STANDING_EXPORT: i64 = 500 * KWH + 3;

/// Five seconds before the reading at 02:00.
fn house_at_night() -> (DaemonRig, Household) {
    let mut rig = prepare(&[&UDP], HOUSE);
    let house = Household::attached(&mut rig, "usb0", 1, PUSH_INTERVAL);
    rig.start();
    rig.pass(2 * HOUR - seconds(5));
    (rig, house)
}

fn sum(rig: &mut DaemonRig, sum: &str) -> (i64, String) {
    shown_sum(&device_status(rig, "house"), sum).unwrap()
}

fn assert_export_has_stood(rig: &mut DaemonRig) {
    let published = rig.broker().heard("meterhop/house/2.8.0");
    assert!(published.into_iter().all(|value| tenths(value) == STANDING_EXPORT));
    assert!(rig.broker().heard("meterhop/house/export_today").iter().all(|value| value == "0"));
    assert_eq!(sum(rig, "export_today"), (0, "measured".to_owned()));
    assert_eq!(rig.problems(), NONE);
}

#[test]
fn a_due_reading_passes_over_the_glitch_of_a_register_that_has_stood() {
    let (mut rig, house) = house_at_night();
    house.meter().glitches = vec![[0, 900 * KWH]];
    rig.pass(HOUR);
    let (sent, rows) = (uplinks(&rig), &histories(&rig)["house"]);
    assert_eq!((sent.len(), sent[8].second), (12, Some(7210)));
    assert!(sent.iter().all(|uplink| uplink.export == Some(STANDING_EXPORT)));
    assert!(rows.iter().all(|row| row.energy("2.8.0") == STANDING_EXPORT));
    assert_export_has_stood(&mut rig);
}

#[test]
fn a_glitch_of_two_telegrams_is_sent_and_said_to_be_and_counts_in_no_sum() {
    let (mut rig, house) = house_at_night();
    house.meter().glitches = vec![[0, 900 * KWH]; 2];
    rig.pass(seconds(20));
    assert_eq!(uplinks(&rig).last().unwrap().export, Some(STANDING_EXPORT + 900 * KWH));
    let row = histories(&rig)["house"].last().unwrap().clone();
    assert_eq!([row.is_suspect("1.8.0"), row.is_suspect("2.8.0")], [false, true]);
    let cause = cause_of(&mut rig, "suspect-counter").unwrap();
    assert!(cause.contains("uplinks carry it") && !cause.contains("withheld"), "{cause}");
    assert!(!rig.http_get("/metrics").body.contains("2.8.0"));
    rig.pass(HOUR);
    assert_export_has_stood(&mut rig);
    rig.start();
    rig.pass(MINUTE);
    assert_export_has_stood(&mut rig);
}

#[test]
fn a_lock_is_no_fall_and_its_end_no_rise() {
    let (mut rig, house) = house_at_night();
    house.meter().is_locked = true;
    for _ in 0..15 {
        rig.pass(MINUTE);
        assert_eq!(rig.problems(), NONE);
        assert!(sum(&mut rig, "import_today").0 <= imported(rig.now.as_secs() as i64));
    }
    assert_eq!(rig.status_json()["hints"][0]["code"], "meter-locked");
    house.meter().is_locked = false;
    rig.pass(HOUR);
    let last = house.meter().sent.last().unwrap().second;
    assert_eq!(sum(&mut rig, "import_today"), (imported(last), "measured".to_owned()));
}

#[test]
fn a_meter_without_an_id_in_place_of_an_sml_meter_reaches_only_the_history() {
    let (mut rig, _) = house_at_night();
    let published = rig.broker().heard("meterhop/house/1.8.0").len();
    let lines = |_| iec_block(b"1-0:1.8.0*255(000042.5000*kWh)\r\n!\r\n");
    rig.attach("usb0", Meter::polled(meterhop_sim::SignOn::new("SIM5meterhop"), lines));
    rig.pass(HOUR);
    let cause = cause_of(&mut rig, "other-meter").unwrap();
    assert!(cause.contains("without an id") && cause.contains("only to the history"), "{cause}");
    assert_eq!(histories(&rig)["house"].last().unwrap().values[0]["value"].to_string(), "42.5000");
    assert_eq!(import_metric(&mut rig, "house"), None);
    assert!(!rig.http_get("/metrics").body.contains("meterhop_value"));
    assert_eq!(rig.broker().heard("meterhop/house/1.8.0").len(), published);
    assert_eq!(uplinks(&rig).last().map(|last| (last.result, last.import)), Some((4, None)));
}

fn assert_heat_alone_is_healthy(telegram: Vec<u8>) {
    let mut rig = prepare(&[], "[mqtt]\n[[device]]\nname = 'heat'\nsource = 'usb0'");
    let line = Line::eight_bit(115_200);
    rig.attach("usb0", Meter::pushing(line, PUSH_INTERVAL, move |_| telegram.clone()));
    rig.start();
    rig.pass(2 * HOUR);
    assert_eq!(rig.problems(), NONE);
    assert_eq!(rig.broker().heard("meterhop/heat/0-1_24.2.1").last().unwrap(), "477");
    assert_eq!(device_status(&mut rig, "heat")["profile"], "local");
    assert!(histories(&rig)["heat"].len() >= 8);
}

#[test]
fn a_local_device_with_heat_alone_is_healthy() {
    let lines = "/SIM5heat\r\n\r\n0-1:24.1.0(004)\r\n0-1:24.2.1(270101000000W)(00000.477*GJ)\r\n!";
    assert_heat_alone_is_healthy(p1_telegram(lines));
}

#[test]
#[ignore = "needs the corpus"]
fn so_is_one_on_a_real_heat_gateway() {
    let file = corpus().join("reports/P1_Warmtelink_heat_only.bin");
    assert_heat_alone_is_healthy(std::fs::read(file).unwrap());
}
