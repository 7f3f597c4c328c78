//! Every electricity profile belongs to one meter.

use meterhop_engine::{Action, Input, Pairing};
use meterhop_obis::{MeterId, MeterProtocol, Readout};
use meterhop_test_support::{MINUTE, RunningProfile};

use crate::meters::{readout, with_id};

const PROFILES: [&str; 3] = ["ioke868", "holley-bes334c", "holley-dtz541"];

fn meter(id: &str) -> Readout {
    with_id(readout("1.8.0=5000Wh"), Some(id.as_bytes()).filter(|id| !id.is_empty()))
}

fn paired_with(id: &str) -> Pairing {
    Pairing::With(MeterId(id.into()))
}

/// Whether the next due reading of this meter gives an uplink with values.
fn is_relayed(device: &mut RunningProfile, meter: &Readout) -> bool {
    device.pass(MINUTE * 15, None);
    device.remembered();
    device.tell(Input::Readout(Ok(meter)));
    let message = device.last_decoded();
    let has_values = !message["values"].as_array().unwrap().is_empty();
    assert!(has_values || message["result"] == 4 || message["ok"] == false, "{message}");
    has_values
}

#[test]
fn another_meter_reaches_only_the_history_until_the_pairing_is_cleared() {
    for profile in PROFILES {
        let mut device = RunningProfile::start(profile, "");
        assert_eq!(device.profile.pairing(), Pairing::Open);
        assert!(is_relayed(&mut device, &meter("M1")));
        let mut device = device.restart("");
        assert!(!is_relayed(&mut device, &meter("M2")), "{profile}");
        let kept = device.remembered().remove(0);
        assert_eq!((kept.meter_id.as_deref(), kept.totals), (Some("M2"), [None; 3]));
        assert_eq!(kept.records, meter("M2").records);

        let mut device = device.restart("");
        let trouble = device.profile.troubles().remove(0);
        assert_eq!(trouble.code, "other-meter");
        assert!(trouble.cause.starts_with("meter M2 answers in place of the paired meter M1"));
        device.control("clear pairing").unwrap();
        assert!(device.troubles().is_empty() && is_relayed(&mut device, &meter("M2")));
        assert_eq!(device.profile.pairing(), paired_with("M2"));
    }
}

#[test]
fn a_telegram_without_an_id_is_from_the_meter_that_gave_one_last() {
    for profile in PROFILES {
        let mut device = RunningProfile::start(profile, "");
        for (id, is_own) in [
            ("", true),
            ("M1", true),
            ("", true),
            ("M2", false),
            ("", false),
            ("M1", true),
            ("", true),
        ] {
            assert_eq!(is_relayed(&mut device, &meter(id)), is_own, "{profile} {id:?}");
            assert_eq!(device.troubles().is_empty(), is_own);
            assert!(is_own || device.remembered()[0].meter_id.as_deref() == Some("M2"));
        }
        assert_eq!(device.profile.pairing(), paired_with("M1"));
    }
}

#[test]
fn a_meter_without_an_id_that_speaks_another_protocol_is_another_meter() {
    let (mut device, mut other) = (RunningProfile::start("ioke868", ""), meter(""));
    other.protocol = MeterProtocol::IecC;
    assert!(is_relayed(&mut device, &meter("M1")) && !is_relayed(&mut device, &other));
    assert!(device.profile.troubles()[0].cause.starts_with("a meter without an id"));
    assert!(is_relayed(&mut device, &meter("")));
}

#[test]
fn with_pairing_off_any_meter_is_relayed() {
    for profile in PROFILES {
        let mut device = RunningProfile::start(profile, "");
        assert!(is_relayed(&mut device, &meter("M1")) && !is_relayed(&mut device, &meter("M2")));
        let mut device = device.restart("pairing = false");
        assert!(device.troubles().is_empty());
        assert!(["M2", "M3"].iter().all(|id| is_relayed(&mut device, &meter(id))));
        assert_eq!(device.profile.pairing(), Pairing::Off);
        assert_eq!(device.restart("").profile.pairing(), Pairing::Open);
    }
}

#[test]
fn a_readout_that_was_not_asked_for_shows_a_swap_at_once_and_sends_nothing() {
    for profile in PROFILES {
        let mut device = RunningProfile::start(profile, "");
        device.tell(Input::Readout(Ok(&meter("M1"))));
        device.actions.clear();
        (0..2).for_each(|_| device.tell(Input::Readout(Ok(&meter("M2")))));
        assert_eq!(device.troubles(), ["other-meter"]);
        assert!(matches!(device.actions[..], [(_, Action::Save)]));
        let admits = |id: &str| device.profile.pairing().admits(meter(id).meter_id.as_ref());
        assert_eq!(["M1", "M2", ""].map(admits), [true, false, true]);
    }
}

#[test]
fn a_stored_pairing_with_an_error_text_gives_way_to_the_meters_true_id() {
    let mut device = RunningProfile::start("ioke868", "");
    device.tell(Input::Readout(Ok(&meter("ABCD"))));
    let saved = device.profile.snapshot().replace("[65,66,67,68]", &format!("{:?}", b"ER23"));
    assert_ne!(saved, device.profile.snapshot());
    let mut device = RunningProfile::build("ioke868", "").started(Some(&saved));
    device.tell(Input::Readout(Ok(&meter("ISK1030700000001"))));
    assert_eq!(device.profile.pairing(), paired_with("ISK1030700000001"));
    assert!(device.troubles().is_empty());
}
