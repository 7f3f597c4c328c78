use meterhop_engine::profile_kind;
use meterhop_test_support::{exercise, mutations};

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
        ("ioke868", "fire scan", "meterhop ctl"),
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
fn a_bes334c_gets_no_message_in_the_other_meters_dialect() {
    let error = encode("holley-bes334c", "set dialect=manual unconfirmed_interval=7m").unwrap_err();
    assert!(error.contains("holley-dtz541"), "{error}");
    let error = encode("holley-dtz541", "set dialect=manual record=1 send_readings=off");
    assert!(error.unwrap_err().contains("turns readings on"));
}
