//! Reading a meter or a capture, and saying what to try when that fails.

use std::io::{self, IsTerminal};
use std::pin::pin;
use std::time::Duration;

use anyhow::{Error, Result, anyhow};
use meterhop_obis::{ReadFailure, Reading};
use meterhop_outputs::{shown_value, table, visible};
use meterhop_port::{Connection, Medium, Notice, Source};
use meterhop_reader::{Detected, Event, Fault, PIN_ADVICE, Session, Settings, is_locked};
use tokio::time::{Instant, Interval, interval_at};

use super::Read;

const SECOND: Duration = Duration::from_secs(1);

pub fn reading_table(reading: &Reading) -> String {
    let rows = reading.records.iter().map(|record| {
        let unit = record.unit.as_ref().map(|unit| unit.symbol().into_owned());
        [
            record.code(),
            record.name().unwrap_or_default(),
            shown_value(record),
            unit.unwrap_or_default(),
        ]
    });
    let derived = reading.power(0).filter(|_| reading.find(16, 7, 0).is_none());
    let derived = derived.map(|watts| {
        [String::new(), "Net power (derived)".to_owned(), watts.to_string(), "W".to_owned()]
    });
    let rows: Vec<[String; 4]> = [["CODE", "NAME", "VALUE", "UNIT"].map(str::to_owned)]
        .into_iter()
        .chain(rows)
        .chain(derived)
        .collect();
    let id =
        reading.meter_id.as_ref().map_or_else(|| "without an id".to_owned(), ToString::to_string);
    let model = reading.identification.as_ref().map(|line| format!(", {line}")).unwrap_or_default();
    format!("Meter {} ({}{model})\n{}", visible(&id), reading.protocol, table(&rows, &[2]))
}

enum Step {
    Reading(Reading),
    Failed(Error),
    Ended,
    Second,
}

/// A connection, with the counts that a person wants to see.
struct Bench {
    source: Source,
    connection: Connection<Session>,
    medium: Option<Medium>,
    seconds: Interval,
    good: u64,
    bad: u64,
    last_fault: Option<Fault>,
    /// Bytes, good and bad telegrams a second ago.
    before: [u64; 3],
    has_progress_line: bool,
}

impl Bench {
    fn new(source: Source, connection: Connection<Session>) -> Bench {
        let seconds = interval_at(Instant::now() + SECOND, SECOND);
        Bench {
            source,
            connection,
            medium: None,
            seconds,
            good: 0,
            bad: 0,
            last_fault: None,
            before: [0; 3],
            has_progress_line: false,
        }
    }

    fn request(&mut self) {
        let now = self.connection.now();
        if self.medium.is_some_and(|medium| medium != Medium::Recording) {
            self.connection.dialogue.request(now);
        }
    }

    async fn next(&mut self) -> Result<Step> {
        loop {
            let notice = tokio::select! { notice = self.connection.next() => notice, _ = self.seconds.tick() => return Ok(Step::Second) };
            if std::mem::take(&mut self.has_progress_line) {
                remark!("");
            }
            match notice {
                Notice::Opened(medium) => {
                    self.medium = Some(medium);
                    self.request();
                }
                Notice::Trouble(error)
                    if self.medium.is_none() || self.medium == Some(Medium::Recording) =>
                {
                    return Err(error.into());
                }
                Notice::Trouble(error) => return Ok(Step::Failed(error.into())),
                Notice::Ended => return Ok(Step::Ended),
                Notice::Event(Event::Reading(reading)) => {
                    self.good += 1;
                    return Ok(Step::Reading(reading));
                }
                Notice::Event(Event::Failed(failure)) => {
                    return Ok(Step::Failed(self.explain(failure)));
                }
                Notice::Event(Event::Dropped(fault)) => {
                    // The end of nearly every capture is cut, which says least about the rest.
                    self.last_fault =
                        Some(self.last_fault.filter(|_| fault == Fault::Cut).unwrap_or(fault));
                    self.bad += 1;
                }
                Notice::Event(Event::Detected(found)) => remark!(
                    "Found {found}. To skip detection, configure: {}",
                    found.settings().join(", ")
                ),
            }
        }
    }

    fn explain(&self, failure: ReadFailure) -> Error {
        let (source, bytes) = (&self.source, self.connection.received());
        let dropped =
            self.last_fault.map(|fault| format!("{} dropped, the last because {fault}", self.bad));
        match (self.medium == Some(Medium::Recording), dropped) {
            (true, Some(dropped)) => anyhow!(
                "{source} holds no valid telegram: {dropped}. Record a longer capture with `meterhop read --record`"
            ),
            (true, None) if bytes == 0 => anyhow!("{source} is empty"),
            (true, None) => anyhow!(
                "{source} holds no valid telegram: nothing in its {bytes} bytes starts like SML (1b 1b 1b 1b 01 01 01 01) \
                 or like IEC 62056-21 (an identification line such as /ISK5...). It may be cut, or recorded at the wrong baud rate"
            ),
            (false, Some(dropped)) => anyhow!(
                "{failure} ({dropped}). Centre the head while watching `meterhop read --align {source}`, shade it, or try --set max_baud=300"
            ),
            (false, None) if bytes < 200 => anyhow!(
                "no meter answered on {source}. Check that the head sits on the optical port with its cable pointing down, and try it turned by 180 degrees; \
                 `meterhop read --align {source}` shows what arrives. Some meters need --set address=..., or their interface enabled by the grid operator"
            ),
            (false, None) => anyhow!(
                "{bytes} bytes came from {source}, but no SML or IEC 62056-21 telegram. Shade the head, centre it with `meterhop read --align {source}`, or check the gateway's baud rate"
            ),
        }
    }

    fn take_rates(&mut self) -> [u64; 3] {
        let now = [self.connection.received(), self.good, self.bad];
        let before = std::mem::replace(&mut self.before, now);
        [0, 1, 2].map(|index| now[index] - before[index])
    }

    /// A readout at 300 baud can take minutes.
    fn show_progress(&mut self) {
        let ([bytes, good, _], elapsed) = (self.take_rates(), self.connection.now().as_secs());
        if self.medium == Some(Medium::Recording)
            || good > 0
            || elapsed < 3
            || self.good > 0 && bytes == 0
        {
            return;
        }
        let line = format!(
            "{} the meter: {elapsed} s, {} bytes",
            if bytes > 0 { "Reading" } else { "Looking for" },
            self.before[0]
        );
        if io::stderr().is_terminal() {
            self.has_progress_line =
                io::Write::write_all(&mut io::stderr(), format!("\r{line}\x1b[K").as_bytes())
                    .is_ok();
        } else if elapsed % 5 == 3 {
            remark!("{line}");
        }
    }

    fn show_alignment(&mut self) -> io::Result<()> {
        let [bytes, good, bad] = self.take_rates();
        say!(
            "{bytes:>6} bytes/s  {good:>2} good  {bad:>2} bad  {}",
            "#".repeat(bytes.isqrt().min(40) as usize)
        )
    }
}

/// For `init`.
pub async fn first_reading(source: &Source) -> Result<(Reading, Option<Detected>)> {
    let mut bench = Bench::new(
        source.clone(),
        Connection::new(source.clone(), Session::new(Settings::default(), None)),
    );
    loop {
        match bench.next().await? {
            Step::Reading(reading) => return Ok((reading, bench.connection.dialogue.detected())),
            Step::Failed(error) => return Err(error),
            Step::Ended => return Err(bench.explain(ReadFailure::NothingReceived)),
            Step::Second => bench.show_progress(),
        }
    }
}

pub(super) async fn run(
    options: &Read,
    settings: Settings,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let (mut bench, mut stop) = (
        Bench::new(options.source.clone(), options.connect(Session::new(settings, None))?),
        pin!(stop),
    );
    loop {
        let step = tokio::select! { step = bench.next() => step?, () = &mut stop => Step::Ended };
        let goes_on_by_default =
            options.align || options.seconds.is_some() || bench.medium == Some(Medium::Recording);
        let count = options.count.unwrap_or(u64::from(!goes_on_by_default));
        match step {
            Step::Reading(reading) => {
                if options.json {
                    say!("{}", serde_json::to_string(&reading)?)?;
                } else if !options.align {
                    say!("{}", reading_table(&reading))?;
                }
                if bench.good == 1 && is_locked(&reading) {
                    remark!("Note: {PIN_ADVICE}.");
                }
                if bench.good == count {
                    break;
                }
            }
            Step::Failed(error) if count == 0 => remark!("{error}"),
            Step::Failed(error) => return Err(error),
            Step::Ended if bench.good == 0 => {
                return Err(bench.explain(ReadFailure::NothingReceived));
            }
            Step::Ended => break,
            Step::Second if options.align => bench.show_alignment()?,
            Step::Second => bench.show_progress(),
        }
        bench.request();
    }
    if let Some(fault) = bench.last_fault {
        remark!("{} good telegrams; {} dropped, the last because {fault}.", bench.good, bench.bad);
    }
    Ok(())
}
