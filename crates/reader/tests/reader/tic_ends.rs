//! Frames whose ETX was lost to an adapter or a terminal.

use meterhop_reader::Fault;
use meterhop_sim::telegrams::{household_tic, tic_frame};
use meterhop_test_support::seconds;

use crate::{decoded, faults, readouts_of, settings, with_parity};

const THREE_PHASES: [&str; 9] = [
    "ADCO 012345678901",
    "OPTARIF BASE",
    "BASE 000001000",
    "IINST1 001",
    "IINST2 002",
    "IINST3 003",
    "PAPP 01380",
    "MOTDETAT 000000",
    "PPOT 00",
];

fn without(controls: &[u8], bytes: &[u8]) -> Vec<u8> {
    bytes.iter().copied().filter(|byte| !controls.contains(byte)).collect()
}

#[test]
fn a_frame_that_has_its_last_line_needs_no_etx() {
    let overload = ["ADIR1 031", THREE_PHASES[0], "IINST1 031", "IINST2 002", "IINST3 003"];
    for frames in [
        [0, 60, 120].map(|time| household_tic(seconds(time), true)),
        [0, 60, 120].map(|time| household_tic(seconds(time), false)),
        [&THREE_PHASES[..], &overload, &THREE_PHASES].map(tic_frame),
    ] {
        let right = readouts_of(&frames.concat());
        assert_eq!(right.len(), 3);
        for lost in [&b"\x03"[..], b"\x03\r"] {
            let bytes = without(lost, &frames.concat());
            assert_eq!((readouts_of(&bytes), faults(&bytes)), (right.clone(), vec![]));
            assert_eq!(decoded(&settings(""), &with_parity(&bytes)), right);
        }
    }
}

#[test]
fn a_frame_that_stops_anywhere_before_its_end_is_dropped() {
    for frame in [tic_frame(&THREE_PHASES), household_tic(seconds(0), false)] {
        let right = readouts_of(&frame);
        for lost in [&b"\x03"[..], b"\x02\x03"] {
            let frame = without(lost, &frame);
            for end in 0..frame.len() - 1 {
                let bytes = [&frame[..end], &frame].concat();
                assert_eq!(readouts_of(&bytes), right, "{}", bytes.escape_ascii());
            }
        }
    }
    let cut = without(b"\x03", &tic_frame(&THREE_PHASES[..8]));
    assert_eq!(faults(&cut), [Fault::Cut]);
}

#[test]
fn the_head_of_one_frame_and_the_tail_of_another_make_no_readout() {
    let whole = without(b"\x03", &tic_frame(&THREE_PHASES));
    let right = readouts_of(&tic_frame(&THREE_PHASES));
    for head in 1..THREE_PHASES.len() {
        // A loss of lines that hold no number changes nothing that is used.
        for tail in (1..THREE_PHASES.len()).filter(|at| *at != head) {
            if matches!((head, tail), (1, 2) | (7, 8)) {
                continue;
            }
            let merged = tic_frame(&[&THREE_PHASES[..head], &THREE_PHASES[tail..]].concat());
            let bytes = [whole.clone(), without(b"\x03", &merged)].concat();
            assert_eq!((readouts_of(&bytes), faults(&bytes).len()), (right.clone(), 1));
        }
    }
    for lost in [2, 4] {
        let first = tic_frame(&[&THREE_PHASES[..lost], &THREE_PHASES[lost + 1..]].concat());
        assert_eq!(faults(&without(b"\x03", &first)), [Fault::MissingPart]);
    }
}

#[test]
fn two_frames_with_neither_control_between_them_stay_two() {
    let frames = [0, 60].map(|time| household_tic(seconds(time), true));
    let joined = [without(b"\x03", &frames[0]), without(b"\x02", &frames[1])].concat();
    let right = readouts_of(&frames.concat());
    assert_eq!((readouts_of(&joined), decoded(&settings(""), &joined)), (right.clone(), right));
}
