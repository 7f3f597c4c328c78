//! The commands of the bench, as a technician runs them.

mod programming;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use meterhop_obis::Protocol::{IecC, Sml};
use meterhop_sim::telegrams::{household_sml, water_telegram};
use meterhop_sim::{Meter, MeterFault, Running};
use meterhop_test_support::seconds;
use serde_json::Value;

use crate::harness::{BINARY, Process, Site, meterhop, meterhop_with, plug_in, wait_for};

/// A real machine may hold a thread up for longer than the standard allows a meter.
const LOOSE: &str = "--min-reaction 0s --max-reaction 4s --max-gap 4s --max-errors 60";

fn in_folder(folder: &Path, name: &str) -> String {
    folder.join(name).display().to_string()
}

fn values(lines: Vec<Value>) -> Vec<Value> {
    lines.into_iter().map(|mut line| line["values"].take()).collect()
}

#[test]
fn a_trace_reads_back_and_plays_with_all_its_readouts() {
    let folder = tempfile::tempdir().unwrap();
    let (meter, trace) = (plug_in(IecC), in_folder(folder.path(), "trace"));
    let read = |source: &str, more: &str| {
        meterhop(&format!("read {source} --protocol iec-c -n 3 --json {more}")).ok()
    };
    let live = values(read(meter.source(), &format!("--trace {trace}")).lines());
    assert_ne!(live[0], live[2]);
    let read_back = meterhop_with("read - --json", &fs::read(&trace).unwrap()).ok().lines();
    assert!(read_back[0]["time"].is_string());
    assert_eq!(values(read_back), live);
    let simulator =
        Command::new(BINARY).args(["simulate", "meter", &trace]).stdout(Stdio::piped()).spawn();
    let mut simulator = Process(simulator.unwrap());
    let source =
        BufReader::new(simulator.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(values(read(&source, "").lines()), live);
    let view = meterhop(&format!("read {trace} --trace -")).ok().out;
    assert!(view.contains("# /?!<CR><LF>  | request") && view.contains("reply after"), "{view}");
    meterhop(&format!("read {} --trace {trace}", meter.source())).fails(1, &["new file"]);
}

#[test]
fn a_failed_start_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let [one, other] = ["one", "other"].map(|name| in_folder(folder.path(), name));
    meterhop(&format!("read /dev/ttyUSB99 --trace {one} --record {other}"))
        .fails(1, &["does not exist"]);
    meterhop(&format!("test /dev/ttyUSB99 --trace {one} --report {other}"))
        .fails(1, &["does not exist"]);
    meterhop(&format!("read - --set colour=red --trace {one}")).fails(1, &["colour"]);
    meterhop_with(&format!("read - --trace {one}"), &household_sml(seconds(0)))
        .fails(1, &["no trace"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_refusal_is_named_by_read_its_trace_test_and_align_counts_as_the_replay_does() {
    let folder = tempfile::tempdir().unwrap();
    let [trace, capture] = ["trace", "capture"].map(|name| in_folder(folder.path(), name));
    let meter = Running::on_pty(Meter::failing(MeterFault::Nak, None)).unwrap();
    let words = ["identified itself as SIM5meterhop, but refused the readout with NAK", "Try: "];
    let flags = format!("--protocol iec-c --set max_baud=300 --trace {trace} --record {capture}");
    meterhop(&format!("read {} {flags}", meter.source())).fails(1, &words);
    let view = meterhop(&format!("read {trace} --align")).fails(1, &words).out;
    let bad: u32 = view
        .lines()
        .map(|line| line.split_whitespace().nth(4).unwrap().parse::<u32>().unwrap())
        .sum();
    meterhop(&format!("read {capture}")).fails(1, &[&format!("{bad} dropped"), "3 dropped"]);
    let result =
        meterhop(&format!("test {trace} --json")).fails(1, &["failed: readouts, errors"]).lines();
    assert_eq!(
        (&result[0]["passed"], &result[0]["checks"][0]["symptom"]),
        (&false.into(), &"nak".into())
    );
    let fields = meterhop(&format!("explain {trace}")).ok().out;
    assert!(
        fields.contains("NAK: the meter refuses") && fields.contains("option select"),
        "{fields}"
    );
}

#[test]
fn the_daemons_problem_says_how_far_the_dialogue_came() {
    let meter = Running::on_pty(Meter::failing(MeterFault::Nak, None)).unwrap();
    let site = Site::start(&format!(
        "[[device]]\nsource = '{}'\nlorawan = false\nprotocol = 'iec-c'\nmax_baud = 300",
        meter.source()
    ));
    let status =
        wait_for(|| Some(site.command("status --json").out).filter(|out| out.contains("NAK")));
    assert!(
        status.contains("meter-damaged") && status.contains("identified itself as SIM5meterhop")
    );
}

#[test]
fn a_test_passes_writes_its_report_and_fails_against_another_meters_line() {
    let folder = tempfile::tempdir().unwrap();
    let [line, report] = ["line.json", "report.html"].map(|name| in_folder(folder.path(), name));
    let meter = plug_in(Sml);
    let reference = meterhop(&format!("read {} --json", meter.source())).ok().out;
    let test = |reference: &str| {
        fs::write(&line, reference).unwrap();
        meterhop(&format!("test {} -n 3 {LOOSE} --expect {line} --report {report}", meter.source()))
    };
    let out = test(&reference).ok().out;
    assert!(out.contains("pass  expected") && out.contains("pass  counters"), "{out}");
    assert!(fs::read_to_string(&report).unwrap().contains("passed"));
    let out = test(&reference.replace("1SIM00", "1SIM99")).fails(1, &["failed: expected"]).out;
    assert!(
        out.contains("wrong: meter_id is 1SIM0012345678; the reference has 1SIM9912345678"),
        "{out}"
    );
    assert!(fs::read_to_string(&report).unwrap().contains("failed"));
    test("1.8.0").fails(1, &["is no reference", "meterhop read"]);
    meterhop(&format!("test - --report {line}")).fails(1, &["holds something else"]);
}

#[test]
fn a_test_fails_when_fewer_readouts_come_than_were_asked_for() {
    let capture = [household_sml(seconds(0)), household_sml(seconds(1))].concat();
    meterhop_with("test - --count 2", &capture).ok();
    let out = meterhop_with("test - --count 3", &capture).fails(1, &["failed: readouts"]).out;
    assert!(out.contains("FAIL  readouts        2 of 3 came"), "{out}");
}

#[test]
fn explain_takes_a_paste_a_live_meter_and_a_receivers_log() {
    let frame = household_sml(seconds(0));
    let fields = meterhop_with("explain - --json", hex::encode(&frame).as_bytes()).ok().lines();
    let bytes: String = fields.iter().filter_map(|field| field["hex"].as_str()).collect();
    assert_eq!((bytes, &fields.last().unwrap()["valid"]), (hex::encode(&frame), &true.into()));
    let cut = meterhop_with("explain -", &frame[..120]).ok().out;
    assert!(
        cut.contains("12345678.9 Wh") && cut.contains("FAILS HERE") && cut.contains("DROPPED"),
        "{cut}"
    );
    let meter = plug_in(IecC);
    let live = meterhop(&format!("explain {} --protocol iec-c", meter.source())).ok().out;
    assert!(live.contains("BCC: sent") && live.contains("=> read: 4 values"), "{live}");
    let log = format!("telegram=|{}|\n", hex::encode(water_telegram(0x1234_5678, 1, 2)));
    let out = meterhop_with("explain - --receiver rtl-wmbus", log.as_bytes()).ok().out;
    assert!(out.contains("identification number: 12345678"), "{out}");
    meterhop_with("explain -", b"just some notes\n").fails(1, &["no valid telegram"]);
    assert!(
        !meterhop_with("explain -", b"/SIM5x\r\n\r\nC.1.0(\x1b[2J)\r\n!\r\n").out.contains('\x1b')
    );
}
