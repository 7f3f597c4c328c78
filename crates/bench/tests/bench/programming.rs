//! A visit to a simulated meter in programming mode.

use std::time::Duration;

use meterhop_port::Medium;
use meterhop_port::trace::spelled;
use meterhop_reader::programming::{
    ProfileQuery, ProfileRow, ProgrammingEvent, ProgrammingSession, Query, RegisterCode,
};
use meterhop_sim::telegrams::{iec_block, profile_watts};
use meterhop_sim::{Archive, Meter, MeterFault, SignOn};
use meterhop_test_support::{VirtualLine, seconds};

use crate::{Disturbed, Run, errand, mode_c, settings};

pub const SIGN_OFF: &[u8] = b"\x01B0\x03q";
/// Midnight in Berlin before the clocks go back, and the midnight after.
const OCTOBER_25: [i64; 2] = [1_792_879_200, 1_792_969_200];

pub fn registers(codes: &[&str]) -> Vec<Query> {
    codes.iter().map(|code| Query::Register(code.parse().unwrap())).collect()
}

pub fn profile(name: &str, range: Option<[i64; 2]>, in_blocks: bool) -> Vec<Query> {
    let [from, to] = range.map_or([None; 2], |range| range.map(Some));
    vec![Query::Profile(ProfileQuery { name: name.parse().unwrap(), from, to, in_blocks })]
}

pub fn values(run: &Run) -> Vec<String> {
    let readouts = run.programming_events().filter_map(|event| match event {
        ProgrammingEvent::Register(readout) => Some(&readout.records),
        _ => None,
    });
    readouts.flatten().map(|record| format!("{}={}", record.code(), record.value)).collect()
}

/// The simulated meter's values tell their time.
fn has_its_own_time(row: &ProfileRow) -> bool {
    row.records[0].value_in(27).and_then(|watts| watts.count_of(0))
        == Some(profile_watts(row.unix_seconds).into())
}

fn times(rows: &[ProfileRow]) -> Vec<i64> {
    rows.iter().map(|row| row.unix_seconds).collect()
}

fn quarter_hours([from, to]: [i64; 2]) -> Vec<i64> {
    (from + 900..=to).step_by(900).collect()
}

#[test]
fn registers_are_read_and_an_unknown_one_does_not_stop_the_rest() {
    for (medium, echoes) in
        [(Medium::Serial, false), (Medium::Serial, true), (Medium::Network, true)]
    {
        let mut meter = mode_c();
        meter.echoes = echoes;
        let run = Run::on(medium, "", errand(registers(&["2.8.0", "9.9.9", "c.1.0"])), meter, 1);
        assert_eq!(values(&run), ["2.8.0=987.6543", "C.1.0=12345678"]);
        assert!(
            run.problems().starts_with("the meter answered ERROR to 9.9.9"),
            "{}",
            run.problems()
        );
        assert_eq!(run.writes.last().unwrap(), SIGN_OFF);
        let read_back = Run::of_file("", errand(Vec::new()), run.trace().as_bytes());
        assert_eq!((values(&read_back), read_back.problems()), (values(&run), run.problems()));
    }
}

#[test]
fn the_day_of_the_change_of_season_has_100_rows_whole_and_in_blocks() {
    for in_blocks in [false, true] {
        let run = Run::visit(errand(profile("P.01", Some(OCTOBER_25), in_blocks)), mode_c());
        assert_eq!(times(&run.rows()), quarter_hours(OCTOBER_25));
        assert!(run.rows().len() == 100 && run.rows().iter().all(has_its_own_time));
        let request = if in_blocks {
            "R6<STX>P.01(12610250000;02610260000;8)"
        } else {
            "R5<STX>P.01(12610250000;02610260000)"
        };
        assert!(spelled(&run.writes[2]).contains(request), "{}", spelled(&run.writes[2]));
        assert_eq!((run.problems(), &run.writes.last().unwrap()[..]), (String::new(), SIGN_OFF));
    }
}

#[test]
fn a_year_has_every_quarter_hour_once() {
    let year = [1_767_222_000, 1_798_758_000];
    let mut meter = mode_c();
    meter.archive = Some(Archive { password: None, times: year[0] + 900..=year[1] });
    let rows = Run::visit(errand(profile("P.01", None, false)), meter).rows();
    assert!(rows.len() == 35_040 && rows.iter().all(has_its_own_time));
    assert!(times(&rows) == quarter_hours(year));
}

#[test]
fn a_logbook_and_an_empty_range_are_read() {
    let flags = Run::visit(errand(profile("P.98", None, false)), mode_c()).rows();
    assert_eq!(
        flags.iter().flat_map(ProfileRow::flags).collect::<Vec<_>>(),
        ["power failed", "power back"]
    );
    let empty = Run::visit(errand(profile("P.02", None, true)), mode_c());
    assert_eq!((empty.rows().len(), empty.problems()), (0, String::new()));
}

#[test]
fn on_a_bad_line_no_row_is_wrong_and_no_loss_goes_untold() {
    let mut whole = 0;
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut meter = mode_c();
        meter.echoes = random.bool();
        let mut damage_at: Vec<u32> = (0..random.usize(1..4)).map(|_| random.u32(..5500)).collect();
        let mut count = 0;
        let damage = move |_, bytes: &mut Vec<u8>| {
            bytes.retain_mut(|byte| {
                count += 1;
                if damage_at.extract_if(.., |at| *at == count).count() == 0 {
                    return true;
                }
                // A port that checks parity gives NUL for one flipped bit, and lets two pass.
                *byte = [0, *byte ^ 0b11 << random.u8(..6)][random.usize(..2)];
                random.u8(..3) > 0
            });
        };
        let query = profile("P.01", Some(OCTOBER_25), seed % 4 > 0);
        let run = Run::visit(errand(query.clone()), Disturbed(meter, damage));
        let read_back = Run::of_file("", errand(query), run.trace().as_bytes());
        for run in [&run, &read_back] {
            let rows = run.rows();
            assert!(rows.iter().all(has_its_own_time), "seed {seed}");
            assert!(
                times(&rows) == quarter_hours(OCTOBER_25) || !run.problems().is_empty(),
                "seed {seed}"
            );
        }
        assert_eq!(run.rows(), read_back.rows(), "seed {seed}");
        assert_eq!(run.writes.last().unwrap(), SIGN_OFF, "seed {seed}");
        whole += usize::from(run.rows().len() == 100);
    }
    println!("{whole} of 400 were whole");
    assert!(whole > 350, "{whole}");
}

#[test]
fn a_profile_that_breaks_off_gives_only_its_checked_blocks() {
    for (in_blocks, rows) in [(false, 0), (true, 15)] {
        let mut count = 0;
        let falls_silent = move |_, bytes: &mut Vec<u8>| {
            count += bytes.len();
            bytes.retain(|_| count < 1200);
        };
        let run = Run::visit(
            errand(profile("P.01", Some(OCTOBER_25), in_blocks)),
            Disturbed(mode_c(), falls_silent),
        );
        assert_eq!(run.rows().len(), rows);
        assert!(run.problems().contains("cut off"), "{}", run.problems());
        assert_eq!(run.writes.last().unwrap(), SIGN_OFF);
    }
}

#[test]
fn whenever_it_is_stopped_after_the_option_select_it_signs_off() {
    for millis in (0..6000).step_by(37) {
        let session =
            ProgrammingSession::new(settings(""), errand(profile("P.01", Some(OCTOBER_25), true)));
        let mut line = VirtualLine::new(session, mode_c(), Medium::Serial);
        line.events_until(Duration::from_millis(millis));
        line.dialogue.stop(line.now);
        let limit = line.now + seconds(2);
        assert_eq!(line.events_until(limit).pop(), Some(ProgrammingEvent::Done), "{millis}");
        let writes = line.writes();
        assert!(writes.len() < 2 || writes.last().unwrap().1 == SIGN_OFF, "{millis}: {writes:?}");
    }
}

#[test]
fn a_meter_without_programming_mode_is_told_from_one_that_does_not_answer() {
    let readout = |identification| {
        Meter::polled(SignOn::new(identification), |_| iec_block(b"1.8.0(1*kWh)\r\n!\r\n"))
    };
    for (meter, words) in [
        (readout("SIM5x"), "sent its readout in place of a prompt"),
        (readout("SIM:x"), "does not offer mode C"),
        (Meter::failing(MeterFault::Nak, None), "refused programming mode with NAK"),
        (Meter::failing(MeterFault::EchoOnly, None), "echo of our own request"),
        (Meter::failing(MeterFault::StrayLight, None), "stray light"),
    ] {
        let run = Run::visit(errand(registers(&["2.8.0"])), meter);
        assert!(run.problems().contains(words), "{}", run.problems());
        assert!(
            values(&run).is_empty() && run.took < seconds(40),
            "{words}: {:?} {:?}",
            values(&run),
            run.took
        );
    }
}

#[test]
fn no_code_can_end_a_command_or_start_another() {
    for text in ["", "1.8.0()", "1.8.0)\u{3}x\u{1}W1", "1 8", "ü", &"1".repeat(25), "P.01"] {
        assert!(text.parse::<RegisterCode>().is_err(), "{text}");
    }
}

#[test]
fn a_head_that_is_unplugged_is_a_problem_and_not_an_empty_profile() {
    for millis in [0, 500, 1800, 2100, 4000] {
        let session = ProgrammingSession::new(settings(""), errand(profile("P.01", None, true)));
        let mut line = VirtualLine::new(session, mode_c(), Medium::Serial);
        line.events_until(Duration::from_millis(millis));
        line.close();
        let events = line.events_until(seconds(60));
        let [.., ProgrammingEvent::Problem(last), ProgrammingEvent::Done] = &events[..] else {
            panic!("{millis}: {events:?}")
        };
        assert!(last.contains("port was lost"));
    }
}

#[test]
fn noise_before_an_answer_never_gives_its_value_to_the_next_register() {
    for noise in [&b"\x15"[..], b"\x02x\x03y"] {
        for millis in (1500..4000).step_by(40) {
            let mut noise = Some(noise);
            let burst = move |now: Duration, bytes: &mut Vec<u8>| {
                bytes.extend(noise.take_if(|_| now.as_millis() >= millis).into_iter().flatten());
            };
            let run = Run::visit(
                errand(registers(&["2.8.0", "C.1.0", "2.8.0"])),
                Disturbed(mode_c(), burst),
            );
            let mut values = values(&run);
            values.dedup();
            assert_eq!(
                values,
                ["2.8.0=987.6543", "C.1.0=12345678", "2.8.0=987.6543"],
                "{millis}: {}",
                run.trace()
            );
        }
    }
}
