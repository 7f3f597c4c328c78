//! The requirements that need a link (1, 2, 9, and parts of 4 and 6) are tested with the node.

use meterhop_engine::{Action, Input, Link};
use meterhop_obis::{MeterId, ReadFailure, Reading};
use meterhop_test_support::{
    DAY, HOUR, MINUTE, RunningProfile, START, corpus_files, reading, readings_of, seconds, unhex,
};

const BES: &str = "holley-bes334c";
const DTZ: &str = "holley-dtz541";

fn house() -> Reading {
    reading("1.8.0=5999.9Wh")
}

fn message(profile: &str, config: &str, meter: &Reading) -> String {
    let mut device = RunningProfile::start(profile, config);
    device.tell(Input::Reading(Ok(meter)));
    hex::encode(device.last_bytes(false).1)
}

fn control(device: &mut RunningProfile, bytes: &str) {
    device.tell(Input::Downlink { port: 99, payload: &unhex(bytes) });
}

/// Minutes since the start, with a `c` for confirmed and an `h` for a header alone.
fn timeline(device: &mut RunningProfile, minutes: u32) -> String {
    device.pass(MINUTE * minutes, Some(&house()));
    let entry = |(time, message): (i64, meterhop_engine::Message)| {
        format!(
            "{}{}{}",
            time / 60,
            if message.confirmed { "c" } else { "" },
            if message.body.len() == 1 { "h" } else { "" }
        )
    };
    device.sent().into_iter().map(entry).collect::<Vec<String>>().join(" ")
}

#[test]
fn every_qualifier_has_its_registers_in_whole_kwh() {
    let tariffs = reading("1.8.1=1999.9Wh 1.8.2=2000.1Wh 2.8.0=16777219000Wh");
    for (qualifier, expected) in [
        (1, "03 000004"),
        (2, "05 000001 000002"),
        (4, "09 000004 000003"),
        (5, "0b 000003"),
        (6, "0d 000001 000002 000003"),
    ] {
        assert_eq!(
            message(BES, &format!("qualifier = {qualifier}"), &tariffs),
            expected.replace(' ', "")
        );
    }
    assert_eq!(message(BES, "qualifier = 2", &house()), "05000005000000");
}

#[test]
fn kwh_and_kw_of_an_iec_meter_convert_exactly() {
    let meter = readings_of(b"/SIM5x\r\n1.8.0(000040.23819*kWh)\r\n1.7.0(00.00*kW)\r\n2.7.0(01.25*kW)\r\n21.7.0(900*kW)\r\n!\r\n").remove(0);
    let expected = "11 00000623cd 00000623cd 0000000000 0000000000 0000000000 0000000000 ffcf2c 7fffff 000000 000000 00000000 00000000";
    assert_eq!(message(DTZ, "", &meter), expected.replace(' ', ""));
}

#[test]
fn what_cannot_be_read_is_not_ok_and_never_old_or_zero() {
    let mut device = RunningProfile::start(DTZ, "");
    device.pass(MINUTE * 14, Some(&house()));
    device.pass(MINUTE, None);
    device.tell(Input::Reading(Err(ReadFailure::NothingReceived)));
    assert_eq!(device.last_bytes(false), (15, vec![0]));
    for (profile, config, meter) in [
        (BES, "qualifier = 4", "1.8.0=1Wh"),
        (DTZ, "", "16.7.0=1W"),
        (DTZ, "", "1.8.0=1Wh 2.8.0=7"),
        (BES, "", "1.8.0=-1Wh"),
        (DTZ, "", "1.8.0=200000000000Wh"),
    ] {
        assert_eq!(message(profile, config, &reading(meter)), "00", "{meter}");
    }
    let mut faulty = house();
    faulty.records[0].status = Some(0x0002_0004);
    assert_eq!(message(BES, "", &faulty), "02000005");
}

#[test]
fn requirement_3_readings_are_taken_at_each_interval_and_sent_at_once() {
    assert_eq!(timeline(&mut RunningProfile::start(BES, ""), 60), "0 15 30 45 60");
}

#[test]
fn requirement_4_the_join_waits_a_random_whole_number_of_seconds_up_to_ten_minutes() {
    for (random, delay) in [(0, 0), (77, 77), (600, 600), (601, 0)] {
        let mut device =
            RunningProfile { link: Link::Inactive, random, ..RunningProfile::build(BES, "") }
                .started(None);
        assert_eq!(timeline(&mut device, 20), "");
        assert_eq!(
            device.take(|action| *action == Action::Activate),
            [(START + delay, Action::Activate)]
        );
        device.tell(Input::Joined);
        assert_eq!(timeline(&mut device, 20), "20 35");
    }
}

#[test]
fn requirement_5_a_new_period_starts_at_once() {
    let mut device = RunningProfile::start(BES, "");
    timeline(&mut device, 20);
    control(&mut device, "20 00000002");
    assert_eq!(timeline(&mut device, 70), "20 50 80");
    control(&mut device, "20 ffffffff 00000003");
    assert_eq!(timeline(&mut device, 50), "90c 110 135c 140");
    control(&mut device, "20 00000000 00000000 ff");
    assert_eq!(timeline(&mut device, 3000), "");
}

#[test]
fn requirement_6_confirmed_wins_a_tie_and_has_its_retries() {
    let mut device = RunningProfile::start(BES, "");
    device.pass(DAY, Some(&house()));
    let sent = device.sent();
    assert_eq!(
        (sent.len(), sent.iter().position(|(_, message)| message.confirmed), sent[96].1.attempts),
        (97, Some(96), Some(5))
    );
    control(&mut device, "20 00000001 00000002 00");
    assert_eq!(timeline(&mut device, 45), "1440c 1455 1470c 1485");
    device.pass(MINUTE * 15, Some(&house()));
    assert_eq!(device.sent()[0].1.attempts, Some(1));
}

#[test]
fn requirement_7_send_now_is_a_confirmed_reading_even_with_readings_off() {
    let mut device = RunningProfile::start(BES, "");
    timeline(&mut device, 1);
    control(&mut device, "10");
    assert_eq!(timeline(&mut device, 30), "1c 15h 30h");
    let mut silent = device.restart("silent_when_off = true");
    assert_eq!(timeline(&mut silent, 60), "");
    control(&mut silent, "20");
    assert_eq!(timeline(&mut silent, 15), "106");
}

#[test]
fn requirement_8_the_meter_number_is_sent_only_in_record_1() {
    let meter = Reading { meter_id: Some(MeterId(unhex("0a01 53494d 00 00bc614e"))), ..house() };
    assert_eq!(message(BES, "", &meter), message(BES, "", &house()));
    assert_eq!(message(DTZ, "", &meter), message(DTZ, "", &house()));
    let record = unhex(&message(DTZ, "record = 1", &meter));
    assert_eq!((record.len(), &record[..15]), (26, &b"\x0f1SIM0012345678"[..]));
}

#[test]
fn a_reserved_version_or_a_wrong_length_changes_nothing() {
    let mut device = RunningProfile::start(BES, "");
    let before = device.profile.snapshot();
    device.actions.clear();
    [
        "",
        "50",
        "90 00000002",
        "10 00",
        "10 000002",
        "10 00000002 00",
        "10 00000002 000002",
        "10 00000002 00000002 01 00",
    ]
    .iter()
    .for_each(|bytes| control(&mut device, bytes));
    assert_eq!((device.profile.snapshot(), device.actions), (before, Vec::new()));
}

#[test]
fn control_messages_survive_a_restart() {
    let mut device = RunningProfile::start(BES, "");
    control(&mut device, "20 00000004 00000008 02");
    assert_eq!(timeline(&mut device.restart(""), 120), "0 60 120c");
}

#[test]
fn the_manuals_dialect_counts_minutes_and_picks_the_record() {
    let mut device = RunningProfile::start(DTZ, "dialect = 'manual'");
    control(&mut device, "07 00000005 00000000 03");
    control(&mut device, "08 00000004");
    device.pass(HOUR - seconds(1), Some(&house()));
    assert_eq!(
        device.sent().iter().map(|(_, message)| message.body[0]).collect::<Vec<u8>>(),
        [0x0F; 12]
    );
}

#[test]
#[ignore = "needs the corpus"]
fn real_dtz541_captures_give_the_right_record_2() {
    // Worked out from each capture's expected values, in the order of the record.
    let expected: [(&str, [u64; 6], i32); 4] = [
        ("HOLLEY_DTZ541-BDBA_with_PIN", [23_559_290, 23_559_290, 0, 0, 0, 0], 3760),
        ("HOLLEY_DTZ541-ZDBA", [1_773_601, 0, 1_773_601, 3_149_260, 3_149_260, 0], 4600),
        (
            "HOLLEY_DTZ541_kermit_smllib_issue22",
            [107_938_987, 107_938_987, 0, 136_098_900, 136_098_900, 0],
            1880,
        ),
        ("HOLLEY_smllib", [44_998_962, 44_998_962, 0, 0, 0, 0], 1370),
    ];
    let captures = corpus_files("sml");
    for (name, energy, power) in expected {
        let bytes = &captures.iter().find(|(found, ..)| found == name).unwrap().1;
        let record = message(DTZ, "", &readings_of(bytes)[0]);
        let registers: String = energy.iter().map(|tenths| format!("{tenths:010x}")).collect();
        assert_eq!(record[..86], format!("11{registers}{power:06x}{:018}", 0), "{name}");
        // The status word and the second index are the meter's own bytes.
        for field in [&record[88..94], &record[94..]] {
            assert!(
                hex::encode(bytes).contains(field.trim_start_matches("00"))
                    && field != "0".repeat(field.len()),
                "{name} {field}"
            );
        }
    }
}
