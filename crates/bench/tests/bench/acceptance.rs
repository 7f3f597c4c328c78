//! Each check of `test` passes a sound meter, and fails the meter that it is for.

use std::time::Duration;

use meterhop_bench::{
    Acceptance, Limits, Observation, Outcome, ReadingEvent, Reference, TestResult, html_report,
};
use meterhop_metering::LocalCalendar;
use meterhop_obis::MeterProtocol;
use meterhop_port::Line;
use meterhop_sim::telegrams::{IMPORTING, SmlEntry, SmlFile, household_sml, iec_block};
use meterhop_sim::{Meter, MeterFault, SignOn};
use meterhop_test_support::{corpus_files, seconds};

use crate::diagnosis::{FAULTS, pairs_for};
use crate::{Disturbed, KEYS, MODE_C, Run, errand};

const COUNT: usize = 20;

fn judged(run: &Run, reference: Option<&str>) -> TestResult {
    let limits = Limits {
        count: COUNT as u64,
        max_error_percent: 1.0,
        min_reaction: None,
        max_reaction: Duration::from_millis(1500),
        max_gap: Duration::from_millis(1500),
        max_energy_error_percent: 5.0,
        max_clock_error: seconds(60),
        zone: LocalCalendar::berlin().zone().clone(),
    };
    let mut test = Acceptance::new(limits, reference.map(|line| Reference::parse(line).unwrap()));
    for observation in &run.observations {
        match observation {
            Observation::Began(provenance) => test.begin(*provenance),
            Observation::Trace(item) => test.take_item(item),
            Observation::Event(at, ReadingEvent::Meter(event)) => test.take_event(*at, event),
            Observation::Event(..) => {}
        }
    }
    test.finish(None, None)
}

fn with(result: &TestResult, outcome: Outcome) -> Vec<&'static str> {
    result.checks.iter().filter(|verdict| verdict.outcome == outcome).map(|v| v.check).collect()
}

/// The lines of a meter that takes 3.6 kW, and whose clock is right.
fn sound_lines(now: Duration) -> String {
    let second = now.as_secs();
    format!(
        "F.F(00000000)\r\nC.1.0(12345678)\r\n0.2.0(V1.2)\r\n0.9.1(13{:02}{:02})\r\n0.9.2(261221)\r\n\
         96.5.0(001C0104)\r\n1.8.0(0100.{second:03}*kWh)\r\n16.7.0(3600*W)\r\n",
        second / 60,
        second % 60
    )
}

fn meter_with(reaction_ms: u64, lines: impl Fn(Duration) -> String + Send + 'static) -> Meter {
    let mut sign_on = SignOn::new("SIM5x");
    sign_on.reaction = Duration::from_millis(reaction_ms);
    Meter::polled(sign_on, move |now| iec_block((lines(now) + "!\r\n").as_bytes()))
}

/// From its tenth second on, the meter has `new` in place of `old`.
fn changing(old: &'static str, new: &'static str) -> Meter {
    meter_with(250, move |now| {
        sound_lines(now).replace(old, if now > seconds(10) { new } else { old })
    })
}

#[test]
fn a_sound_meter_passes_every_check_and_its_trace_gets_the_same_verdicts() {
    let run = Run::readouts("", meter_with(250, sound_lines), COUNT);
    let result = judged(&run, None);
    assert_eq!(with(&result, Outcome::Pass).len(), 11, "{:#?}", result.checks);
    let read_back = Run::of_file("", errand(Vec::new()), run.trace().as_bytes());
    assert_eq!(with(&judged(&read_back, None), Outcome::Pass).len(), 11);
}

#[test]
fn the_simulated_household_passes_in_every_protocol() {
    for (_, protocol) in &MeterProtocol::CHOICES[1..] {
        let meter = Meter::speaking(protocol.unwrap(), None, seconds(2));
        let result = judged(&Run::readouts(KEYS, meter, COUNT), None);
        // The simulated Linky always shows the same time.
        let failed = if *protocol == Some(MeterProtocol::Tic) { vec!["clock"] } else { Vec::new() };
        assert_eq!(with(&result, Outcome::Fail), failed, "{protocol:?}: {:#?}", result.checks);
    }
}

#[test]
fn each_flaw_fails_its_own_check_and_no_other() {
    let half_power = |now| sound_lines(now).replace("3600*W", "1800*W");
    let stopped_clock =
        |now: Duration| sound_lines(now).replace(&format!("1300{:02}", now.as_secs()), "130000");
    let meters = [
        (meter_with(1700, sound_lines), &["reaction"][..], "1700 ms"),
        (meter_with(50, sound_lines), &["reaction"], "to 50 ms"),
        (changing("12345678", "12345679"), &["meter-id"], "12345679 in place of 12345678"),
        (changing("0.2.0(V1.2)\r\n", ""), &["registers"], "lacks 0.2.0"),
        (changing("0100.", "0099."), &["counters", "energy"], "1.8.0 fell from 100.009 to 99.011"),
        (meter_with(250, half_power), &["energy"], "the power makes"),
        (changing("F.F(00000000)", "F.F(00000400)"), &["error-register"], "F.F is 00000400"),
        (changing("001C0104", "001C0304"), &["status"], "magnetic influence"),
        (meter_with(250, |now| sound_lines(now).replace("(130", "(140")), &["clock"], "--zone"),
        (meter_with(250, stopped_clock), &["clock"], "counted 0 s"),
    ];
    for (meter, checks, words) in meters {
        let result = judged(&Run::readouts(MODE_C, meter, COUNT), None);
        assert_eq!(with(&result, Outcome::Fail), checks, "{:#?}", result.checks);
        let failed = result.checks.iter().find(|verdict| verdict.outcome == Outcome::Fail).unwrap();
        assert!(!result.passed && failed.detail.contains(words), "{failed:?}");
    }
}

#[test]
fn a_gap_within_a_telegram_fails() {
    let mut halves = ["/SIM5x\r\n\r\n1.8.0(1.5*kWh)\r\n", "!\r\n"].into_iter().cycle();
    let half = move |_| halves.next().unwrap().into();
    let meter = Meter::pushing(Line::seven_bit(9600), Duration::from_millis(1800), half);
    let result = judged(&Run::readouts("", meter, COUNT), None);
    assert_eq!(with(&result, Outcome::Fail), ["gaps"], "{:#?}", result.checks);
}

#[test]
fn one_damaged_readout_in_twenty_fails_the_error_rate() {
    for (meter, pairs) in [
        (meter_with(250, sound_lines), MODE_C),
        (Meter::speaking(MeterProtocol::Sml, None, seconds(1)), ""),
    ] {
        let mut count = 0;
        let once = move |_, bytes: &mut Vec<u8>| {
            for byte in bytes {
                count += 1;
                *byte ^= u8::from(count == 750);
            }
        };
        let result = judged(&Run::readouts(pairs, Disturbed(meter, once), COUNT), None);
        assert_eq!(with(&result, Outcome::Fail), ["errors"], "{:#?}", result.checks);
        assert!(result.checks[1].detail.starts_with("1 of 21 failed"), "{:?}", result.checks[1]);
    }
}

#[test]
fn each_way_to_fail_gets_the_verdict_that_fits() {
    for (fault, symptom, words, _) in FAULTS {
        let result =
            judged(&Run::readouts(&pairs_for(fault, MODE_C), Meter::failing(fault, None), 1), None);
        let failed: &[&str] = match fault {
            MeterFault::Nak | MeterFault::WrongSpeed | MeterFault::Cut => &["readouts", "errors"],
            MeterFault::Late => &["readouts", "reaction"],
            _ => &["readouts"],
        };
        assert_eq!(with(&result, Outcome::Fail), failed, "{fault:?}: {:#?}", result.checks);
        assert_eq!(result.checks[0].symptom, Some(symptom.name()));
        assert!(
            result.checks[0].detail.starts_with("0 of 20 came")
                && result.checks[0].detail.contains(words)
        );
    }
}

#[test]
fn a_capture_is_judged_by_the_meters_own_seconds_and_may_end_anywhere() {
    let frames = |watts: i64| {
        let frame = |second: u32| {
            let energy = SmlEntry::number([1, 8, 0], 30, 0, second.into());
            let entries = vec![
                SmlEntry { status: Some(IMPORTING), ..energy },
                SmlEntry::number([16, 7, 0], 27, 0, watts),
            ];
            SmlFile::new(second, entries).encode()
        };
        let capture =
            [(0..COUNT as u32).flat_map(frame).collect(), household_sml(seconds(0))[..50].to_vec()];
        judged(&Run::of_file("", errand(Vec::new()), &capture.concat()), None)
    };
    assert_eq!(
        with(&frames(3600), Outcome::Pass),
        ["readouts", "errors", "meter-id", "registers", "counters", "energy", "status"]
    );
    assert_eq!(with(&frames(7200), Outcome::Fail), ["energy"]);
}

#[test]
fn too_little_energy_is_no_pass() {
    let idle = |_| "1.8.0(0100.000*kWh)\r\n16.7.0(0005*W)\r\n".to_owned();
    let result = judged(&Run::readouts(MODE_C, meter_with(250, idle), COUNT), None);
    assert!(
        result.passed && with(&result, Outcome::Skip).contains(&"energy"),
        "{:#?}",
        result.checks
    );
}

#[test]
fn a_reference_shows_every_difference_and_fails_on_those_of_the_meter() {
    let run = Run::readouts(MODE_C, meter_with(250, sound_lines), COUNT);
    let first = run.meter_events().find_map(|event| match event {
        meterhop_reader::MeterEvent::Readout(readout) => serde_json::to_string(readout).ok(),
        _ => None,
    });
    let line = first.unwrap();
    let verdict = |line: &str| judged(&run, Some(line)).checks.pop().unwrap();
    assert_eq!((verdict(&line).outcome, verdict(&line).findings.len()), (Outcome::Pass, 2));
    for (old, new, words) in [
        ("\"12345678\",\"id", "\"7\",\"id", "meter_id is 12345678; the reference has 7"),
        ("V1.2", "V1.1", "0.2.0 is V1.2; the reference has V1.1"),
        ("\"16.7.0\"", "\"36.7.0\"", "36.7.0 is missing"),
        ("\"W\"", "\"kW\"", "in another unit"),
        ("100.001", "100.00", "another resolution"),
        ("100.001", "200.001", "which is higher"),
    ] {
        assert!(line.contains(old), "{line}");
        let verdict = verdict(&line.replace(old, new));
        assert!(
            verdict.outcome == Outcome::Fail && verdict.findings[0].contains(words),
            "{verdict:?}"
        );
    }
    let any_meter = line
        .replace("\"meter_id\":\"12345678\",", "")
        .replace("12345678", "7")
        .replace("100.001", "200.001");
    assert_eq!(verdict(&any_meter).outcome, Outcome::Pass);
}

#[test]
fn the_report_stands_alone_and_a_meters_text_stays_text() {
    let lines =
        |now| sound_lines(now).replace("12345678", "<img src=x>").replace("F.F(0", "F.F(<b>");
    let page =
        html_report(&judged(&Run::readouts(MODE_C, meter_with(250, lines), COUNT), None), "<i>");
    assert!(
        page.contains("&lt;img src=x&gt;")
            && page.contains("Energy import")
            && page.contains("FAIL")
    );
    assert_eq!(page.matches("<svg").count(), 3);
    for foreign in ["<img", "<b>", "<i>", "<script", "<link", "http"] {
        assert!(!page.contains(foreign), "{foreign}");
    }
}

#[test]
#[ignore = "needs the corpus"]
fn no_value_of_a_sound_real_meter_fails_a_check() {
    let mut energies = 0;
    for (name, bytes, _) in ["sml", "iec", "more-meters"].into_iter().flat_map(corpus_files) {
        let result = judged(&Run::of_file("", errand(Vec::new()), &bytes), None);
        let mut failed = with(&result, Outcome::Fail);
        failed.retain(|check| !["readouts", "errors"].contains(check));
        assert!(failed.is_empty(), "{name}: {:#?}", result.checks);
        energies += usize::from(with(&result, Outcome::Pass).contains(&"energy"));
    }
    println!("energy agrees with power in {energies} captures");
    assert!(energies >= 9);
}
