//! For any sequence of edits to the file, reloading gives the same state as restarting.

use std::collections::BTreeSet;

use meterhop_test_support::rig::UDP;
use meterhop_test_support::seconds;
use serde_json::{Value, json};

use crate::household::Household;
use crate::records::{histories, uplinks};
use crate::rig::{DaemonRig, Operate, prepare};

const PORTS: [&str; 4] = ["usb0", "usb1", "usb2", "usb3"];
/// One of them is a default name too.
const NAMES: [&str; 4] = ["house", "shop", "barn", "meter2"];
const IDENTITIES: [&str; 2] = ["OTAA", "ABP"];
const INTERVAL: u64 = 20;

#[derive(Clone, Debug, Default)]
struct DeviceSection {
    name: Option<&'static str>,
    port: &'static str,
    identity: Option<&'static str>,
    factor: Option<u8>,
}

fn name_of(devices: &[DeviceSection], index: usize) -> String {
    devices[index].name.map_or(meterhop_node::DeviceConfig::default_name(index), str::to_owned)
}

fn is_valid(devices: &[DeviceSection]) -> bool {
    let differ = |one: usize, other: usize| {
        name_of(devices, one) != name_of(devices, other)
            && devices[one].port != devices[other].port
            && devices[one].identity.is_none_or(|own| Some(own) != devices[other].identity)
    };
    devices.iter().any(|device| device.identity.is_some())
        && (0..devices.len()).all(|one| (0..one).all(|other| differ(one, other)))
}

/// A reading at the start would be the one difference that a restart is meant to make.
fn file(devices: &[DeviceSection]) -> String {
    let section = |device: &DeviceSection| {
        let name = device.name.map(|name| format!("name = '{name}'")).unwrap_or_default();
        format!(
            "[[device]]\nread_at_start = false\nprotocol = 'sml'\nbaud = 9600\ntimeout = '45s'\n{name}\nsource = '{}'\n{}\ntransformer_factor = {}\n",
            device.port,
            device.identity.unwrap_or("lorawan = false"),
            device.factor.unwrap_or(1),
        )
    };
    format!("[network]\n{}", devices.iter().map(section).collect::<String>())
}

fn edit(devices: &mut Vec<DeviceSection>, random: &mut fastrand::Rng) {
    let [one, other] = [(); 2].map(|()| random.usize(..devices.len()));
    let port = random.choice(PORTS).unwrap();
    match random.u8(..9) {
        0 => devices[one].name = random.choice(NAMES),
        1 => devices[one].name = None,
        2 => devices[one].port = port,
        3 => devices[one].identity = random.choice(IDENTITIES).filter(|_| random.u8(..3) > 0),
        4 => devices[one].factor = random.choice([1, 40]),
        5 => devices.swap(one, other),
        6 if devices.len() > 1 => _ = devices.remove(one),
        7 => (devices[one].name, devices[other].name) = (devices[other].name, devices[one].name),
        _ => devices.insert(one, DeviceSection { port, ..DeviceSection::default() }),
    }
}

/// Up to three changes, saved at once.
fn edited(devices: &[DeviceSection], random: &mut fastrand::Rng) -> Vec<DeviceSection> {
    loop {
        let mut new = devices.to_vec();
        (0..random.u8(1..=3)).for_each(|_| edit(&mut new, random));
        if is_valid(&new) {
            return new;
        }
    }
}

/// Without what counts from the start of the process.
fn state(rig: &mut DaemonRig) -> Value {
    let status = rig.status_json();
    let device = |device: &Value| {
        let own = ["name", "details", "queued"].map(|key| device.get(key).unwrap());
        let meter =
            ["ok", "meter_id", "import", "export"].map(|key| device["meter"].get(key).unwrap());
        json!([own, meter])
    };
    let lasting = |trouble: &&Value| {
        ["orphans", "other-meter"].contains(&trouble["code"].as_str().unwrap())
            || trouble["is_loss"] == true
    };
    let troubles = status["troubles"].as_array().unwrap().iter().filter(lasting);
    // They are listed by their age, which a restart resets.
    let troubles: BTreeSet<String> =
        troubles.map(|trouble| format!("{} {}", trouble["device"], trouble["cause"])).collect();
    json!({ "devices": status["devices"].as_array().unwrap().iter().map(device).collect::<Value>(),
        "troubles": troubles,
    })
}

fn assert_reloading_is_restarting(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let section = |(port, identity)| DeviceSection { port, identity, ..DeviceSection::default() };
    let mut devices =
        [("usb0", Some("OTAA")), ("usb1", None), ("usb2", Some("ABP"))].map(section).to_vec();
    let mut rigs = [(); 2].map(|()| {
        let mut rig = prepare(&[&UDP], &file(&devices));
        for (number, port) in (1..).zip(PORTS) {
            Household::attached(&mut rig, port, number, seconds(INTERVAL));
        }
        // Messages pile up, so that each edit has some to file.
        rig.is_link_up = false;
        rig.start();
        rig.pass(seconds(INTERVAL * 50 + 10));
        rig
    });
    for step in 0..10 {
        let request =
            ["fire single-read", "clear pairing", &format!("add filter {}.7.0", 31 + step)]
                [random.usize(..3)]
            .to_owned();
        let addressee = name_of(&devices, random.usize(..devices.len()));
        devices = edited(&devices, &mut random);
        let pause = seconds(INTERVAL * random.u64(3..60));
        for (index, rig) in rigs.iter_mut().enumerate() {
            rig.ctl(Some(&addressee), &request).unwrap();
            if index == 0 {
                rig.reload_with(&file(&devices)).unwrap();
            } else {
                rig.stop();
                rig.edit(&file(&devices));
                rig.start();
            }
            rig.pass(pause);
        }
        let [reloaded, restarted] = &mut rigs;
        let place = format!("seed {seed}, step {step}, {request} for {addressee}, {devices:?}");
        assert_eq!(state(reloaded), state(restarted), "{place}");
        assert_eq!(histories(reloaded), histories(restarted), "{place}");
    }
    let [reloaded, restarted] = rigs.map(|mut rig| {
        rig.is_link_up = true;
        rig.pass(seconds(1800));
        let mut sent = uplinks(&rig);
        sent.sort();
        sent
    });
    assert!(!reloaded.is_empty());
    assert_eq!(reloaded, restarted, "seed {seed}");
}

#[test]
fn reloading_gives_the_same_state_as_restarting() {
    (0..8).for_each(assert_reloading_is_restarting);
}

#[test]
#[ignore = "slow"]
fn so_it_does_for_many_more_edits() {
    (8..100).for_each(assert_reloading_is_restarting);
}
