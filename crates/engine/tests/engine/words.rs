use meterhop_engine::{Input, profile_kind};
use meterhop_test_support::{MINUTE, RunningProfile, exercise, mutations, readout};

use crate::meters::with_id;

fn encode(profile: &str, request: &str) -> Result<String, String> {
    let frames = (profile_kind(profile).unwrap().encode)(
        &request.split(' ').collect::<Vec<&str>>(),
        0x0403_0201,
    )?;
    Ok(frames
        .iter()
        .map(|frame| format!("{}:{}", frame.port, hex::encode(&frame.payload)))
        .collect())
}

#[test]
fn words_become_downlinks() {
    for (profile, request, expected) in [
        ("ioke868", "get time", "32:0101"),
        ("ioke868", "count filters", "32:0307"),
        ("ioke868", "get calendar 3", "32:050203"),
        ("ioke868", "set time now", "32:070101020304"),
        ("ioke868", "set time 1970-01-01 00:01", "32:07013c000000"),
        (
            "ioke868",
            "add calendar scan every 15 min groups=1,4 start=0",
            "32:0b02 53 0900 01 0e 00000000",
        ),
        ("ioke868", "set filter 2 2.8.x groups=2", "32:090702 000002080000 30 0200"),
        (
            "ioke868",
            "set reader protocol=sml baud=2400 time-field=off battery_mode=on",
            "32:070a 07000000 06 03",
        ),
        ("ioke868", "delete calendar", "32:0d02"),
        ("ioke868", "delete filter 7", "32:0f0707"),
        (
            "range-extender",
            "add filter 12345678 manufacturer=KAM version=0x1b group=3",
            "32:0b06 2d2c 78563412 1b 00 fe 03",
        ),
        (
            "range-extender",
            "set calendar record-s every=1d start=0 and upload every=monthly start=0",
            "32:0702 40ff030000000000 43ff050000000000",
        ),
        ("range-extender", "set extras rssi=on duplicate_crc=off", "32:0705 21000000"),
        ("holley-bes334c", "send-now", "15:30"),
        ("holley-bes334c", "set send_readings=off unconfirmed_interval=1h", "15:00 00000004"),
        ("holley-bes334c", "set confirmed_interval=off", "15:20 ffffffff 00000000"),
        (
            "holley-dtz541",
            "set dialect=manual record=1 unconfirmed_interval=7m retries=2",
            "15:07 00000007 ffffffff 02",
        ),
    ] {
        assert_eq!(encode(profile, request), Ok(expected.replace(' ', "")), "{request}");
    }
}

#[test]
fn a_wrong_word_says_what_to_write() {
    for (profile, request, advice) in [
        ("ioke868", "get calender", "did you mean \"calendar\""),
        ("ioke868", "add calendar scan evry=1h", "did you mean `every`"),
        ("ioke868", "add calendar scan every=30s", "whole minutes"),
        ("ioke868", "delete filter 300", "0 to 255"),
        ("ioke868", "reset counters", "meterhop ctl"),
        ("ioke868", "fire scan every=1h", "unknown key"),
        ("range-extender", "clear pairing", "not paired"),
        ("holley-bes334c", "set unconfirmed_interval=20m", "multiple of 15m"),
    ] {
        let error = encode(profile, request).unwrap_err();
        assert!(error.contains(advice), "{request}: {error}");
    }
}

#[test]
fn no_text_breaks_the_configuration_or_a_request() {
    let samples = [
        &include_bytes!("../../../../config/meterhop.toml")[..],
        b"set calendar 1 scan every=3 months groups=1,4 start=06:00",
        b"add filter 1234xxxx type=0x07",
    ];
    for (seed, sample) in (0..).zip(samples) {
        mutations(sample, seed, 700).for_each(|bytes| exercise::configuration(&bytes));
    }
}

#[test]
fn a_value_may_hold_spaces() {
    let expected = encode("ioke868", "add calendar scan every=90m groups=1,2 start=1803855600");
    for words in [
        "every=90m groups=1,2 start=1.3.2027 00:00 CET",
        "start=\"2027-02-28 23:00\" every=1h 30m groups=1, 2",
        "start Feb 28, 2027 at 11:00 PM every 1 h 30 min groups 1,2",
    ] {
        let found = encode("ioke868", &format!("add calendar scan {words}"));
        assert_eq!(found.unwrap(), expected.clone().unwrap(), "{words}");
    }
    let error = encode("ioke868", "add calendar scan start=1.3.2027 25:00").unwrap_err();
    assert!(error.contains("\"1.3.2027 25:00\" is not a time"), "{error}");
}

#[test]
fn what_is_encoded_is_what_the_profile_serves() {
    let too_many = ["12345678"; 33].join(" and ");
    let arguments = [
        "",
        "0",
        "32",
        "now",
        "send-status",
        "0 send-status",
        "send-status and send-status",
        "1.8.0",
        "0 1.8.0",
        "12345678",
        "0 12345678",
        &too_many,
        "baud=300",
        "rssi=on",
    ];
    for (profile, filter) in [("ioke868", "obis = '1.8.0'"), ("range-extender", "")] {
        let mut served = 0;
        for verb in ["get", "count", "set", "add", "delete"] {
            for noun in ["time", "status", "calendar", "filter", "reader", "extras"] {
                for request in arguments.map(|rest| format!("{verb} {noun} {rest}")) {
                    let mut device =
                        RunningProfile::start(profile, &format!("[[filter]]\n{filter}"));
                    let is_served = device.control(request.trim()).is_ok();
                    let encoded = encode(profile, request.trim());
                    assert_eq!(encoded.is_ok(), is_served, "{profile} {request}: {encoded:?}");
                    served += usize::from(is_served);
                }
            }
        }
        assert!(served >= 20, "{served}");
    }
}

#[test]
fn a_bes334c_gets_no_message_in_the_other_meters_dialect() {
    let error = encode("holley-bes334c", "set dialect=manual unconfirmed_interval=7m").unwrap_err();
    assert!(error.contains("holley-dtz541"), "{error}");
    let error = encode("holley-dtz541", "set dialect=manual record=1 send_readings=off");
    assert!(error.unwrap_err().contains("turns readings on"));
}

fn send(device: &mut RunningProfile, request: &str) {
    let frame = encode(device.kind.name, request).unwrap();
    assert!(device.ask(frame.strip_prefix("32:").unwrap()).ends_with("00"), "{request}");
}

#[test]
fn the_downlink_for_fire_runs_its_event_each_time_and_takes_one_place() {
    for profile in ["ioke868", "range-extender"] {
        let mut device = RunningProfile::start(profile, "calendar = []");
        for _ in 0..40 {
            send(&mut device, "fire send-status");
            device.pass(MINUTE, None);
            assert_eq!(device.sent().iter().filter(|(_, message)| message.port == 3).count(), 1);
        }
        assert_eq!(device.ask("0302"), "040201");
    }
}

#[test]
fn the_downlink_for_clear_pairing_accepts_a_replaced_meter() {
    let mut device = RunningProfile::start("ioke868", "");
    let result_of = |device: &mut RunningProfile, id: &[u8]| {
        device.control("fire single-read").unwrap();
        device.tell(Input::Readout(Ok(&with_id(readout("1.8.0=1Wh"), Some(id)))));
        device.last_decoded()["result"].as_u64().unwrap()
    };
    assert_eq!([result_of(&mut device, b"old"), result_of(&mut device, b"new")], [0, 4]);
    send(&mut device, "clear pairing");
    assert_eq!(result_of(&mut device, b"new"), 0);
    assert_eq!(
        encode("ioke868", "clear pairing baud=300"),
        encode("ioke868", "set reader baud=300")
    );
}
