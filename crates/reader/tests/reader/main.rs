//! The reader against simulated meters on a virtual clock, and against real captures.

mod amis;
mod captures;
mod corpus;
mod corpus_families;
mod detection;
mod dlms;
mod dlms_batches;
mod dlms_frames;
mod dlms_keys;
mod dlms_lists;
mod gateway;
mod handshake;
mod ids;
mod iec_data;
mod no_title;
mod pasted;
mod pasted_hex;
mod pasted_text;
mod pauses;
mod power;
mod properties;
mod reaction;
mod sml;
mod tic;
mod tic_ends;
mod wake_up;

use std::time::Duration;

use meterhop_obis::{MeterProtocol, ReadFailure, Readout};
use meterhop_port::{Line, Medium};
use meterhop_reader::{Decoded, Fault, MeterDecoder, MeterEvent, MeterSession, Settings};
use meterhop_sim::Meter;
use meterhop_test_support::{VirtualLine, play_dialogue, seconds};

type Bench = VirtualLine<MeterSession, Meter>;

fn settings(pairs: &str) -> Settings {
    let document = meterhop_config::Document::parse("test", pairs).unwrap();
    Settings::from_section(&document.root()).unwrap()
}

/// The keys of the simulated meters.
const KEY: &str = "meter_key = '000102030405060708090a0b0c0d0e0f'\n";
const KEYS: &str = "meter_key = '000102030405060708090a0b0c0d0e0f'\n\
    meter_auth_key = 'd0d1d2d3d4d5d6d7d8d9dadbdcdddedf'\n";

fn household(protocol: MeterProtocol, baud: u32, interval: Duration) -> Meter {
    Meter::speaking(protocol, Some(baud), interval)
}

/// What `meterhop read` makes of a file.
fn play(settings: Settings, capture: &[u8]) -> Vec<MeterEvent> {
    play_dialogue(MeterSession::new(settings, None), capture)
}

fn readouts(events: Vec<MeterEvent>) -> Vec<Readout> {
    let readout =
        |event| if let MeterEvent::Readout(readout) = event { Some(readout) } else { None };
    events.into_iter().filter_map(readout).collect()
}

fn dropped(events: Vec<MeterEvent>) -> Vec<Fault> {
    let fault = |event| if let MeterEvent::Dropped(fault) = event { Some(fault) } else { None };
    events.into_iter().filter_map(fault).collect()
}

fn readouts_with(pairs: &str, capture: &[u8]) -> Vec<Readout> {
    readouts(play(settings(pairs), capture))
}

fn readouts_of(capture: &[u8]) -> Vec<Readout> {
    readouts(play(Settings::default(), capture))
}

/// What a live line gives, without the cost of a session.
fn decoded(settings: &Settings, bytes: &[u8]) -> Vec<Readout> {
    let (mut decoder, mut found) = (MeterDecoder::new(settings), Vec::new());
    decoder.push(bytes, &mut found);
    decoder.finish(&mut found);
    let readout = |found| if let Decoded::Readout(readout) = found { Some(readout) } else { None };
    found.into_iter().filter_map(readout).collect()
}

/// Each of `bytes` with one of its bits flipped.
fn flipped(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len() * 8).map(|bit| {
        let mut damaged = bytes.to_vec();
        damaged[bit / 8] ^= 1 << (bit % 8);
        damaged
    })
}

fn with_parity(text: &[u8]) -> Vec<u8> {
    text.iter().map(|byte| byte | u8::from(byte.count_ones() % 2 == 1) << 7).collect()
}

/// A meter that sends these, one a second, and then falls silent.
fn sending(telegrams: Vec<Vec<u8>>) -> Meter {
    let mut telegrams = telegrams.into_iter();
    let mut next = move |now: Duration| if now.is_zero() { None } else { telegrams.next() };
    Meter::pushing(Line::eight_bit(9600), seconds(1), move |now| next(now).unwrap_or_default())
}

fn bench(pairs: &str, meter: Meter) -> Bench {
    VirtualLine::new(MeterSession::new(settings(pairs), None), meter, Medium::Serial)
}

fn read(bench: &mut Bench) -> Result<Readout, ReadFailure> {
    bench.dialogue.request(bench.now);
    let limit = bench.now + seconds(1000);
    loop {
        match bench.next(limit).expect("a request must end") {
            MeterEvent::Readout(reading) => return Ok(reading),
            MeterEvent::Failed(failure) => return Err(failure.result),
            _ => {}
        }
    }
}

/// Each record as `code=value unit`, with history marked.
fn values(reading: &Readout) -> Vec<String> {
    let text = |record: &meterhop_obis::Record| {
        let unit =
            record.unit.as_ref().map(|unit| format!(" {}", unit.symbol())).unwrap_or_default();
        format!(
            "{}={}{unit}{}",
            record.code(),
            record.value,
            if record.live { "" } else { " (history)" }
        )
    };
    reading.records.iter().map(text).collect()
}

fn faults(capture: &[u8]) -> Vec<Fault> {
    dropped(play(Settings::default(), capture))
}
