//! The reader against simulated meters on a virtual clock, and against real captures.
//! A test named `row_n` covers that row of the table in docs/meters.md.

mod captures;
mod corpus;
mod detection;
mod handshake;
mod iec_data;
mod properties;
mod sml;

use meterhop_obis::{ReadFailure, Reading};
use meterhop_port::Medium;
use meterhop_reader::{Event, Fault, Session, Settings};
use meterhop_sim::Meter;
use meterhop_test_support::{VirtualLine, play, seconds};

type Bench = VirtualLine<Session, Meter>;

fn settings(pairs: &str) -> Settings {
    let document = meterhop_config::Document::parse("test", pairs).unwrap();
    Settings::from_section(&document.root()).unwrap()
}

fn bench(pairs: &str, meter: Meter) -> Bench {
    VirtualLine::new(Session::new(settings(pairs), None), meter, Medium::Serial)
}

fn read(bench: &mut Bench) -> Result<Reading, ReadFailure> {
    bench.dialogue.request(bench.now);
    let limit = bench.now + seconds(1000);
    loop {
        match bench.next(limit).expect("a request must end") {
            Event::Reading(reading) => return Ok(reading),
            Event::Failed(failure) => return Err(failure),
            _ => {}
        }
    }
}

/// Each record as `code=value unit`, with history marked.
fn values(reading: &Reading) -> Vec<String> {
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
    let fault = |event| if let Event::Dropped(fault) = event { Some(fault) } else { None };
    play(Settings::default(), capture).into_iter().filter_map(fault).collect()
}
