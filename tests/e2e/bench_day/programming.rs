//! `read --register` and `read --load-profile`.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use meterhop_obis::MeterProtocol;
use meterhop_port::Line;
use meterhop_sim::telegrams::{iec_block, profile_lines};
use meterhop_sim::{Archive, Meter, Peripheral, Running};
use nix::sys::signal::Signal;

use super::in_folder;
use crate::harness::{BINARY, Process, Ran, meterhop, meterhop_with, python, wait_for};

const SIGN_OFF: &[u8] = b"\x01B0\x03q";
const NIGHT: &str = "--from 2026-10-25T01:30 --to 2026-10-25T03:00 --zone Europe/Berlin";

type Written = Arc<Mutex<Vec<u8>>>;

/// A meter that keeps all that it is sent. It is heard at any speed, so that a busy machine causes
/// no second attempt.
struct Listening(Meter, Written);

impl Peripheral for Listening {
    fn exchange(&mut self, now: Duration, written: &[u8], _: Option<Line>) -> Vec<u8> {
        self.1.lock().unwrap().extend(written);
        self.0.exchange(now, written, None)
    }

    fn deadline(&self) -> Option<Duration> {
        self.0.deadline()
    }
}

fn meter_with(password: Option<&str>) -> (Running, Written) {
    let mut meter = Meter::speaking(MeterProtocol::IecC, None, Duration::ZERO);
    meter.echoes = true;
    meter.archive = Some(Archive { password: password.map(str::to_owned), ..Archive::default() });
    let written = Written::default();
    (Running::on_pty(Listening(meter, Arc::clone(&written))).unwrap(), written)
}

fn read_at_home(home: &Path, words: &str) -> Ran {
    let mut command = Command::new(BINARY);
    Ran::of(command.arg("read").args(words.split(' ')).env("XDG_STATE_HOME", home), b"")
}

fn count_of(part: &[u8], written: &Written) -> usize {
    written.lock().unwrap().windows(part.len()).filter(|window| *window == part).count()
}

#[test]
fn a_profile_comes_as_a_table_csv_and_json_and_its_trace_reads_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let ((meter, _), trace) = (meter_with(None), in_folder(folder.path(), "trace"));
    let read = |source: &str, more: &str| {
        meterhop(&format!("read {source} --load-profile P.01 {NIGHT} {more}")).ok()
    };
    let live = read(meter.source(), &format!("--json --blocks --trace {trace}"));
    let rows = live.lines();
    assert_eq!(
        (rows.len(), &rows[0]["time"], &rows[9]["time"]),
        (10, &"2026-10-24T23:45:00Z".into(), &"2026-10-25T02:00:00Z".into())
    );
    assert_eq!(
        (&rows[5]["status"], &rows[5]["flags"][0]),
        (&"00000008".into(), &"season changed".into())
    );
    assert_eq!(read(&trace, "--json").out, live.out);
    let table = read(&trace, "").out;
    assert!(table.starts_with("TIME  ") && table.lines().count() == 11, "{table}");
    let csv = read(&trace, "--format csv-semicolon").out;
    let wanted = "\u{FEFF}time;meter_time;status;1.5 kW;2.5 kW;5.5 kvar;6.5 kvar;7.5 kvar;8.5 kvar;note\r\n\
        2026-10-24T23:45:00Z;2026-10-25T01:45:00;00000000;0,515;0,000;0,057;0,000;0,000;0,012;\r\n";
    assert!(csv.starts_with(wanted), "{csv}");
}

#[test]
fn a_profile_that_is_cut_prints_nothing_and_a_zone_that_cannot_be_right_is_warned_of() {
    let profile = iec_block(profile_lines(1_792_800_000..=1_792_810_000).concat().as_bytes());
    assert!(meterhop_with("read -", &profile[..300]).fails(1, &["cut off"]).out.is_empty());
    assert!(meterhop_with("read - --zone UTC", &profile).ok().err.contains("probably wrong"));
    assert!(meterhop_with("read - --zone Europe/Berlin", &profile).ok().err.is_empty());
    meterhop_with("read - --load-profile P.02", &profile).fails(1, &["no rows"]);
}

#[test]
fn a_password_is_in_no_file_and_one_that_was_refused_is_never_sent_again() {
    let folder = tempfile::tempdir().unwrap();
    let [password, trace, capture] =
        ["password", "trace", "capture"].map(|name| in_folder(folder.path(), name));
    let (meter, written) = meter_with(Some("QWERTYUZ"));
    let read = |text: &str, more: &str| {
        fs::write(&password, text).unwrap();
        read_at_home(
            folder.path(),
            &format!("{} --register 2.8.0 --password-file {password}{more}", meter.source()),
        )
    };
    read("00000000\n", "").fails(1, &["refused the password"]);
    read("00000000", "").fails(1, &["refused this password before", "refused-passwords"]);
    assert_eq!(count_of(b"\x01P1", &written), 1);
    let ran = read("\u{FEFF}QWERTYUZ\r\n", &format!(" --trace {trace} --record {capture}")).ok();
    assert!(ran.out.contains("987.6543"), "{ran:?}");
    let explained = meterhop(&format!("explain {trace}")).ok().out;
    let saved =
        [fs::read(&trace).unwrap(), fs::read(&capture).unwrap(), explained.into_bytes()].concat();
    let saved: String = saved.iter().map(|byte| char::from(byte & 0x7F)).collect();
    assert!(!saved.contains("QWE") && !saved.contains("51 57 45") && !saved.contains("D1 D7"));
    assert_eq!(count_of(SIGN_OFF, &written), 3);
    meterhop("read - --register 1.8.0 --password QWERTYUZ").fails(2, &["unexpected argument"]);
    let ran = meterhop("read - --register 1.8.0 --password-file QWERTYUZ")
        .fails(1, &["holds the password"]);
    assert!(!ran.err.contains("QWE"));
}

#[test]
fn a_signal_and_a_closed_pipe_both_end_with_the_sign_off() {
    for is_signalled in [true, false] {
        let (meter, written) = meter_with(None);
        let mut command = Command::new(BINARY);
        command.args(["read", meter.source(), "--load-profile", "P.01", "--blocks"]);
        let mut reader =
            Process(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let mut output = reader.0.stdout.take();
        output.as_mut().unwrap().read_exact(&mut [0; 100]).unwrap();
        if is_signalled {
            reader.signal(Signal::SIGINT)
        } else {
            drop(output.take())
        }
        assert_eq!(reader.0.wait().unwrap().success(), !is_signalled);
        wait_for(|| written.lock().unwrap().ends_with(SIGN_OFF).then_some(()));
        assert!(count_of(b"\x06", &written) < 30);
    }
}

#[test]
fn a_year_of_six_channels_takes_no_more_memory_than_a_month() {
    let private_kib = |days: i64| {
        let profile = iec_block(
            profile_lines(1_767_222_900..=1_767_222_000 + days * 86_400).concat().as_bytes(),
        );
        let mut command = Command::new(BINARY);
        command.args(["read", "-", "--json", "--zone", "Europe/Berlin"]);
        let mut reader =
            Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let mut input = reader.0.stdin.take().unwrap();
        // A pipe holds less than the profile.
        let writer = std::thread::spawn(move || input.write_all(&profile).unwrap());
        let mut rows = BufReader::new(reader.0.stdout.take().unwrap()).lines();
        // All rows have come and wait to be printed, so now they would take the most.
        rows.next().unwrap().unwrap();
        let private = reader.figure("status", "RssAnon:");
        writer.join().unwrap();
        assert_eq!(1 + rows.count() as i64, days * 96);
        private
    };
    let (month, year) = (private_kib(30), private_kib(365));
    println!("{month} KiB for a month, {year} KiB for a year");
    assert!(year < month + 512, "{month} KiB for a month, {year} KiB for a year");
}

#[test]
#[ignore = "needs the Python package iec62056-21"]
fn our_requests_are_those_that_the_python_package_builds() {
    let folder = tempfile::tempdir().unwrap();
    let password = in_folder(folder.path(), "password");
    fs::write(&password, "00000000").unwrap();
    let range = "12610250130;02610250300";
    let visits = [
        ("--register 1.8.0,C.1.0".to_owned(), "request|option 5 1|R1 1.8.0|R1 C.1.0|B0".to_owned()),
        (format!("--load-profile P.01 {NIGHT}"), format!("request|option 5 1|R5 P.01 {range}|B0")),
        (
            format!("--load-profile P.02 {NIGHT} --blocks"),
            format!("request|option 5 1|R6 P.02 {range};8|B0"),
        ),
        (
            format!(
                "--load-profile P.98 --set address=42 --set max_baud=2400 --password-file {password}"
            ),
            "request 42|option 3 1|P1  00000000|R5 P.98 ;|B0".to_owned(),
        ),
    ];
    for (flags, meanings) in visits {
        let (meter, written) = meter_with(None);
        read_at_home(folder.path(), &format!("{} {flags}", meter.source())).ok();
        let written = written.lock().unwrap().clone();
        let mut before = 0;
        let ends = |byte: &u8| std::mem::replace(&mut before, *byte) == 0x03 || *byte == b'\n';
        let messages: Vec<&[u8]> = written.split_inclusive(ends).collect();
        assert_eq!(messages.len(), meanings.split('|').count(), "{messages:?}");
        let line =
            |(bytes, meaning): (&&[u8], &str)| format!("{}\t{meaning}\n", hex::encode(bytes));
        let input: String = messages.iter().zip(meanings.split('|')).map(line).collect();
        let agreed = Ran::of(&mut python("bench_day/iec62056.py"), input.as_bytes()).ok().out;
        assert_eq!(agreed.lines().collect::<Vec<_>>().join("|"), meanings);
    }
}
