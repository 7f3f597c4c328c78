//! The requirements that need a link (1, 2, 9, and parts of 4 and 6) are tested with the node.

use meterhop_engine::{Action, Input, Link};
use meterhop_obis::{MeterProtocol, ReadFailure, Readout};
use meterhop_test_support::{
    DAY, HOUR, MINUTE, RunningProfile, START, corpus_files, seconds, unhex,
};

use crate::meters::{fast_list, readout, readouts_of, with_id};

const BES: &str = "holley-bes334c";
const DTZ: &str = "holley-dtz541";

fn house() -> Readout {
    readout("1.8.0=5999.9Wh")
}

fn message(profile: &str, config: &str, meter: &Readout) -> String {
    let mut device = RunningProfile::start(profile, config);
    device.tell(Input::Readout(Ok(meter)));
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
    let tariffs = readout("1.8.1=1999.9Wh 1.8.2=2000.1Wh 2.8.0=16777219000Wh");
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
    let meter = readouts_of(b"/SIM5x\r\n1.8.0(000040.23819*kWh)\r\n1.7.0(00.00*kW)\r\n2.7.0(01.25*kW)\r\n21.7.0(900*kW)\r\n!\r\n").remove(0);
    let expected = "11 00000623cd 00000623cd 0000000000 0000000000 0000000000 0000000000 ffcf2c 7fffff 000000 000000 00000000 00000000";
    assert_eq!(message(DTZ, "", &meter), expected.replace(' ', ""));
}

#[test]
fn what_cannot_be_read_is_not_ok_and_never_old_or_zero() {
    let mut device = RunningProfile::start(DTZ, "");
    device.pass(MINUTE * 14, Some(&house()));
    device.pass(MINUTE, None);
    device.tell(Input::Readout(Err(ReadFailure::NothingReceived)));
    assert_eq!(device.last_bytes(false), (15, vec![0]));
    for (profile, config, meter) in [
        (BES, "qualifier = 4", "1.8.0=1Wh"),
        (DTZ, "", "16.7.0=1W"),
        (DTZ, "", "1.8.0=1Wh 2.8.0=7"),
        (BES, "", "1.8.0=-1Wh"),
        (DTZ, "", "1.8.0=200000000000Wh"),
    ] {
        assert_eq!(message(profile, config, &readout(meter)), "00", "{meter}");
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
fn requirement_7_send_now_is_a_confirmed_reading_even_with_readouts_off() {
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
    let meter = with_id(house(), Some(&unhex("0a01 53494d 00 00bc614e")));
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
    // The confirmed reading that it asks for is still under way.
    let mut restarted = device.restart("");
    assert_eq!(timeline(&mut restarted, 120), "0c 60 120c");
    assert_eq!(timeline(&mut restarted.restart(""), 120), "120 180 240c");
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
        let record = message(DTZ, "", &readouts_of(bytes)[0]);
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

#[test]
fn requirement_4_the_first_reading_is_confirmed_when_unconfirmed_ones_are_off() {
    for (config, expected) in [
        ("unconfirmed_interval = 'off'", "0c 1440c"),
        ("unconfirmed_interval = 'off'\nconfirmed_interval = 'off'", "0c"),
        ("send_readings = false\nsilent_when_off = true", ""),
    ] {
        let mut device =
            RunningProfile { link: Link::Inactive, ..RunningProfile::build(BES, config) }
                .started(None);
        device.tell(Input::Joined);
        assert_eq!(timeline(&mut device, 1500), expected);
    }
}

#[test]
fn hourly_registers_are_sent_when_they_come_and_never_when_old() {
    let mut device = RunningProfile::start(BES, "");
    for minute in 0..150 {
        // The meter sends its registers at minutes 20, 80 and 140.
        let list = match minute {
            ..20 => fast_list("1.7.0=2W", "", MINUTE),
            _ => fast_list(
                "1.7.0=2W",
                &format!("1.8.0={}000Wh", (minute + 40) / 60),
                MINUTE * ((minute - 20) % 60) + seconds(5),
            ),
        };
        if !device.take(|action| matches!(action, Action::Source(_))).is_empty() {
            device.tell(Input::Readout(Ok(&list)));
        }
        device.pass(MINUTE, None);
    }
    let sent = device.sent();
    let brief = |(time, message): &(i64, meterhop_engine::Message)| {
        format!("{}:{}", time / 60, hex::encode(&message.body))
    };
    assert_eq!(
        sent.iter().map(brief).collect::<Vec<String>>().join(" "),
        "0:01 15:01 20:03000001 30:01 45:01 60:01 75:01 80:03000002 90:01 105:01 120:01 135:01 140:03000003"
    );
    assert_eq!(sent[2].1.max_age, Some(seconds(295)));
    assert_eq!([device.troubles(), device.losses()], [[""; 0]; 2]);
}

#[test]
fn registers_that_never_come_or_have_stopped_are_not_ok() {
    for list in [fast_list("1.7.0=2W", "", HOUR), fast_list("1.7.0=2W", "1.8.0=5Wh", HOUR * 2)] {
        let mut device = RunningProfile::start(DTZ, "");
        device.pass(MINUTE * 75, Some(&list));
        assert_eq!(
            (device.last_bytes(false).1, device.troubles()),
            (vec![0], vec!["register-missing".into()])
        );
    }
}

#[test]
fn record_2_carries_net_power_in_watts_and_never_volt_amperes() {
    let power = |config, meter: &Readout| message(DTZ, config, meter)[62..86].to_owned();
    let phases = readout("1.8.0=1Wh 21.7.0=10W 41.7.0=20W 61.7.0=0W 62.7.0=40.9W");
    assert_eq!(power("", &phases), "ffff93 000064 0000c8 fffe67".replace(' ', ""));
    assert_eq!(
        power("whole_watts = true", &phases),
        "fffff6 00000a 000014 ffffd8".replace(' ', "")
    );
    let mut linky = readout("1.8.0=1Wh 9.7.0=750VA 96.5.0=131076");
    linky.protocol = MeterProtocol::Tic;
    // Nor is a foreign status register taken for the German one, with its fault bit.
    assert_eq!(message(DTZ, "", &linky), format!("11{:010x}{:010x}{:080}", 10, 10, 0));
}

#[test]
fn the_manuals_own_downlink_never_turns_readings_off() {
    for (profile, header, expected) in [(DTZ, "08", 0x11), (DTZ, "07", 0x0F), (BES, "08", 0x03)] {
        let mut device = RunningProfile::start(profile, "");
        control(&mut device, &format!("{header} 00000005 00000000 03"));
        device.pass(HOUR * 3, Some(&house()));
        let sent: Vec<_> = device.sent().iter().map(|(time, m)| (time / 60, m.body[0])).collect();
        assert_eq!(sent, [0, 75, 150].map(|minute| (minute, expected)));
    }
}
