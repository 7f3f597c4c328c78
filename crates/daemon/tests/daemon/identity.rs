//! What belongs to a device stays with it through edits of the file.

use meterhop_store::Backup;
use meterhop_test_support::full_disk::set_disk_full;
use meterhop_test_support::rig::UDP;
use meterhop_test_support::{HOUR, MINUTE, seconds};
use serde_json::json;

use crate::household::{Household, import_of, imported, meter_id};
use crate::records::{cause_of, device_status, histories, shown_sum, uplinks};
use crate::rig::{DaemonRig, Operate, prepare};
use crate::{NONE, PUSH_INTERVAL};

fn device(port: &str, keys: &str) -> String {
    format!("[[device]]\nsource = '{port}'\n{keys}\n")
}

/// The meter on `usb1` has been read for an hour less than the one on `usb0`.
fn two_meters(config: &str) -> DaemonRig {
    let mut rig = prepare(&[&UDP], config);
    Household::attached(&mut rig, "usb0", 1, PUSH_INTERVAL);
    rig.start();
    rig.pass(HOUR - seconds(5));
    Household::attached(&mut rig, "usb1", 2, PUSH_INTERVAL);
    rig.pass(HOUR + MINUTE);
    rig.ctl(None, "clear losses").unwrap();
    rig
}

fn today(rig: &mut DaemonRig, name: &str) -> i64 {
    shown_sum(&device_status(rig, name), "import_today").unwrap().0
}

fn meters_in_history(rig: &DaemonRig) -> Vec<String> {
    let describe = |(name, rows): (String, Vec<crate::records::Row>)| {
        let mut meters: Vec<String> = rows.into_iter().filter_map(|row| row.meter).collect();
        meters.dedup();
        format!("{name}: {}", meters.join(" "))
    };
    histories(rig).into_iter().map(describe).collect()
}

#[test]
fn a_renamed_local_device_keeps_its_history_settings_and_sums() {
    let file = |name| device("usb0", &format!("name = '{name}'\ntransformer_factor = 40"));
    let mut rig = two_meters(&file("shop"));
    rig.ctl(None, "add filter 32.7.0").unwrap();
    rig.reload_with(&file("store")).unwrap();
    rig.pass(MINUTE);
    assert_eq!(meters_in_history(&rig), [format!("store: {}", meter_id(1))]);
    assert_eq!(device_status(&mut rig, "store")["details"]["filters"][3], "32.7.0");
    assert_eq!(today(&mut rig, "store"), 40 * imported(7310));
}

#[test]
fn the_survivor_of_two_default_names_keeps_its_own_meter_and_sums() {
    for (link, first, second) in
        [("", "", "transformer_factor = 40"), ("[network]\n", "OTAA", "ABP")]
    {
        let survivor = device("usb1", second);
        let mut rig = two_meters(&format!("{link}{}{survivor}", device("usb0", first)));
        let before = today(&mut rig, "meter2");
        rig.reload_with(&format!("{link}{survivor}")).unwrap();
        rig.pass(MINUTE);
        let factor = if link.is_empty() { 40 } else { 1 };
        assert_eq!(today(&mut rig, "meter"), before + factor * imported(60));
        assert_eq!(rig.problems(), NONE);
        let label = if link.is_empty() { "earlier" } else { "otaa-0000000000000007" };
        let expected =
            [format!("meter: {}", meter_id(2)), format!("meter ({label}): {}", meter_id(1))];
        assert_eq!(meters_in_history(&rig), expected);
    }
}

#[test]
fn a_reading_that_waits_for_its_meter_outlasts_a_reload() {
    let file = |keys| {
        format!("[network]\n{}", device("usb0", &format!("OTAA\nread_at_start = false\n{keys}")))
    };
    let mut rig = prepare(&[&UDP], &file(""));
    Household::attached(&mut rig, "usb0", 1, seconds(7));
    rig.start();
    rig.pass(seconds(901));
    rig.reload_with(&file("max_power_kw = 30")).unwrap();
    rig.pass(MINUTE);
    let sent: Vec<_> = uplinks(&rig).iter().map(|uplink| (uplink.second, uplink.import)).collect();
    assert_eq!(sent, [(Some(903), Some(import_of(1, 903)))]);
    assert_eq!(rig.problems(), NONE);
}

/// Four readings of the OTAA device wait in memory while `edits` are reloaded. Returns how many
/// readings of that hour each identity has sent in the end, and the orphans.
fn reload_on_a_full_disk(edits: &[&str]) -> ([usize; 2], Option<String>) {
    let file = |devices: &str| {
        format!("[network]\n{devices}").replace("]]\n", "]]\nread_at_start = false\n")
    };
    let mut rig = prepare(&[&UDP], "OTAA ABP");
    rig.edit(&file(&device("usb0", "OTAA")));
    Household::attached(&mut rig, "usb0", 1, PUSH_INTERVAL);
    Household::attached(&mut rig, "usb1", 2, PUSH_INTERVAL);
    rig.start();
    rig.pass(5 * MINUTE);
    set_disk_full(true);
    rig.pass(HOUR);
    assert_eq!(device_status(&mut rig, "meter")["queued"], json!(4));
    for devices in edits {
        rig.reload_with(&file(devices)).unwrap();
        rig.pass(seconds(20));
    }
    set_disk_full(false);
    rig.pass(5 * MINUTE);
    let sent = uplinks(&rig);
    let count = |device| sent.iter().filter(|uplink| uplink.device == device).count();
    ([0, 1].map(count), cause_of(&mut rig, "orphans"))
}

#[test]
fn readings_that_wait_in_memory_never_go_out_under_another_identity() {
    let [own, rekeyed, other] =
        [("usb0", "OTAA"), ("usb0", "ABP"), ("usb1", "ABP")].map(|(port, keys)| device(port, keys));
    for edit in [&rekeyed, &other] {
        let (sent, orphans) = reload_on_a_full_disk(&[edit]);
        assert_eq!(sent, [0, 0]);
        assert!(orphans.unwrap().starts_with("4 messages queued for otaa-0000000000000007"));
    }
    assert_eq!(reload_on_a_full_disk(&[&rekeyed, &own]), ([4, 0], None));
    assert_eq!(reload_on_a_full_disk(&[&format!("{other}{own}")]), ([4, 0], None));
}

#[test]
fn a_restore_files_the_history_of_local_devices_whose_names_have_shifted() {
    let mut rig = two_meters(&(device("usb0", "") + &device("usb1", "")));
    Household::attached(&mut rig, "usb2", 3, PUSH_INTERVAL);
    let archive = tempfile::NamedTempFile::new().unwrap();
    let backup = Backup::take(rig.folder(), archive.path()).unwrap();
    rig.reload_with(&(device("usb1", "") + &device("usb2", "transformer_factor = 40"))).unwrap();
    rig.pass(HOUR);
    rig.stop();
    let before = histories(&rig);
    meterhop_node::restore(&backup, rig.folder(), HOUR, |_| None).unwrap();
    rig.start();
    assert_eq!(histories(&rig), before);
    assert_eq!(before.len(), 3);
    rig.pass(MINUTE);
    assert_eq!(rig.problems(), NONE);
}
