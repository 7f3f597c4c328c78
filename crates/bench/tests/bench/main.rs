//! The bench against simulated meters on a virtual clock, and against real captures.

mod acceptance;
mod diagnosis;
mod explain;
mod passwords;
mod profiles;
mod programming;
mod traces;

use std::time::Duration;

use meterhop_bench::{Observation, Observed, Reading, ReadingEvent};
use meterhop_metering::LocalCalendar;
use meterhop_obis::MeterProtocol;
use meterhop_port::trace::TraceItem;
use meterhop_port::{Line, Medium};
use meterhop_reader::programming::{Errand, ProgrammingEvent, Query};
use meterhop_reader::{MeterEvent, Settings};
use meterhop_sim::{Meter, Peripheral};
use meterhop_test_support::{VirtualLine, play_dialogue, seconds};

const MODE_C: &str = "protocol = 'iec-c'\n";
const KEYS: &str = "meter_key = '000102030405060708090a0b0c0d0e0f'\n\
    meter_auth_key = 'd0d1d2d3d4d5d6d7d8d9dadbdcdddedf'\n";
/// Second 0 of every run: 13:00 in Berlin.
const STARTED: &str = "2026-12-21T12:00:00.000Z";

fn settings(pairs: &str) -> Settings {
    let document = meterhop_config::Document::parse("test", pairs).unwrap();
    Settings::from_section(&document.root()).unwrap()
}

fn errand(queries: Vec<Query>) -> Errand {
    let zone = LocalCalendar::berlin().zone().clone();
    Errand { queries, zone, password: None, refused_by: Vec::new() }
}

fn mode_c() -> Meter {
    Meter::speaking(MeterProtocol::IecC, None, Duration::ZERO)
}

/// Changes what reaches the host.
struct Disturbed<P, F>(P, F);

impl<P: Peripheral, F: FnMut(Duration, &mut Vec<u8>) + Send> Peripheral for Disturbed<P, F> {
    fn exchange(&mut self, now: Duration, written: &[u8], host: Option<Line>) -> Vec<u8> {
        let mut bytes = self.0.exchange(now, written, host);
        (self.1)(now, &mut bytes);
        bytes
    }

    fn deadline(&self) -> Option<Duration> {
        self.0.deadline()
    }

    fn set_host_parity(&mut self, is_even: bool) {
        self.0.set_host_parity(is_even);
    }
}

struct Run {
    observations: Vec<Observation<ReadingEvent>>,
    writes: Vec<Vec<u8>>,
    took: Duration,
}

impl Run {
    /// Asks as `read` does, until `count` readouts or failures have come, or programming mode is over.
    fn on(
        medium: Medium,
        pairs: &str,
        errand: Errand,
        meter: impl Peripheral,
        count: usize,
    ) -> Run {
        let reading = Observed::new(Reading::new(settings(pairs), errand));
        let mut line = VirtualLine::new(reading, meter, medium);
        let mut observations = vec![Observation::Trace(TraceItem::Started(STARTED.to_owned()))];
        let mut ends = 0;
        while ends < count {
            line.dialogue.inner.meter.iter_mut().for_each(|meter| meter.request(line.now));
            let observation = line.next(seconds(20_000)).expect("a request must end");
            ends += match &observation {
                Observation::Event(_, ReadingEvent::Programming(ProgrammingEvent::Done)) => count,
                Observation::Event(_, ReadingEvent::Meter(event)) => {
                    matches!(event, MeterEvent::Readout(_) | MeterEvent::Failed(_)).into()
                }
                _ => 0,
            };
            observations.push(observation);
        }
        observations.extend(line.dialogue.finish(line.now).into_iter().map(Observation::Trace));
        let writes = line.writes().into_iter().map(|(_, bytes)| bytes).collect();
        Run { observations, writes, took: line.now }
    }

    fn readouts(pairs: &str, meter: impl Peripheral, count: usize) -> Run {
        Run::on(Medium::Serial, pairs, errand(Vec::new()), meter, count)
    }

    fn visit(errand: Errand, meter: impl Peripheral) -> Run {
        Run::on(Medium::Serial, "", errand, meter, 1)
    }

    /// What `read` makes of a capture or a trace.
    fn of_file(pairs: &str, errand: Errand, file: &[u8]) -> Run {
        let observations =
            play_dialogue(Observed::new(Reading::new(settings(pairs), errand)), file);
        Run { observations, writes: Vec::new(), took: Duration::ZERO }
    }

    fn items(&self) -> impl Iterator<Item = &TraceItem> {
        self.observations.iter().filter_map(|observation| match observation {
            Observation::Trace(item) => Some(item),
            _ => None,
        })
    }

    fn trace(&self) -> String {
        self.items().map(|item| format!("{item}\n")).collect()
    }

    fn meter_events(&self) -> impl Iterator<Item = &MeterEvent> {
        self.observations.iter().filter_map(|observation| match observation {
            Observation::Event(_, ReadingEvent::Meter(event)) => Some(event),
            _ => None,
        })
    }

    fn programming_events(&self) -> impl Iterator<Item = &ProgrammingEvent> {
        self.observations.iter().filter_map(|observation| match observation {
            Observation::Event(_, ReadingEvent::Programming(event)) => Some(event),
            _ => None,
        })
    }

    /// Those that a checksum has confirmed.
    fn rows(&self) -> Vec<meterhop_reader::programming::ProfileRow> {
        let (mut rows, mut waiting) = (Vec::new(), Vec::new());
        for event in self.programming_events() {
            match event {
                ProgrammingEvent::Row(row) => waiting.push(row.clone()),
                ProgrammingEvent::Verified => rows.append(&mut waiting),
                ProgrammingEvent::Discarded => waiting.clear(),
                _ => {}
            }
        }
        rows
    }

    fn problems(&self) -> String {
        let problem = |event: &ProgrammingEvent| match event {
            ProgrammingEvent::Problem(text) => Some(format!("{text}\n")),
            _ => None,
        };
        self.programming_events().filter_map(problem).collect()
    }
}
