//! Each way to fail has its own diagnosis.

use std::collections::HashSet;
use std::time::Duration;

use meterhop_obis::MeterProtocol;
use meterhop_port::{Line, Medium};
use meterhop_reader::{Failure, MeterEvent, MeterSession, Symptom};
use meterhop_sim::telegrams::{household_dlms, household_lines, household_sml, iec_block};
use meterhop_sim::{Meter, MeterFault, Peripheral, SignOn};
use meterhop_test_support::{VirtualLine, seconds};

use crate::{Disturbed, KEYS, MODE_C, Run, errand, mode_c, settings};

/// With its symptom, words of its cause, and the seconds that a search may take over it.
pub const FAULTS: [(MeterFault, Symptom, &str, u64); 9] = [
    (MeterFault::Dead, Symptom::Silence, "nothing was received", 45),
    (MeterFault::EchoOnly, Symptom::EchoOnly, "echo of our own request", 45),
    (MeterFault::Address, Symptom::NoAnswerToAddress, "address", 45),
    (MeterFault::Nak, Symptom::Nak, "SIM5meterhop, but refused the readout with NAK", 25),
    (MeterFault::WrongSpeed, Symptom::GarbageAfterSwitch, "after the change of speed", 25),
    (MeterFault::Late, Symptom::LateReply, "too late", 40),
    (MeterFault::Cut, Symptom::Cut, "SIM5meterhop, but its readout broke off", 25),
    (MeterFault::StrayLight, Symptom::StrayLight, "stray light", 45),
    (MeterFault::WrongParity, Symptom::WrongParity, "wrong parity", 35),
];

pub fn pairs_for(fault: MeterFault, pairs: &str) -> String {
    format!("{pairs}{}", if fault == MeterFault::Address { "address = '999'" } else { "" })
}

fn failure(run: &Run) -> Failure {
    match run.meter_events().last() {
        Some(MeterEvent::Failed(failure)) => *failure,
        other => panic!("{other:?}"),
    }
}

#[test]
fn each_fault_has_its_own_cause_and_remedy_with_and_without_an_echo() {
    let mut remedies = HashSet::new();
    for (fault, symptom, words, longest) in FAULTS {
        for (pairs, echoes) in [("", false), ("", true), (MODE_C, false), (MODE_C, true)] {
            let mut meter = Meter::failing(fault, None);
            meter.echoes |= echoes && fault != MeterFault::Dead;
            let run = Run::readouts(&pairs_for(fault, pairs), meter, 1);
            let failure = failure(&run);
            println!("{fault:?}, {pairs:?}, echo {echoes}: {:.1?}", run.took);
            assert_eq!(failure.diagnosis.symptom, symptom, "{fault:?} {pairs} {echoes}");
            assert!(failure.trouble().cause.contains(words), "{failure}");
            assert!(run.took <= seconds(longest), "{fault:?} {pairs}: {:?}", run.took);
            remedies.insert(failure.trouble().remedy);
        }
    }
    assert_eq!(remedies.len(), FAULTS.len());
}

#[test]
fn a_lasting_fault_keeps_its_words() {
    for (fault, ..) in FAULTS {
        let run = Run::readouts(&pairs_for(fault, MODE_C), Meter::failing(fault, None), 4);
        let causes = run.meter_events().filter_map(|event| match event {
            MeterEvent::Failed(failure) => Some(failure.trouble().cause),
            _ => None,
        });
        let causes: HashSet<String> = causes.collect();
        assert_eq!(causes.len(), 1, "{causes:?}");
    }
}

#[test]
fn behind_a_gateway_odd_parity_shows_in_bit_7() {
    let meter = Meter::failing(MeterFault::WrongParity, None);
    let run = Run::on(Medium::Network, MODE_C, errand(Vec::new()), meter, 1);
    assert_eq!(failure(&run).diagnosis.symptom, Symptom::WrongParity);
}

#[test]
fn a_meter_that_is_late_by_less_than_four_seconds_is_read() {
    for pairs in ["", MODE_C] {
        let mut sign_on = SignOn::new("SIM5x");
        sign_on.reaction = seconds(3);
        let meter = Meter::polled(sign_on, |now| iec_block(household_lines(now).as_bytes()));
        let run = Run::readouts(pairs, meter, 1);
        assert!(matches!(run.meter_events().last(), Some(MeterEvent::Readout(_))), "{pairs}");
    }
}

#[test]
fn a_meter_that_identifies_itself_and_no_more_is_not_called_silent() {
    let meter = Meter::polled(SignOn::new("SIM5x"), |_| Vec::new());
    let failure = failure(&Run::readouts("", meter, 1));
    assert_eq!(
        failure.to_string(),
        "the meter identified itself as SIM5x, but sent no data at 300 baud"
    );
}

#[test]
fn bursts_of_an_unknown_protocol_are_not_taken_for_light() {
    let mut random = fastrand::Rng::with_seed(1);
    let burst = move |_| (0..200).map(|_| random.u8(..)).collect();
    let run = Run::readouts("", Meter::pushing(Line::eight_bit(9600), seconds(2), burst), 1);
    assert_eq!(failure(&run).diagnosis.symptom, Symptom::Unreadable);
}

#[test]
fn a_flicker_at_random_times_is_never_taken_for_an_answer() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let flicker =
            move |_| (0..u8::from(random.u8(..) < 20) * random.u8(1..3)).map(|_| 0xFE).collect();
        let light = Meter::pushing(Line::eight_bit(1000), Duration::from_millis(50), flicker);
        let symptom =
            failure(&Run::readouts(["", MODE_C][seed as usize % 2], light, 1)).diagnosis.symptom;
        assert!(matches!(symptom, Symptom::StrayLight | Symptom::Silence), "{seed}: {symptom:?}");
    }
}

#[test]
fn damaged_telegrams_are_told_from_cut_ones() {
    let damaged = |now| {
        let mut frame = household_sml(now);
        frame[99] ^= 1;
        frame
    };
    let run = Run::readouts("", Meter::pushing(Line::eight_bit(9600), seconds(1), damaged), 1);
    assert_eq!(failure(&run).diagnosis.symptom, Symptom::Damaged);
    let flips =
        |_, bytes: &mut Vec<u8>| bytes.iter_mut().filter(|b| **b == b'W').for_each(|b| *b = b'V');
    let meter = Meter::polled(SignOn::new("SIM5x"), |_| iec_block(b"1.8.0(1*kWh)\r\n!\r\n"));
    let failure = failure(&Run::readouts("", Disturbed(meter, flips), 1));
    assert!(failure.to_string().ends_with("its readout arrived damaged"), "{failure}");
}

#[test]
fn the_session_says_what_it_is_doing() {
    let session = MeterSession::new(settings(""), None);
    let mut line = VirtualLine::new(session, mode_c(), Medium::Serial);
    line.dialogue.request(Duration::ZERO);
    let at = |millis| {
        line.events_until(Duration::from_millis(millis));
        line.dialogue.activity()
    };
    let wanted = ["listening at 9600 baud", "asking at 300 baud", "receiving at 9600 baud"];
    assert_eq!([1000, 4700, 6000].map(at), wanted);
    assert_eq!(line.dialogue.detected(), None);
    line.events_until(seconds(7));
    assert_eq!(line.dialogue.detected().map(|found| found.protocol), Some(MeterProtocol::IecC));
}

#[test]
fn a_meter_that_pushes_seldom_is_never_given_up_as_one_that_answers_wrongly() {
    for (interval, baud) in [(5, 2400), (10, 2400), (10, 38400), (13, 2400), (15, 2400), (20, 2400)]
    {
        for phase in (0..interval * 1000).step_by(190) {
            let mut meter =
                Meter::pushing(Line::eight_bit(baud), seconds(interval), household_dlms);
            meter.exchange(Duration::ZERO, &[], None);
            meter.exchange(Duration::from_millis(phase), &[], None);
            let mut line =
                VirtualLine::new(MeterSession::new(settings(KEYS), None), meter, Medium::Serial);
            line.now = Duration::from_millis(phase);
            line.dialogue.request(line.now);
            let limit = line.now + seconds(44);
            let is_failure = |event: &MeterEvent| matches!(event, MeterEvent::Failed(_));
            assert!(!line.events_until(limit).iter().any(is_failure), "{interval} {baud} {phase}");
        }
    }
}
