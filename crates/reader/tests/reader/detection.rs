use std::time::Duration;

use meterhop_obis::Protocol::{self, IecA, IecB, IecC, IecD, Sml};
use meterhop_obis::ReadFailure;
use meterhop_port::{Line, Medium};
use meterhop_reader::{Detected, Session, Settings};
use meterhop_sim::Meter;
use meterhop_test_support::{VirtualLine, seconds};

use crate::{bench, read};

/// The longest that it takes, whenever in the meter's cycle the head is put on.
fn time_to_find(protocol: Protocol, baud: u32, interval: Duration, echoes: bool) -> Duration {
    let time_from = |phase: u32| {
        let mut meter = Meter::household(protocol, baud, interval);
        meter.echoes = echoes;
        let start = interval * phase / 16 + Duration::from_millis(7);
        meterhop_sim::Peripheral::exchange(&mut meter, Duration::ZERO, &[], None);
        meterhop_sim::Peripheral::exchange(&mut meter, start, &[], None);
        let mut bench = bench("", meter);
        bench.now = start;
        let reading =
            read(&mut bench).unwrap_or_else(|failure| panic!("{protocol} {baud}: {failure}"));
        assert_eq!(reading.energy(2).unwrap().count_of(-1), Some(9_876_543));
        assert_eq!(
            bench.dialogue.detected(),
            Some(Detected { protocol, baud: Some(baud), wake_up: false })
        );
        bench.now - start
    };
    (0..16).map(time_from).max().unwrap()
}

#[test]
fn every_kind_of_meter_is_found_in_time() {
    let pushing = [
        (Sml, 9600, 1, 5),
        (Sml, 9600, 4, 30),
        (IecD, 9600, 1, 5),
        (IecD, 2400, 2, 30),
        (IecD, 115_200, 1, 30),
        (IecD, 115_200, 10, 30),
        (IecD, 9600, 10, 30),
    ];
    for (protocol, baud, interval, goal) in pushing.into_iter().chain([
        (IecA, 300, 1, 30),
        (IecB, 2400, 1, 30),
        (IecC, 9600, 1, 30),
        (IecC, 300, 1, 30),
    ]) {
        let longest = [false, true]
            .map(|echoes| time_to_find(protocol, baud, seconds(interval), echoes))
            .into_iter()
            .max()
            .unwrap();
        println!("{protocol} at {baud}, every {interval} s: {longest:.1?}");
        assert!(longest <= seconds(goal));
    }
}

#[test]
fn garbage_from_before_the_port_was_opened_does_not_mislead_the_search() {
    let mut bench = bench("", Meter::household(Sml, 9600, seconds(1)));
    meterhop_port::Dialogue::handle_bytes(&mut bench.dialogue, Duration::ZERO, &[0xF8; 2000]);
    read(&mut bench).unwrap();
    assert!(bench.now < seconds(1));
}

#[test]
fn it_listens_before_it_speaks_and_never_speaks_to_a_pushing_meter() {
    let mut pushing = bench("", Meter::household(IecD, 2400, seconds(3)));
    read(&mut pushing).unwrap();
    assert_eq!(pushing.writes(), []);
    let mut polled = bench("", Meter::household(IecC, 9600, seconds(1)));
    read(&mut polled).unwrap();
    assert!(polled.writes()[0].0 >= seconds(4));
}

#[test]
fn what_worked_is_tried_first_and_dropped_when_the_meter_is_replaced() {
    let known = Detected { protocol: IecC, baud: Some(9600), wake_up: false };
    assert_eq!(known.settings(), ["protocol = \"iec-c\"", "max_baud = 9600"]);
    let mut bench = VirtualLine::new(
        Session::new(Settings::default(), Some(known)),
        Meter::household(IecC, 9600, seconds(1)),
        Medium::Serial,
    );
    read(&mut bench).unwrap();
    assert!(bench.now < seconds(3));
    for (protocol, baud) in [(Sml, 9600), (IecD, 2400), (IecB, 4800)] {
        bench.peripheral = Meter::household(protocol, baud, seconds(1));
        assert_eq!(
            read(&mut bench).or_else(|_| read(&mut bench)).map(|reading| reading.protocol),
            Ok(protocol)
        );
    }
}

#[test]
fn silence_and_endless_noise_both_end_in_a_failure() {
    let mut silent = bench("", Meter::pushing(Line::eight_bit(9600), seconds(1), |_| Vec::new()));
    assert_eq!(read(&mut silent), Err(ReadFailure::NothingReceived));
    let mut random = fastrand::Rng::with_seed(3);
    let mut noisy = bench(
        "",
        Meter::pushing(Line::eight_bit(9600), seconds(0), move |_| {
            (0..100).map(|_| random.u8(..)).collect()
        }),
    );
    assert!(read(&mut noisy).is_err());
    assert!(silent.now.max(noisy.now) <= seconds(50));
}
