//! A trace reads back, and plays, as the meter was read.

use std::time::Duration;

use meterhop_bench::{Tally, Timing, annotated};
use meterhop_obis::MeterProtocol::{self, Amis, Dlms, IecA, IecB, IecC, IecD, Sml, Tic};
use meterhop_port::Medium;
use meterhop_port::trace::{TraceEntry, TraceItem};
use meterhop_reader::{MeterEvent, unwrap_capture};
use meterhop_sim::{Meter, MeterFault, Peripheral, TracePlayer};
use meterhop_test_support::{exercise, mutations, seconds};

use crate::diagnosis::{FAULTS, pairs_for};
use crate::programming::profile;
use crate::{Disturbed, KEYS, MODE_C, Run, errand, mode_c};

const PROTOCOLS: [MeterProtocol; 8] = [Sml, IecA, IecB, IecC, IecD, Dlms, Amis, Tic];

/// Each readout and each fault, in order.
fn outcomes(run: &Run) -> Vec<String> {
    let outcome = |event: &MeterEvent| match event {
        MeterEvent::Readout(readout) => {
            Some(format!("{} {}", readout.protocol, serde_json::json!(readout.records)))
        }
        MeterEvent::Dropped(fault) => Some(format!("{fault:?}")),
        MeterEvent::Missed(diagnosis) if diagnosis.is_identified() => {
            Some(format!("{:?}", diagnosis.symptom))
        }
        _ => None,
    };
    run.meter_events().filter_map(outcome).collect()
}

fn tally(run: &Run) -> Tally {
    let mut tally = Tally::default();
    run.meter_events().for_each(|event| tally.count(event));
    tally
}

fn entries(run: &Run) -> Vec<TraceEntry> {
    let entry = |item: &TraceItem| match item {
        TraceItem::Entry(entry) => Some(entry.clone()),
        _ => None,
    };
    run.items().filter_map(entry).collect()
}

/// It flips bits, loses bytes, and now and then all that comes in a second or two.
fn on_a_bad_line(meter: Meter, seed: u64) -> impl Peripheral {
    let mut random = fastrand::Rng::with_seed(seed);
    let one_in = [100_000, 1500, 400][seed as usize % 3];
    let mut dark_until = Duration::ZERO;
    Disturbed(meter, move |now: Duration, bytes: &mut Vec<u8>| {
        bytes.retain_mut(|byte| {
            match random.u32(..one_in * 3) {
                0 => *byte ^= 1 << random.u8(..7),
                1 => return false,
                2 => dark_until = now + Duration::from_millis(random.u64(300..3000)),
                _ => {}
            }
            now >= dark_until
        });
    })
}

fn random_run(seed: u64) -> (String, Medium, Run) {
    let mut random = fastrand::Rng::with_seed(seed);
    let protocol = PROTOCOLS[random.usize(..PROTOCOLS.len())];
    let pin = if random.bool() { format!("protocol = '{protocol}'\n") } else { String::new() };
    let medium = if random.u8(..4) == 0 { Medium::Network } else { Medium::Serial };
    let mut meter = Meter::speaking(protocol, None, seconds(1));
    meter.echoes = random.bool();
    let pairs = pin + KEYS;
    let run = Run::on(medium, &pairs, errand(Vec::new()), on_a_bad_line(meter, seed), 8);
    (pairs, medium, run)
}

#[test]
fn a_trace_reads_back_to_the_same_readouts_and_faults() {
    let mut total = [0; 2];
    for seed in 0..300 {
        let (pairs, _, live) = random_run(seed);
        let read_back = Run::of_file(&pairs, errand(Vec::new()), live.trace().as_bytes());
        assert_eq!(outcomes(&read_back), outcomes(&live), "seed {seed}");
        assert_eq!(read_back.trace(), live.trace(), "seed {seed}");
        let Tally { good, bad, .. } = tally(&live);
        total = [total[0] + good, total[1] + bad];
    }
    println!("{total:?} good and dropped telegrams");
    assert!(total[0] > 2000 && total[1] > 300, "{total:?}");
}

#[test]
fn a_trace_plays_to_the_same_readouts_and_faults() {
    for seed in 0..300 {
        let (pairs, medium, live) = random_run(seed);
        let player = TracePlayer::new(entries(&live));
        let played = Run::on(medium, &pairs, errand(Vec::new()), player, 16);
        let (live, played) = (outcomes(&live), outcomes(&played));
        let is_polled = live
            .iter()
            .any(|outcome| ["iec-a", "iec-b", "iec-c"].iter().any(|m| outcome.starts_with(m)));
        // A pushing meter's trace plays without the search before it, and is searched for anew.
        let own = if is_polled { &live[..] } else { &live[live.len().saturating_sub(5)..] };
        let is_there = played.windows(own.len().max(1)).any(|window| window == own);
        assert!(
            if is_polled { played.starts_with(own) } else { is_there },
            "seed {seed}: {live:#?} {played:#?}"
        );
    }
}

#[test]
fn each_fault_reads_back_and_plays_with_its_diagnosis() {
    for (fault, symptom, ..) in FAULTS {
        let pairs = pairs_for(fault, MODE_C);
        let live = Run::readouts(&pairs, Meter::failing(fault, None), 1);
        let read_back = Run::of_file(&pairs, errand(Vec::new()), live.trace().as_bytes());
        let played = Run::readouts(&pairs, TracePlayer::new(entries(&live)), 1);
        for run in [read_back, played] {
            assert_eq!(tally(&run).diagnosis.map(|own| own.symptom), Some(symptom), "{fault:?}");
            assert_eq!(outcomes(&run), outcomes(&live), "{fault:?}");
        }
    }
}

#[test]
fn a_played_trace_keeps_its_times() {
    let live = Run::readouts(MODE_C, mode_c(), 3);
    let played = Run::readouts(MODE_C, TracePlayer::new(entries(&live)), 3);
    let (live, played) = (entries(&live), entries(&played));
    assert_eq!(live.len(), played.len());
    for (live, played) in live.iter().zip(played) {
        assert!(
            live.event == played.event && live.at.abs_diff(played.at).as_millis() <= 2,
            "{live} {played}"
        );
    }
}

#[test]
fn a_capture_of_eight_readouts_plays_all_eight_and_counts_as_the_line_did() {
    let mut meter = mode_c();
    meter.echoes = true;
    let live = Run::readouts(MODE_C, meter, 8);
    let capture = unwrap_capture(live.trace().as_bytes());
    let played = Run::readouts(MODE_C, Meter::playing(&capture, None, None, seconds(1)), 8);
    assert_eq!(outcomes(&played), outcomes(&live));
    for fault in [MeterFault::Cut, MeterFault::Nak] {
        let live = Run::readouts(MODE_C, Meter::failing(fault, None), 2);
        let capture =
            Run::of_file("", errand(Vec::new()), &unwrap_capture(live.trace().as_bytes()));
        assert_eq!((tally(&capture).bad, tally(&live).bad), (6, 6), "{fault:?}");
    }
}

#[test]
fn a_trace_without_its_seconds_or_its_comments_reads_the_same() {
    let live = Run::readouts("", mode_c(), 3);
    let bare: String = entries(&live)
        .iter()
        .map(|entry| entry.to_string().split_once(' ').unwrap().1.to_lowercase() + "\r\n")
        .collect();
    assert_eq!(outcomes(&Run::of_file("", errand(Vec::new()), bare.as_bytes())), outcomes(&live));
}

#[test]
fn a_line_that_is_no_entry_spoils_only_its_own_telegram() {
    let live = Run::readouts(
        "protocol = 'iec-d'\nbaud = 2400",
        Meter::speaking(IecD, None, seconds(1)),
        3,
    );
    let trace = live.trace().replacen("< B2 2E", "< B2 2?", 1);
    let read_back = Run::of_file("", errand(Vec::new()), trace.as_bytes());
    assert_eq!(outcomes(&read_back)[1..], outcomes(&live)[1..]);
    assert_eq!(tally(&read_back).bad, 1);
    assert_eq!(
        read_back.items().filter(|item| matches!(item, TraceItem::Unreadable(_))).count(),
        1
    );
}

#[test]
fn the_view_marks_echoes_parity_and_the_limits_and_is_a_trace_itself() {
    let trace = "0 = 300 7E1\n0 > 2F 3F 21 0D 0A\n0.01 < 2F 3F 21 0D 0A\n2 < 2F 53 49 4D 35 0D 0A\n\
        2.5 > 06 30 35 30 0D 0A\n2.72 = 9600 7E1\n2.73 < 02 31 00 38\n4.5 < 2E\n";
    let view = |trace: &str| {
        let mut timing = Timing::default();
        let run = Run::of_file("", errand(Vec::new()), trace.as_bytes());
        entries(&run).iter().map(|entry| annotated(entry, &mut timing) + "\n").collect::<String>()
    };
    let shown = view(trace);
    let marks: Vec<&str> =
        shown.lines().map(|line| line.split_once("  | ").unwrap_or_default().1).collect();
    assert_eq!(
        marks[1..],
        [
            "request",
            "echo",
            "reply after 1833 ms, TOO LATE: the limit is 1500 ms",
            "option select: readout at 9600 baud",
            "",
            "reply after 30 ms, TOO EARLY: the limit is 200 ms  | 1 PARITY ERROR",
            "gap of 1765 ms, TOO LONG: the limit is 1500 ms",
        ]
    );
    assert_eq!(view(&shown), shown);
}

#[test]
fn no_mutation_of_a_trace_or_a_profile_breaks_what_must_hold() {
    let visit =
        Run::visit(errand(profile("P.01", Some([1_792_879_200, 1_792_882_800]), true)), mode_c());
    for run in [Run::readouts("", mode_c(), 2), visit] {
        mutations(run.trace().as_bytes(), 1, 300).for_each(|text| exercise::trace(&text));
    }
    let rows = b"(1.0)(0.0)\r\n(2.0)(0.0)\r\nP.98(1220901000000)(10)()(1)(0.9.1)()(1235703)\r\n";
    mutations(rows, 2, 1000).for_each(|text| exercise::profile(&text));
}
