use meterhop_health::Trouble;
use meterhop_obis::ReadFailure;

use super::*;

const NONE: [&str; 0] = [];

#[test]
fn a_meter_that_is_never_heard_or_falls_silent_is_a_problem_and_a_receiver_is_not() {
    let mut bench = Bench::new();
    let receiver = Metering::without_meter();
    bench.wait(179);
    assert_eq!(bench.codes(), NONE);
    bench.wait(1);
    assert_eq!(bench.codes(), ["never-heard"]);
    bench.after(0, "16.7.0=1W");
    bench.wait(86400);
    assert_eq!(bench.codes(), NONE, "a polled meter speaks only when asked");
    bench.metering.line.is_pushing = true;
    bench.after(0, "16.7.0=1W");
    bench.wait(90);
    assert_eq!(bench.codes(), ["meter-silent"]);
    assert!(!bench.view().is_read && receiver.trouble(bench.now).is_none());
}

#[test]
fn a_slow_meter_is_silent_after_three_missed_telegrams() {
    let mut bench = Bench::new();
    bench.metering.line.is_pushing = true;
    bench.verdicts(900, "16.7.0=1W", &[""; 3]);
    bench.wait(2699);
    assert_eq!(bench.codes(), NONE);
    bench.wait(1);
    assert_eq!(bench.codes(), ["meter-silent"]);
}

#[test]
fn only_the_first_cause_is_named_and_a_telegram_ends_a_failure() {
    let mut bench = Bench::new();
    bench.wait(1000);
    bench.metering.line.failure = Some(read_trouble(ReadFailure::NothingReceived));
    bench.metering.line.port = Some(Trouble::new("port", "it is gone", "plug it in"));
    assert_eq!(bench.codes(), ["port"]);
    bench.metering.line.port = None;
    assert_eq!(bench.codes(), ["read-failed"]);
    bench.after(1, "16.7.0=1W");
    assert_eq!(bench.codes(), NONE);
}

#[test]
fn a_unit_that_the_owner_sets_is_no_glitch_and_a_lock_is_only_a_hint() {
    let mut bench = Bench::new();
    bench.verdicts(1, "1.8.1=1720.4816", &["", ""]);
    bench.metering.line.is_locked = true;
    assert_eq!(bench.verdicts(1, "1.8.1=1720.4816kWh", &["", ""]), "wb");
    assert_eq!(bench.codes(), NONE);
    assert_eq!(bench.view().hint.unwrap().code, "meter-locked");
}

#[test]
fn another_meter_is_a_problem_and_is_shown_only_once_the_pairing_is_cleared() {
    let mut bench = Bench::paired();
    let total = |bench: &Bench| bench.view().shown().unwrap().energy(1).unwrap().to_string();
    bench.after(1, "id=A 1.8.0=700Wh");
    assert!(!bench.after(1, "id=B 1.8.0=25Wh").is_suspect, "its history is its own");
    assert_eq!(bench.codes(), ["other-meter"]);
    bench.after(1, "id=A 1.8.0=701Wh");
    assert_eq!(bench.codes(), NONE);
    bench.after(1, "id=B 1.8.0=25Wh");
    bench.after(1, "1.8.0=26Wh");
    assert!(bench.codes() == ["other-meter"] && !bench.view().is_read);
    assert_eq!((total(&bench).as_str(), bench.view().succession.later(None)), ("701", None));
    bench.metering.clear_pairing();
    assert_eq!(bench.verdicts(1, "id=B 1.8.0=_Wh", &["27", "28"]), "wb");
    assert_eq!(bench.codes(), NONE);
    bench.stop_for(1);
    assert_eq!(bench.view().succession.later(None), Some("B"));
}

#[test]
fn without_pairing_one_damaged_id_is_no_new_meter() {
    let mut bench = Bench::new();
    assert_eq!(bench.verdicts(1, "id=_ 1.8.0=700Wh", &["A", "A", "X", "A", "X", "Y"]), "wbbbbb");
    assert_eq!(bench.view().succession.id(), Some("A"));
    assert_eq!(bench.codes(), ["other-meter"], "two in a row are a problem");
    bench.after(1, "id=Y 1.8.0=700Wh");
    assert_eq!(bench.view().succession.later(None), Some("Y"));
}

fn iec_without_id(words: &str) -> Readout {
    let mut readout = readout(words);
    readout.protocol = MeterProtocol::IecC;
    readout
}

fn sml(words: &str) -> Readout {
    let mut readout = readout(words);
    readout.protocol = MeterProtocol::Sml;
    readout
}

#[test]
fn a_meter_without_an_id_that_speaks_another_protocol_is_never_shown_as_the_paired_one() {
    let mut bench = Bench::paired();
    (0..2).for_each(|_| _ = bench.hear(sml("id=A 1.8.0=701Wh")));
    (0..2).for_each(|_| _ = bench.hear(iec_without_id("1.8.0=751Wh")));
    let view = bench.view();
    assert!(
        !view.is_read && view.trouble.as_ref().unwrap().cause.starts_with("a meter without an id")
    );
    assert_eq!(view.shown().unwrap().energy(1), Decimal::parse("701"));

    bench.metering.clear_pairing();
    for wh in [752, 753] {
        bench.wait(1);
        bench.hear(iec_without_id(&format!("1.8.0={wh}Wh")));
    }
    let view = bench.view();
    assert_eq!(
        (view.is_read, view.succession.later(None), view.succession.id()),
        (true, Some("iec"), None)
    );
    assert_eq!(bench.sums(0), "~1 ~1");
}

#[test]
fn a_suspect_counter_is_said_to_be_in_the_uplinks_only_where_there_are_any() {
    for has_uplinks in [true, false] {
        let mut bench =
            Bench::with(MeterSettings { has_uplinks, ..MeterSettings::default() }, "2026-06-10");
        bench.verdicts(1, "1.8.0=_Wh", &["51", "51", "0"]);
        assert_eq!(bench.view().trouble.unwrap().cause.contains("uplinks carry it"), has_uplinks);
    }
}
