//! Saved profiles and logbooks: the corpus, their times, and their flaws.

use meterhop_reader::programming::{ProfileRow, ProgrammingEvent};
use meterhop_sim::TracePlayer;
use meterhop_sim::telegrams::iec_block;
use meterhop_test_support::corpus_files;
use serde_json::json;

use crate::programming::{profile, registers, values};
use crate::{Run, errand};

fn saved(text: &str) -> Run {
    Run::of_file("", errand(Vec::new()), &iec_block(text.replace('\n', "\r\n").as_bytes()))
}

fn utc(row: &ProfileRow) -> String {
    jiff::Timestamp::from_second(row.unix_seconds).unwrap().to_string()
}

/// Each row as the day and time in UTC, and its first value.
fn rows(run: &Run) -> Vec<String> {
    run.rows().iter().map(|row| format!("{} {}", &utc(row)[8..16], row.records[0].value)).collect()
}

#[test]
#[ignore = "needs the corpus"]
fn the_ten_files_of_the_corpus_are_read_right() {
    let files = corpus_files("dialogues/iec-programming");
    assert_eq!(files.len(), 10);
    for (name, bytes, expected) in files {
        let asked = expected["object"].as_str().map(|name| profile(name, None, false));
        for queries in [Some(Vec::new()), asked].into_iter().flatten() {
            let run = Run::of_file("", errand(queries), &bytes);
            let rows = run.rows();
            let registers = run.programming_events().filter_map(|event| match event {
                ProgrammingEvent::Register(readout) => Some(&readout.records),
                _ => None,
            });
            let reading = |records: &Vec<meterhop_obis::Record>| {
                let cells = |r: &meterhop_obis::Record| {
                    json!([r.code(), r.value.to_string(), r.unit.as_ref().map(|u| u.symbol())])
                };
                records.iter().map(cells).collect::<Vec<_>>()
            };
            let readings: Vec<_> =
                rows.iter().map(|row| &row.records).chain(registers).map(reading).collect();
            assert_eq!(json!(readings), expected["readings"], "{name}");
            let times = |row: &ProfileRow| {
                let (time, season) = (row.meter_time.civil.to_string(), row.meter_time.season);
                json!({"time": time, "season": season, "utc": utc(row), "status": row.status})
            };
            assert_eq!(
                rows.iter().map(times).collect::<Vec<_>>(),
                expected["rows"].as_array().cloned().unwrap_or_default(),
                "{name}"
            );
            assert!(
                rows.iter().all(|row| json!(row.period_minutes) == expected["period_min"]),
                "{name}"
            );
            assert_eq!(
                run.problems().is_empty(),
                expected["frames"] != 0,
                "{name}: {}",
                run.problems()
            );
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn our_commands_are_those_that_a_real_iskra_answered() {
    let (_, trace, _) = corpus_files("dialogues/iec-programming").swap_remove(4);
    let entries = Run::of_file("", errand(Vec::new()), &trace);
    let entries = entries.items().filter_map(|item| match item {
        meterhop_port::trace::TraceItem::Entry(entry) => Some(entry.clone()),
        _ => None,
    });
    let run =
        Run::visit(errand(registers(&["2.8.0", "1.8.0"])), TracePlayer::new(entries.collect()));
    assert_eq!(values(&run), ["2.8.0=13.465", "1.8.0=33402.264"]);
}

#[test]
fn the_season_settles_octobers_double_hour_with_or_without_a_new_header() {
    let wanted = ["25T00:45 1.0", "25T01:00 2.0", "25T01:15 3.0"];
    let headed = "P.01(1261025024500)(00)(15)(1)(1.5)(kW)\n(1.0)\n(2.0)\nP.01(0261025021500)(08)(15)(1)(1.5)(kW)\n(3.0)\n";
    assert_eq!(rows(&saved(headed)), wanted);
    assert_eq!(
        rows(&saved("P.01(1261025024500)(00)(15)(1)(1.5)(kW)\n(1.0)\n(2.0)\n(3.0)\n")),
        wanted
    );
    assert_eq!(rows(&saved("P.01(2261025004500)(00)(15)(1)(1.5)(kW)(1.0)(2.0)(3.0)")), wanted);
}

#[test]
fn without_a_season_the_rows_before_settle_it() {
    let each = |times: [&str; 3]| {
        let header = |time| format!("P.01({time}00)(00)(15)(1)(1.5)(kW)\n(1.0)\n");
        rows(&saved(&times.map(header).concat()))
            .iter()
            .map(|row| row[3..8].to_owned())
            .collect::<Vec<_>>()
    };
    let wanted = ["00:45", "01:00", "01:15"];
    assert_eq!(each(["2610250245", "2610250200", "2610250215"]), wanted);
    assert_eq!(each(["2610250245", "2610250300", "2610250215"]), wanted);
    assert_eq!(each(["2603290145", "2603290200", "2603290315"]), wanted);
    assert_eq!(each(["2603290145", "2603290300", "2603290315"]), wanted);
    let days = saved("P.02(261025000000)(00)(1440)(1)(1.8.0)(kWh)\n(1.0)\n(2.0)\n");
    assert_eq!(rows(&days), ["24T22:00 1.0", "25T23:00 2.0"]);
}

#[test]
fn a_header_off_the_grid_marks_part_of_a_period() {
    let run = saved("P.01(0261201100723)(40)(15)(1)(1.5)(kW)\n(1.0)\n(2.0)\n");
    assert_eq!(rows(&run), ["01T09:07 1.0", "01T09:30 2.0"]);
    assert_eq!(run.rows().iter().map(|row| row.is_partial).collect::<Vec<_>>(), [true, false]);
}

#[test]
fn after_a_spliced_row_nothing_is_given_a_time_until_the_next_header() {
    let header = |time| format!("P.01(0261201{time}00)(00)(15)(2)(1.5)(kW)(2.5)(kW)\n");
    for flawed in [
        "(2.0)",
        "(2.0)(0.0)(0.0)",
        "(2.0)(0.0.0)",
        "(2.00)(0.0)",
        "(2.0)(0",
        "(2.0)0.0)",
        "x(2.0)(0.0)",
    ] {
        let run = saved(&format!(
            "{}(1.0)(0.0)\n{flawed}\n(3.0)(0.0)\n{}(4.0)(0.0)\n",
            header("1000"),
            header("1100")
        ));
        assert_eq!(rows(&run), ["01T09:00 1.0", "01T10:00 4.0"], "{flawed}");
        assert!(
            run.problems().contains("after 2026-12-01 10:00:00"),
            "{flawed}: {}",
            run.problems()
        );
    }
}

#[test]
fn a_profile_is_read_as_an_editor_or_another_program_has_saved_it() {
    let text = "P.01(0261201100000)(00)(15)(1)(1.5)(kW)\r\n(1.0)\r\n(2.0)\r\n";
    let framed = iec_block(text.as_bytes());
    let wanted = ["01T09:00 1.0", "01T09:15 2.0"];
    let unix: Vec<u8> = framed.iter().copied().filter(|byte| *byte != b'\r').collect();
    let hex: String = framed.iter().map(|byte| format!("{byte:02x} ")).collect();
    for file in [&unix[..], hex.as_bytes()] {
        assert_eq!(rows(&Run::of_file("", errand(Vec::new()), file)), wanted);
    }
    assert_eq!(
        rows(&Run::of_file("", errand(profile("P.01", None, false)), text.as_bytes())),
        wanted
    );
    assert!(Run::of_file("", errand(Vec::new()), text.as_bytes()).rows().is_empty());
}

#[test]
fn a_readout_that_holds_a_profile_stays_a_readout() {
    let block = iec_block(b"P.01(0261201100000)(00)(15)(1)(1.5)(kW)\r\n(1.0)\r\n!\r\n");
    let run = Run::of_file("", errand(Vec::new()), &[b"/SIM5x\r\n", &block[..]].concat());
    assert!(run.rows().is_empty() && run.meter_events().count() == 1);
}

#[test]
fn a_readout_in_a_capture_of_programming_mode_keeps_its_meter() {
    let capture =
        [b"/SIM5x\r\n\x01P0\x02()\x03`/SIM5x\r\n", &iec_block(b"C.1.0(42)\r\n!\r\n")[..]].concat();
    let run = Run::of_file("", errand(Vec::new()), &capture);
    let id = run.programming_events().find_map(|event| match event {
        ProgrammingEvent::Register(readout) => readout.meter_id.clone(),
        _ => None,
    });
    assert_eq!(id.unwrap().text(), "42");
}
