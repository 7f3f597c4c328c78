//! A meter that has sent needs 200 ms before it listens.

use std::time::Duration;

use meterhop_obis::MeterProtocol;
use meterhop_port::{Command, Dialogue, Line, Medium};
use meterhop_reader::MeterSession;
use meterhop_sim::telegrams::{household_sml, iec_block};
use meterhop_sim::{Meter, Peripheral, SignOn};
use meterhop_test_support::{VirtualLine, seconds};

use crate::{Bench, KEY, bench, household, read, settings};

const REACTION: Duration = Duration::from_millis(200);

/// The silence before each write that follows something from the meter.
struct Watched {
    meter: Meter,
    sent_at: Option<Duration>,
    silences: Vec<Duration>,
}

impl Peripheral for Watched {
    fn exchange(&mut self, now: Duration, written: &[u8], host: Option<Line>) -> Vec<u8> {
        self.silences.extend(self.sent_at.take_if(|_| !written.is_empty()).map(|at| now - at));
        let sent = self.meter.exchange(now, written, host);
        self.sent_at = if sent.is_empty() { self.sent_at } else { Some(now) };
        sent
    }

    fn set_host_parity(&mut self, is_even: bool) {
        self.meter.set_host_parity(is_even);
    }

    fn deadline(&self) -> Option<Duration> {
        self.meter.deadline()
    }
}

/// Asks again as soon as anything is reported, for a minute.
fn shortest_silence(pairs: &str, meter: Meter, medium: Medium) -> Duration {
    let watched = Watched { meter, sent_at: None, silences: Vec::new() };
    let mut line = VirtualLine::new(MeterSession::new(settings(pairs), None), watched, medium);
    line.dialogue.request(line.now);
    while line.next(seconds(60)).is_some() {
        line.dialogue.request(line.now);
    }
    assert!(line.peripheral.silences.len() >= 3, "{pairs}");
    line.peripheral.silences.into_iter().min().unwrap()
}

#[test]
fn no_request_wake_up_or_answer_follows_the_meters_last_byte_at_once() {
    let polled = |protocol, baud| household(protocol, baud, seconds(1));
    let mut damaged = iec_block(b"1.8.0(1.5*kWh)\r\n!\r\n");
    damaged[8] ^= 1;
    let cases = [
        ("", polled(MeterProtocol::IecA, 300), Medium::Serial),
        ("", polled(MeterProtocol::IecB, 2400), Medium::Serial),
        ("", polled(MeterProtocol::IecC, 9600), Medium::Serial),
        ("", polled(MeterProtocol::IecC, 9600), Medium::Network),
        ("protocol = 'iec-b'\nwake_up = true", polled(MeterProtocol::IecB, 2400), Medium::Serial),
        (
            "protocol = 'iec-c'",
            Meter::polled(SignOn::new("SIM5x"), move |_| damaged.clone()),
            Medium::Serial,
        ),
        (
            "protocol = 'sml'\nsml_request = '1b1b'",
            Meter::pushing(Line::eight_bit(9600), seconds(3), household_sml),
            Medium::Serial,
        ),
        (&format!("{KEY}protocol = 'amis'"), polled(MeterProtocol::Amis, 9600), Medium::Serial),
    ];
    let silences = cases.map(|(pairs, meter, medium)| shortest_silence(pairs, meter, medium));
    assert!(silences.iter().all(|silence| *silence >= REACTION), "{silences:?}");
}

#[test]
fn the_reaction_time_outlasts_a_reopening_and_a_change_of_settings() {
    let changes: [fn(&mut Bench); 2] = [
        |bench| {
            bench.dialogue.handle_close(bench.now);
            bench.dialogue.handle_open(bench.now, Medium::Serial);
        },
        |bench| bench.dialogue.reconfigure(bench.now, settings("max_baud = 4800")),
    ];
    for change in changes {
        let mut bench = bench("", household(MeterProtocol::IecC, 9600, seconds(1)));
        read(&mut bench).unwrap();
        let (ended_at, before) = (bench.now, bench.writes().len());
        change(&mut bench);
        read(&mut bench).unwrap();
        assert!((REACTION..2 * REACTION).contains(&(bench.writes()[before].0 - ended_at)));
    }
}

#[test]
fn the_request_waits_for_the_last_acknowledgement_of_a_fast_wake_up() {
    let mute = Meter::pushing(Line::eight_bit(9600), seconds(9), |_| Vec::new());
    let mut bench = bench("protocol = 'iec-b'\nwake_up = true", mute);
    bench.dialogue.request(bench.now);
    for time in [100, 560].map(Duration::from_millis) {
        bench.events_until(time);
        bench.dialogue.handle_bytes(time, &[0x06]);
    }
    bench.events_until(seconds(1));
    assert_eq!(bench.writes()[1], (Duration::from_millis(780), b"/?!\r\n".to_vec()));
}

#[test]
fn endless_noise_does_not_keep_the_request_back() {
    let noise = Meter::pushing(Line::eight_bit(9600), seconds(0), |_| vec![0x55; 16]);
    let mut bench = bench("protocol = 'iec-c'", noise);
    bench.events_until(seconds(1));
    assert!(read(&mut bench).is_err());
    assert!(bench.commands.iter().any(|(_, sent)| *sent == Command::Write(b"/?!\r\n".to_vec())));
}
