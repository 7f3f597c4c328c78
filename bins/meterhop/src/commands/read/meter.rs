//! Reading the readouts of a meter, a capture or a trace.

use std::io;

use anyhow::{Error, Result};
use meterhop_bench::{LATEST_REPLY, Observation, Provenance, Reading, ReadingEvent, Timing};
use meterhop_health::counted;
use meterhop_metering::LocalCalendar;
use meterhop_obis::Readout;
use meterhop_port::Source;
use meterhop_port::trace::TraceItem;
use meterhop_reader::{Detection, Fault, Settings};

use super::advice::notes;
use super::connection::{MeterConnection, ReadStep};
use super::flags::no_errand;
use super::printer::Printer;
use super::recorder::Recorder;
use super::watched::Watched;

const MOST_NOTES: usize = 8;

/// What a search for a meter came to.
pub struct Search {
    pub readout: Result<Readout>,
    /// Known also of a meter that wants a key.
    pub detection: Option<Detection>,
    /// The most telling reason for a dropped telegram.
    pub fault: Option<Fault>,
}

/// For `init`.
pub async fn search(source: &Source, settings: Settings) -> Search {
    let reading = Reading::new(settings.clone(), no_errand(&LocalCalendar::utc()));
    let watched = Watched::new(source.clone(), reading, Recorder::default());
    let mut meter = MeterConnection::new(source.clone(), &settings, watched);
    let readout: Result<Readout, Error> = loop {
        match meter.next(&mut |_| {}).await {
            Ok(ReadStep::Readout(readout, _)) => break Ok(readout),
            Ok(ReadStep::Failed(error)) | Err(error) => break Err(error),
            Ok(ReadStep::Ended | ReadStep::Stopped) => break Err(meter.explain()),
            Ok(ReadStep::Second) => meter.show_progress(),
            Ok(ReadStep::Programming(..)) => {}
        }
    };
    Search { readout, detection: meter.detected(), fault: meter.tally.fault }
}

pub(super) struct Readouts {
    /// `None` for one from a live meter, and all from a file. 0 for no end.
    pub(super) count: Option<u64>,
    /// The bytes, good and bad telegrams that `--align` has shown so far.
    pub(super) aligned: Option<[u64; 3]>,
}

/// Notices a meter that is read only because meterhop waits longer than the standard says.
#[derive(Default)]
struct Lateness {
    timing: Timing,
    note: Option<String>,
}

impl Lateness {
    fn observe(&mut self, observation: &Observation<ReadingEvent>) {
        let Observation::Trace(TraceItem::Entry(entry)) = observation else { return };
        if let Some(time) = self.timing.push(entry).reaction.filter(|time| *time > LATEST_REPLY) {
            self.note.get_or_insert_with(|| {
                format!(
                    "the meter replied late, after {:.1} s. IEC 62056-21 allows 1.5 s, so other \
                     readers may give up on it",
                    time.as_secs_f32()
                )
            });
        }
    }
}

impl Readouts {
    fn show_alignment(&mut self, meter: &MeterConnection, is_last: bool) -> io::Result<()> {
        let Some(before) = &mut self.aligned else { return Ok(()) };
        let now = [meter.bytes, meter.tally.good, meter.tally.bad];
        let [bytes, good, bad] = [0, 1, 2].map(|index| now[index] - before[index]);
        if is_last && now == *before {
            return Ok(());
        }
        *before = now;
        let bar = "#".repeat(bytes.isqrt().min(40) as usize);
        say!("{bytes:>6} bytes/s  {good:>2} good  {bad:>2} bad  {bar}")
    }

    /// Returns the first step of programming mode, if a file turns out to hold that.
    pub(super) async fn run(
        mut self,
        meter: &mut MeterConnection,
        printer: &mut Printer,
    ) -> Result<Option<ReadStep>> {
        let mut told: Vec<String> = Vec::new();
        let mut lateness = Lateness::default();
        loop {
            let is_timed = meter.watched.provenance != Some(Provenance::Capture);
            let step = meter
                .next(&mut |seen| {
                    if is_timed {
                        lateness.observe(seen)
                    }
                })
                .await?;
            let is_live = meter.watched.is_live();
            let count = self.count.unwrap_or(u64::from(is_live));
            match step {
                ReadStep::Readout(readout, time) => {
                    if self.aligned.is_none() {
                        printer.readout(&readout, time)?;
                    }
                    let late = lateness.note.clone().filter(|_| readout.protocol.is_polled());
                    for note in notes(&readout).into_iter().chain(late) {
                        if told.len() < MOST_NOTES && !told.contains(&note) {
                            remark!("Note: {note}.");
                            told.push(note);
                        }
                    }
                    if meter.tally.good == count {
                        break;
                    }
                }
                // A trace may go on, and its end tells if it does not.
                ReadStep::Failed(_) if !is_live && meter.tally.good == 0 => {}
                ReadStep::Failed(error) if count == 0 || !is_live => remark!("{error}"),
                ReadStep::Failed(error) => return Err(error),
                ReadStep::Ended | ReadStep::Stopped => break,
                ReadStep::Second if self.aligned.is_some() => self.show_alignment(meter, false)?,
                ReadStep::Second => meter.show_progress(),
                ReadStep::Programming(..) => return Ok(Some(step)),
            }
        }
        meter.finish(&mut |_| {});
        self.show_alignment(meter, true)?;
        if meter.tally.good == 0 {
            return Err(meter.explain());
        }
        if let Some(dropped) = meter.tally.dropped() {
            remark!("{}; {dropped}.", counted(meter.tally.good, "good telegram"));
        }
        Ok(None)
    }
}
