mod reports;

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::time::Instant;

use meterhop_obis::Protocol::{IecA, IecB, IecC, IecD, Sml};
use meterhop_sim::telegrams::{household_sml, iec_block, water_telegram};
use meterhop_sim::{Meter, Running};
use meterhop_test_support::seconds;
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::harness::{
    BINARY, Process, Ran, Site, free_port, meterhop, meterhop_with, plug_in, unprivileged,
};

#[test]
fn without_flags_every_kind_of_meter_is_found_on_a_pseudo_terminal() {
    let meters = [
        (Sml, 9600),
        (IecD, 2400),
        (IecD, 9600),
        (IecD, 115_200),
        (IecA, 300),
        (IecB, 2400),
        (IecC, 9600),
    ];
    std::thread::scope(|scope| {
        for ((protocol, baud), echoes) in
            meters.into_iter().flat_map(|meter| [(meter, false), (meter, true)])
        {
            scope.spawn(move || {
                let mut meter = Meter::household(protocol, baud, seconds(1));
                meter.echoes = echoes;
                let meter = Running::on_pty(meter).unwrap();
                let start = Instant::now();
                let ran = meterhop(&format!("read {} --json", meter.source())).ok();
                println!("{protocol} at {baud}, echo {echoes}: {:.1?}", start.elapsed());
                assert!(ran.out.contains("987.6543,") || ran.out.contains("987654.3,"), "{ran:?}");
                assert!(ran.err.contains(&format!("protocol = \"{protocol}\"")), "{ran:?}");
                assert!(
                    protocol != IecA || ran.err.contains("Reading the meter"),
                    "no progress: {ran:?}"
                );
            });
        }
    });
}

#[test]
fn the_table_names_each_value_and_a_meters_text_cannot_steer_the_terminal() {
    let table = meterhop_with("read -", &household_sml(seconds(0))).ok().out;
    assert!(
        table.contains("1SIM0012345678")
            && table.lines().any(|line| line
                .split("  ")
                .filter(|cell| !cell.is_empty())
                .map(str::trim)
                .eq(["1-0:1.8.0*255", "Energy import", "12345678.9", "Wh"])),
        "{table}"
    );
    let hostile = [b"/SIM5x\r\n", &iec_block(b"C.1.0(\x1b[2J)\r\n!\r\n")[..]].concat();
    assert!(!meterhop_with("read -", &hostile).ok().out.contains('\x1b'));
}

#[test]
fn a_recording_replays_and_is_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let meter = plug_in(IecC);
    let file = folder.path().join("capture").display().to_string();
    let live = meterhop(&format!(
        "read {} --protocol iec-c --count 2 --json --record {file}",
        meter.source()
    ))
    .ok();
    let mut lines = live.lines();
    for line in &mut lines {
        let time = line.as_object_mut().unwrap().remove("time").unwrap();
        let time = meterhop_bench::unix_ms_of(time.as_str().unwrap()).unwrap();
        assert!(time.abs_diff(meterhop_daemon::system::unix_ms()) < 90_000);
    }
    assert_eq!((lines.len(), lines), (2, meterhop(&format!("read {file} --json")).ok().lines()));
    meterhop(&format!("read {} --record {file}", meter.source())).fails(1, &["new file"]);
}

#[test]
fn the_live_view_counts_bytes_and_telegrams() {
    let mut is_damaged = false;
    let meter = Meter::pushing(meterhop_port::Line::eight_bit(9600), seconds(0), move |now| {
        let mut frame = household_sml(now);
        is_damaged ^= true;
        frame[99] ^= u8::from(is_damaged);
        frame
    });
    let meter = Running::on_pty(meter).unwrap();
    let view = meterhop(&format!("read {} --align --seconds 4", meter.source())).ok().out;
    let total = |column: usize| {
        view.lines()
            .map(|line| line.split_whitespace().nth(column).unwrap().parse::<u32>().unwrap())
            .sum::<u32>()
    };
    assert!(total(0) > 1000 && total(2) > 0 && total(4) > 0, "{view}");
}

#[test]
fn the_simulator_plays_a_capture_on_a_pseudo_terminal_and_over_tcp() {
    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("capture");
    fs::write(&capture, "/SIM4x\n1.8.0(0012.5*kWh)\n!\n").unwrap();
    for cable in [vec![], vec!["--tcp", "0"]] {
        let simulator = Command::new(BINARY)
            .args(["simulate", "meter"])
            .arg(&capture)
            .args(cable)
            .stdout(Stdio::piped())
            .spawn();
        let mut simulator = Process(simulator.unwrap());
        let mut source = String::new();
        BufReader::new(simulator.0.stdout.take().unwrap()).read_line(&mut source).unwrap();
        assert_eq!(
            meterhop(&format!("read {source} --protocol iec-c --json")).ok().lines()[0]["values"]
                [0]["value"]
                .to_string(),
            "12.5"
        );
    }
}

#[test]
fn the_port_is_raw_with_one_speed_for_both_directions() {
    let meter = Running::on_pty(Meter::household(IecD, 2400, seconds(1))).unwrap();
    let terminal = fs::File::open(meter.source()).unwrap();
    Ran::of(Command::new("stty").args(["-F", meter.source(), "sane", "1200"]), b"").ok();
    meterhop(&format!("read {} --protocol iec-d --baud 2400", meter.source())).ok();
    let settings = tcgetattr(&terminal).unwrap();
    assert!(!settings.local_flags.intersects(LocalFlags::ICANON | LocalFlags::ECHO));
    assert!(!settings.input_flags.contains(nix::sys::termios::InputFlags::ICRNL));
    // No input speed of its own means that of the output, which the meter has just matched.
    assert_eq!(settings.control_flags.bits() & nix::libc::CIBAUD, 0);
}

#[test]
fn each_kind_of_trouble_with_a_source_says_what_to_try() {
    meterhop("read /dev/ttyUSB99").fails(1, &["does not exist", "serial ports"]);
    meterhop(&format!("read tcp://127.0.0.1:{}", free_port()))
        .fails(1, &["cannot connect", "check the address"]);
    meterhop_with("read -", b"").fails(1, &["empty"]);
    meterhop_with("read -", b"just some notes\n").fails(1, &["no valid telegram"]);
    meterhop_with("read -", &household_sml(seconds(0))[..90]).fails(1, &["cut off"]);
    meterhop_with("read -", b"/SIM5x\r\n\x021.8.0(1*kWh)!\r\n\x03x").fails(1, &["checksum"]);
    meterhop_with("read -", &[b"/SIM5x\r\n".to_vec(), vec![b'0'; 3 << 20]].concat())
        .fails(1, &["limit of 2048 KiB"]);

    let folder = tempfile::tempdir().unwrap();
    let meter = plug_in(Sml);
    let mut site =
        Site::start(&format!("NETWORK\n[[device]]\nOTAA\nsource = '{}'", meter.source()));
    site.wait_for_log("found SML");
    meterhop(&format!("read {}", meter.source())).fails(1, &["busy", "daemon may hold it"]);
    site.terminate();
    fs::set_permissions(meter.source(), Permissions::from_mode(0o060)).unwrap();
    fs::set_permissions(folder.path(), Permissions::from_mode(0o755)).unwrap();
    Ran::of(unprivileged(folder.path()).args(["read", meter.source()]), b"")
        .fails(1, &["no permission", "usermod -aG"]);
}

#[test]
fn a_locked_meter_is_explained() {
    let told = meterhop_with("read -", b"/SIM5x\r\n\r\n1-0:1.8.0*255(002043*kWh)\r\n!\r\n").ok();
    assert!(told.err.contains("PIN") && told.err.contains("InF"));
}

#[test]
fn noise_without_end_takes_no_more_memory() {
    let reader = Command::new(BINARY)
        .args(["read", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .spawn();
    let mut reader = Process(reader.unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    let mut peak_after = |megabytes: usize| {
        let noise: Vec<u8> = (0..megabytes << 20).map(|_| random.u8(..)).collect();
        reader.0.stdin.as_ref().unwrap().write_all(&noise).unwrap();
        assert_eq!(reader.0.try_wait().unwrap(), None);
        reader.figure("status", "RssAnon:")
    };
    let early = peak_after(1);
    let late = peak_after(12);
    assert!(late < early + 3000, "{early} KiB, then {late} KiB");
}

#[test]
fn a_paste_that_cannot_be_read_is_refused_with_its_cause() {
    meterhop_with("read -", b"/SIM5x\n1-0:1.8.0255(0012.5kWh)\n!\n")
        .fails(1, &["asterisks", "Markdown"]);
    let dump = format!("15:57:05.415 : {}\n", hex::encode(&household_sml(seconds(0))[40..]));
    let told = meterhop_with("read -", dump.as_bytes()).fails(1, &["Tasmota", "raw"]);
    assert!(!told.err.contains("baud"));
}

#[test]
fn a_log_of_wmbusmeters_is_read_with_a_receiver_and_named_without_one() {
    let log = format!("telegram=|_{}|+5\n", hex::encode(water_telegram(0x1234_5678, 1, 2)));
    let table = meterhop_with("read --receiver rtl-wmbus -", log.as_bytes()).ok().out;
    assert!(table.contains("12345678"), "{table}");
    meterhop_with("read -", log.as_bytes()).fails(1, &["wmbusmeters", "--receiver rtl-wmbus"]);
    let cut = log.replace("00|", "|");
    meterhop_with("read --receiver rtl-wmbus -", cut.as_bytes()).fails(1, &["cut off"]);
}
