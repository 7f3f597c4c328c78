use super::*;

const ENERGY: &str = "1.8.0=_kWh";

#[test]
fn a_fall_or_an_impossible_rise_is_suspect_and_the_series_goes_on() {
    let values =
        ["5000.000", "5000.001", "0.000", "5000.002", "971666.000", "5000.002", "5000.001"];
    assert_eq!(Bench::new().verdicts(1, ENERGY, &values), "wbsbsbs");
}

#[test]
fn gas_water_heat_and_registers_without_a_unit_are_guarded_too() {
    for pattern in ["0-1:24.2.1=_m3", "8-0:1.0.0=_l", "0-2:24.2.1=_GJ", "1.8.1=_"] {
        let values = ["2300.123", "2300.123", "0.000", "2300.123", "9992300.125", "2300.123"];
        assert_eq!(Bench::new().verdicts(10, pattern, &values), "wbsbsb", "{pattern}");
    }
}

#[test]
fn a_glitch_in_the_very_first_telegram_is_outvoted() {
    for glitch in ["0.0", "971666.0"] {
        let values = [glitch, "5000.0", "5000.0", "5000.1"];
        assert_eq!(Bench::new().verdicts(1, ENERGY, &values), "wsbb");
    }
    assert_eq!(Bench::new().verdicts(1, ENERGY, &["5000.0", "0.0", "5000.0"]), "wsb");
}

#[test]
fn a_roll_over_is_believed_once_it_has_held_for_ten_minutes() {
    let mut bench = Bench::new();
    assert_eq!(bench.verdicts(60, ENERGY, &["999999.8", "999999.9"]), "wb");
    let values: Vec<String> =
        (0..12).map(|tenths| format!("{}.{}", tenths / 10, tenths % 10)).collect();
    let values: Vec<&str> = values.iter().map(String::as_str).collect();
    assert_eq!(bench.verdicts(60, ENERGY, &values), "ssssssssssbb");
    assert_eq!(bench.verdicts(60, ENERGY, &["999999.9", "1.2"]), "sb");
}

#[test]
fn a_jump_stays_suspect_for_ten_minutes_though_time_makes_it_possible() {
    let mut bench = Bench::new();
    bench.verdicts(1, ENERGY, &["100.0", "100.0"]);
    assert_eq!(bench.verdicts(60, ENERGY, &["150.0"; 11]), "ssssssssssb");
}

#[test]
fn changing_glitches_never_add_up_to_ten_minutes() {
    let mut bench = Bench::new();
    bench.verdicts(1, ENERGY, &["5000.0", "5000.0"]);
    assert_eq!(bench.verdicts(400, ENERGY, &["0.0", "5000.0", "0.0", "3000.0", "0.0"]), "sbsss");
}

#[test]
fn the_guard_remembers_across_a_restart() {
    let mut bench = Bench::new();
    bench.verdicts(1, ENERGY, &["5000.0", "5000.0"]);
    bench.stop_for(5);
    assert_eq!(bench.verdicts(1, ENERGY, &["0.0", "0.0", "0.0"]), "sss");
    bench.stop_for(5);
    assert_eq!(bench.verdicts(1, ENERGY, &["0.0", "971666.0", "971666.0", "5000.0"]), "sssb");
    bench.stop_for(30 * 86400);
    assert_eq!(bench.verdicts(1, ENERGY, &["5400.0"]), "b");
    // After a power cut, the clock may not show the days that have passed.
    bench.stop_for(0);
    assert_eq!(bench.verdicts(1, ENERGY, &["5430.0", "5430.0"]), "wb");
}

#[test]
fn true_meters_are_never_suspect() {
    let locked = ["7000.0", "7000.0", "7001.0", "7001.0"];
    assert_eq!(Bench::new().verdicts(1, ENERGY, &locked), "wbwb");
    let factory = ["100.0", "200.0", "301.0", "399.0", "505.0"];
    assert_eq!(Bench::new().verdicts(900, ENERGY, &factory), "wwbbb");
    assert_eq!(Bench::new().verdicts(1, "16.8.0=_Wh", &["2", "1", "-1", "-999999"]), "wbbs");
    let mut hourly = Bench::new();
    hourly.verdicts(10, "0-1:24.2.1=_m3", &["100.0"; 360]);
    assert_eq!(hourly.verdicts(10, "0-1:24.2.1=_m3", &["138.0", "138.0"]), "wb");
}

#[test]
fn the_fastest_rise_can_be_set() {
    let config = MeterSettings { max_power_kw: 20_000, ..MeterSettings::default() };
    let values = ["0", "4000", "8000", "12000"];
    assert_eq!(Bench::with(config, "2026-06-10").verdicts(900, ENERGY, &values), "wwbb");
    assert_eq!(Bench::new().verdicts(900, ENERGY, &values), "wsss");
}

#[test]
fn a_polled_meter_is_asked_again_but_never_twice_in_a_row() {
    let mut bench = Bench::new();
    let asks = ["50.0", "50.0", "0.0", "0.0", "50.0"]
        .map(|value| bench.after(2, &ENERGY.replace('_', value)).asks_again);
    assert_eq!(asks, [true, false, true, false, false]);
}

#[test]
fn a_suspect_register_stays_marked_while_it_is_held_from_an_earlier_list() {
    let mut bench = Bench::new();
    assert_eq!(bench.verdicts(3600, ENERGY, &["50.0", "51.0", "0.0"]), "wbs");
    let mut power = readout("1.7.0=300W");
    power.hold(readout("1.8.0=0.0kWh").records.remove(0), Duration::from_secs(2));
    assert!(!bench.hear(power).is_suspect);
    assert_eq!(bench.view().shown().unwrap().trusted_energy(1), None);
    assert_eq!(bench.codes(), ["suspect-counter"]);
}

#[test]
fn the_state_is_handed_over_once_believed_and_then_seldom() {
    let mut bench = Bench::new();
    let mut stores = |seconds, value| bench.after(seconds, &ENERGY.replace('_', value)).is_stored;
    let quiet = [stores(1, "5.0"), stores(1, "5.0"), stores(800, "5.1"), stores(100, "5.2")];
    assert_eq!(quiet, [false, true, false, true]);
    assert_eq!([stores(1, "0.0"), stores(1, "5.2"), stores(60, "5.2")], [false, false, true]);
}

#[test]
fn absurd_numbers_and_hundreds_of_registers_are_withheld_without_harm() {
    let mut bench = Bench::new();
    assert_eq!(bench.verdicts(1, ENERGY, &[&"9".repeat(38), "5", "5"]), "swb");
    let many: String = (0..200).map(|tariff| format!("2.8.{tariff}=1Wh ")).collect();
    bench.verdicts(1, &many, &["", ""]);
    assert_eq!(bench.view().withheld().count(), 200 - 128);
    assert_eq!(bench.verdicts(1, ENERGY, &["5", "5"]), "wb");
}

#[test]
fn a_sub_meter_with_two_numbers_is_one_meter() {
    let telegram = "0-1:96.1.0='G1 0-1:96.1.1='541448 0-1:24.2.3=_m3";
    assert_eq!(Bench::new().verdicts(1, telegram, &["5", "5", "5"]), "wbb");
}

#[test]
fn a_register_that_has_stood_for_an_hour_cannot_leap_by_900_kwh() {
    let mut bench = Bench::new();
    bench.verdicts(10, "2.8.0=_kWh", &["700.1"; 400]);
    assert_eq!(bench.verdicts(10, "2.8.0=_kWh", &["1600.1", "1600.1", "700.1"]), "ssb");
    assert_eq!(bench.sums(1), "~0 ~0");
}

#[test]
fn a_jump_that_was_believed_is_taken_back_as_soon_as_two_telegrams_return() {
    let mut bench = Bench::new();
    bench.verdicts(10, ENERGY, &["700.1"; 400]);
    assert_eq!(bench.verdicts(10, ENERGY, &["730.1", "730.1", "730.2"]), "wbb");
    bench.stop_for(5);
    assert_eq!(bench.verdicts(10, ENERGY, &["700.2", "700.2", "700.3"]), "sbb");
    assert_eq!(bench.sums(0), "~200 ~200");
}

#[test]
fn a_small_fall_after_a_true_jump_takes_nothing_back() {
    let mut bench = Bench::new();
    bench.verdicts(10, ENERGY, &["700.1"; 400]);
    assert_eq!(bench.verdicts(10, ENERGY, &["730.1", "730.1", "729.1", "729.1", "730.1"]), "wbssb");
}

#[test]
fn a_lock_and_an_unlock_are_neither_a_fall_nor_a_rise() {
    let mut bench = Bench::new();
    let [fine, locked] = ["1.8.0=_kWh 2.8.0=0.4kWh 16.7.0=400W", "1.8.0=_kWh 2.8.0=0kWh"];
    assert_eq!(bench.verdicts(10, fine, &["5000.899", "5000.9"]), "wb");
    assert_eq!(bench.verdicts(300, locked, &["5000", "5000", "5001"]), "bbb");
    assert_eq!(bench.verdicts(10, fine, &["5001.5", "5001.501"]), "bb");
    assert_eq!([bench.sums(0), bench.sums(1)], ["~602 ~602", "~0 ~0"]);
    assert_eq!(bench.verdicts(10, locked, &["5000"]), "s", "but a whole kWh less is a fall");
}
