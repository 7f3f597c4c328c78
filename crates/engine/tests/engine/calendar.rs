use jiff::civil::date;
use jiff::tz::Offset;
use meterhop_engine::{Action, Input};
use meterhop_test_support::{DAY, HOUR, MINUTE, RunningProfile, START, seconds, unhex};

use crate::meters::readout;

fn with_calendar(items: &str) -> RunningProfile {
    RunningProfile::start("ioke868", &format!("read_at_start = false\ncalendar = [{items}]"))
}

fn times(device: &mut RunningProfile) -> Vec<i64> {
    device
        .sent()
        .into_iter()
        .filter(|(_, message)| message.port == 3)
        .map(|(time, _)| time)
        .collect()
}

#[test]
fn a_year_fires_every_event_exactly_when_due() {
    const YEAR: i64 = 365 * 86400;
    let start = START - 100 * 86400 + 17;
    let mut fired = 0;
    for (repetition, unit) in [(1, 60), (2, 3600), (3, 86400), (4, 604_800)] {
        for step in [0u8, 1, 6, 14, 255].into_iter().filter(|step| repetition > 1 || *step > 1) {
            let mut device = with_calendar("");
            assert_eq!(
                device.ask(&format!(
                    "0b02 31 ffff {repetition:02x} {step:02x} {}",
                    hex::encode((start as u32).to_le_bytes())
                )),
                "0c020000"
            );
            device.pass(seconds(YEAR as u64), None);
            let expected: Vec<i64> = (start - START..=YEAR)
                .step_by(unit * (usize::from(step) + 1))
                .filter(|time| *time > 0)
                .collect();
            assert_eq!(times(&mut device), expected, "type {repetition}, step {step}");
            fired += expected.len();
        }
    }
    println!("{fired} events");
}

#[test]
fn every_step_size_of_every_type_gives_its_period() {
    for (repetition, unit) in [(1, 60), (2, 3600), (3, 86400), (4, 604_800)] {
        for step in 0..=255 {
            let (mut device, period) = (with_calendar(""), unit * (step + 1));
            device.ask(&format!(
                "0b02 31 ffff {repetition:02x} {step:02x} {}",
                hex::encode((START as u32).to_le_bytes())
            ));
            device.pass(seconds(2 * period), None);
            assert_eq!(times(&mut device), [period as i64, 2 * period as i64]);
        }
    }
}

#[test]
fn day_31_falls_on_the_last_day_of_a_short_month() {
    for (every, months) in [("monthly", 1), ("5 months", 5)] {
        let mut device = with_calendar(&format!(
            "{{ event = 'send-status', every = '{every}', start = 2027-01-31T06:00:00Z }}"
        ));
        device.pass(DAY * 731, None);
        let last_day = |month: i16| {
            date(2027 + month / 12, (month % 12 + 1) as i8, 1).last_of_month().at(6, 0, 0, 0)
        };
        let expected = (0..24)
            .step_by(months)
            .map(|month| Offset::UTC.to_timestamp(last_day(month)).unwrap().as_second() - START);
        assert_eq!(times(&mut device), expected.collect::<Vec<i64>>());
    }
}

#[test]
fn a_one_off_in_the_past_runs_once_at_once_and_not_again_after_a_restart() {
    let config = "calendar = [{ event = 'send-status', start = 2020-01-01 }, { event = 'send-status', start = 2027-01-01T01:00:00Z }]";
    let mut device = RunningProfile::start("ioke868", config);
    assert_eq!(times(&mut device), [0]);
    let mut device = device.restart(config);
    device.pass(DAY, None);
    assert_eq!(times(&mut device), [3600]);
    device.control("set calendar 0 send-status start=2020-01-01").unwrap();
    device.pass(DAY, None);
    assert_eq!(times(&mut device), [86400]);
}

#[test]
fn a_jump_causes_no_burst_and_a_correction_neither_skips_nor_doubles() {
    let hourly = || with_calendar("{ event = 'send-status', every = '1h' }");
    for (before, jump, expected) in [
        (1800, 30 * 86400, 30 * 86400 + 3600),
        (1800, -86400, -86400 + 3600),
        (3590, 20, 3610),
        (3605, -20, 3600),
    ] {
        let mut device = hourly();
        device.pass(seconds(before), None);
        device.now.unix_ms += jump * 1000;
        device.pass(MINUTE * 45, None);
        assert_eq!(times(&mut device), [expected]);
    }
}

#[test]
fn an_empty_calendar_asks_for_the_time_at_minute_five() {
    let mut device = with_calendar("");
    device.actions.clear();
    device.pass(HOUR * 2, None);
    assert_eq!(device.actions, [300, 3900].map(|time| (START + time, Action::AskNetworkTime)));
}

/// The downlink that adds a one-off.
fn add_one_off(device: &mut RunningProfile, event: &str, start: i64) {
    let start = hex::encode((start as u32).to_le_bytes());
    let request = unhex(&format!("0b02 {event} ffff 0000 {start}"));
    device.tell(Input::Downlink { port: 32, payload: &request });
}

#[test]
fn forty_one_offs_give_forty_uplinks_and_never_fill_the_calendar() {
    let meter = readout("1.8.0=1Wh");
    for (event, port) in [("31", 3), ("51", 5)] {
        // Equal items and distinct ones, from a meter that answers at once and from a slow one.
        for (spacing, is_slow) in [(0, false), (1, false), (0, true), (1, true)] {
            let mut device = with_calendar("{ event = 'network-time', every = '1d' }");
            for number in 0..40 {
                add_one_off(&mut device, event, START - 100 + number * spacing);
                device.pass(seconds(1), Some(&meter).filter(|_| !is_slow));
            }
            (0..50).for_each(|_| device.pass(seconds(1), Some(&meter)));
            let sent = device.sent();
            let on = |port| sent.iter().filter(move |(_, message)| message.port == port);
            assert_eq!(on(port).count(), 40, "{event} {spacing} {is_slow}");
            assert!(on(32).all(|(_, answer)| answer.body.ends_with(&[0])));
            assert_eq!(device.losses(), [""; 0]);
            device.control("add calendar scan every=1d").unwrap();
            assert_eq!(device.control("get calendar 0").unwrap()["items"][0]["every"], "1d");
        }
    }
}

#[test]
fn equal_one_offs_each_run_once_and_editing_one_revives_no_other() {
    let mut device = with_calendar("");
    (0..3).for_each(|_| add_one_off(&mut device, "31", START + 60));
    device.pass(HOUR, None);
    assert_eq!(times(&mut device), [60; 3]);
    device.control("delete calendar 1").unwrap();
    device.control("set calendar 1 send-status start=2027-01-01T00:01:00Z").unwrap();
    let mut device = device.restart("read_at_start = false\ncalendar = []");
    device.pass(HOUR, None);
    assert_eq!(times(&mut device), [3600]);
}

#[test]
fn a_repeat_that_leaves_the_local_day_or_hour_is_warned_of() {
    for (every, start, expected) in [
        ("monthly", "1.3.2027 00:00 CET", &["29 March 2027", "summer time"][..]),
        ("3 months", "2027-05-01T00:30:00+02:00", &["31 July 2027", "summer time"]),
        ("monthly", "30.1.2027 23:00 -05:00", &["27 February 2027", "summer time"]),
        // 23:00 UTC on the 31st stays on each month's last day.
        ("monthly", "1.1.2027 00:00 CET", &["summer time"]),
        ("daily", "1.6.2027 06:00 MESZ", &["summer time"]),
        ("6h", "1.3.2027 00:00 WET", &["summer time"]),
        ("15m", "1.3.2027 00:00 CET", &[]),
        ("hourly", "1.3.2027 00:00 CET", &[]),
        ("once", "1.3.2027 00:00 CET", &[]),
        ("monthly", "1.3.2027 00:00", &[]),
        ("monthly", "2027-03-31T00:00:00Z", &[]),
        ("daily", "06:00", &[]),
    ] {
        let item = format!("{{ event = 'send-status', every = '{every}', start = '{start}' }}");
        let mut device = with_calendar(&item);
        let warnings = device.profile.warnings();
        let extender = format!("calendar = [{item}]\n[[filter]]");
        assert_eq!(RunningProfile::build("range-extender", &extender).profile.warnings(), warnings);
        assert_eq!(warnings.len(), expected.len(), "{item}: {warnings:?}");
        for (warning, words) in warnings.iter().zip(expected) {
            assert!(warning.contains(words), "{item}: {warning}");
        }
        let answer =
            device.control(&format!("set calendar 0 send-status every={every} start={start}"));
        assert_eq!(answer.unwrap()["warnings"].as_array().cloned().unwrap_or_default(), warnings);
    }
}
