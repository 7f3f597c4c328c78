//! Reading a meter or a capture.

use std::pin::pin;

use anyhow::{Error, Result};
use meterhop_health::counted;
use meterhop_obis::Readout;
use meterhop_port::{Connection, Source};
use meterhop_reader::{Detection, Fault, MeterSession, Settings};

use super::Read;
use super::advice::notes;
use super::connection::{MeterConnection, ReadStep};
use super::table::readout_table;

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
    let connection = Connection::new(source.clone(), MeterSession::new(settings.clone(), None));
    let mut meter = MeterConnection::new(source.clone(), connection, &settings);
    let readout: Result<Readout, Error> = loop {
        match meter.next().await {
            Ok(ReadStep::Readout(readout)) => break Ok(readout),
            Ok(ReadStep::Failed(error)) | Err(error) => break Err(error),
            Ok(ReadStep::Ended) => break Err(meter.explain()),
            Ok(ReadStep::Second) => meter.show_progress(),
        }
    };
    Search { readout, detection: meter.detected(), fault: meter.tally.fault }
}

pub(super) async fn run(
    options: &Read,
    settings: Settings,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let connection = options.connect(MeterSession::new(settings.clone(), None))?;
    let mut meter = MeterConnection::new(options.source.clone(), connection, &settings);
    let mut stop = pin!(stop);
    let mut told: Vec<String> = Vec::new();
    loop {
        let step =
            tokio::select! { step = meter.next() => step?, () = &mut stop => ReadStep::Ended };
        let goes_on_by_default = options.align || options.seconds.is_some() || meter.is_recording();
        let count = options.count.unwrap_or(u64::from(!goes_on_by_default));
        match step {
            ReadStep::Readout(readout) => {
                if options.json {
                    say!("{}", serde_json::to_string(&readout)?)?;
                } else if !options.align {
                    say!("{}", readout_table(&readout))?;
                }
                for note in notes(&readout) {
                    if told.len() < MOST_NOTES && !told.contains(&note) {
                        remark!("Note: {note}.");
                        told.push(note);
                    }
                }
                if meter.tally.good == count {
                    break;
                }
            }
            ReadStep::Failed(error) if count == 0 => remark!("{error}"),
            ReadStep::Failed(error) => return Err(error),
            ReadStep::Ended if meter.tally.good == 0 => return Err(meter.explain()),
            ReadStep::Ended => break,
            ReadStep::Second if options.align => meter.show_alignment()?,
            ReadStep::Second => meter.show_progress(),
        }
        meter.request();
    }
    if let Some(fault) = meter.tally.fault {
        let good = counted(meter.tally.good, "good telegram");
        let bad = meter.tally.bad;
        remark!("{good}; {bad} dropped, the last because {fault}.");
    }
    Ok(())
}
