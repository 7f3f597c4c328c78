//! A connection to a meter or a capture, with the counts that a person wants to see.

use std::io::{self, IsTerminal};
use std::time::Duration;

use anyhow::{Error, Result, anyhow};
use meterhop_obis::{ReadFailure, Readout};
use meterhop_port::{Connection, Medium, Notice, Source};
use meterhop_reader::{Detection, Fault, MeterEvent, MeterSession, Settings};
use tokio::time::{Instant, Interval, interval_at};

use super::advice::Tally;

const SECOND: Duration = Duration::from_secs(1);
/// An AMIS meter calls once a minute, and is not heard during the last poll of a search.
const AMIS_WAIT: Duration = Duration::from_secs(57);

pub(super) enum ReadStep {
    Readout(Readout),
    Failed(Error),
    Ended,
    Second,
}

pub(super) struct MeterConnection {
    source: Source,
    connection: Connection<MeterSession>,
    medium: Option<Medium>,
    seconds: Interval,
    pub(super) tally: Tally,
    /// Bytes, good and bad telegrams a second ago.
    before: [u64; 3],
    has_progress_line: bool,
    may_be_amis: bool,
    listens_until: Option<Instant>,
}

impl MeterConnection {
    pub(super) fn new(
        source: Source,
        connection: Connection<MeterSession>,
        settings: &Settings,
    ) -> MeterConnection {
        MeterConnection {
            source,
            connection,
            medium: None,
            seconds: interval_at(Instant::now() + SECOND, SECOND),
            tally: Tally::default(),
            before: [0; 3],
            has_progress_line: false,
            may_be_amis: settings.pinned().is_none(),
            listens_until: None,
        }
    }

    pub(super) fn is_recording(&self) -> bool {
        self.medium == Some(Medium::Recording)
    }

    pub(super) fn detected(&self) -> Option<Detection> {
        self.connection.dialogue.detected()
    }

    pub(super) fn request(&mut self) {
        let now = self.connection.now();
        if self.medium.is_some() && !self.is_recording() && self.listens_until.is_none() {
            self.connection.dialogue.request(now);
        }
    }

    pub(super) async fn next(&mut self) -> Result<ReadStep> {
        loop {
            let notice = tokio::select! {
                notice = self.connection.next() => Some(notice),
                _ = self.seconds.tick() => None,
            };
            self.tally.bytes = self.connection.received();
            let has_waited = self.listens_until.take_if(|end| *end <= Instant::now()).is_some();
            if notice.is_some() || has_waited {
                self.end_progress_line();
            }
            match notice {
                None if has_waited => return Ok(ReadStep::Failed(self.explain())),
                None => return Ok(ReadStep::Second),
                Some(Notice::Opened(medium)) => {
                    self.medium = Some(medium);
                    self.request();
                }
                Some(Notice::Trouble(error)) if self.medium.is_none() || self.is_recording() => {
                    return Err(error.into());
                }
                Some(Notice::Trouble(error)) => return Ok(ReadStep::Failed(error.into())),
                Some(Notice::Ended) => return Ok(ReadStep::Ended),
                Some(Notice::Event(event)) => {
                    if let Some(step) = self.take(event) {
                        return Ok(step);
                    }
                }
            }
        }
    }

    fn take(&mut self, event: MeterEvent) -> Option<ReadStep> {
        match event {
            MeterEvent::Readout(readout) => {
                self.tally.good += 1;
                return Some(ReadStep::Readout(readout));
            }
            MeterEvent::Failed(_) if self.tally.is_silence() && self.may_be_amis => {
                self.may_be_amis = false;
                remark!(
                    "No meter has answered. Listening for one more minute, as an AMIS meter calls only that often."
                );
                self.listens_until = Some(Instant::now() + AMIS_WAIT);
            }
            MeterEvent::Failed(failure) => {
                return Some(ReadStep::Failed(self.explain_line(&failure.to_string())));
            }
            MeterEvent::Dropped(fault) => self.tally.count_dropped(fault),
            MeterEvent::Detected(found) => {
                remark!(
                    "Found {found}. To skip detection, configure: {}",
                    found.settings().join(", ")
                );
                self.may_be_amis = false;
                if self.listens_until.take().is_some() {
                    self.request();
                }
            }
            _ => {}
        }
        None
    }

    /// Why there has been no readout.
    pub(super) fn explain(&self) -> Error {
        if self.is_recording() {
            return self.tally.explain_capture(&self.source);
        }
        let cause = self.tally.fault.map_or(ReadFailure::NothingReceived, Fault::into);
        self.explain_line(&cause.to_string())
    }

    fn explain_line(&self, cause: &str) -> Error {
        let error = self.tally.explain_line(&self.source, cause);
        // A port through which the meter has been read can do all that it needs.
        match self.connection.shortfall().filter(|_| self.tally.good == 0) {
            Some(shortfall) => anyhow!("{shortfall}.\nOtherwise: {error}"),
            None => error,
        }
    }

    fn take_rates(&mut self) -> [u64; 3] {
        let now = [self.tally.bytes, self.tally.good, self.tally.bad];
        let before = std::mem::replace(&mut self.before, now);
        [0, 1, 2].map(|index| now[index] - before[index])
    }

    fn end_progress_line(&mut self) {
        if self.has_progress_line {
            self.has_progress_line = false;
            remark!("");
        }
    }

    /// A readout at 300 baud can take minutes.
    pub(super) fn show_progress(&mut self) {
        let [bytes, good, _] = self.take_rates();
        let elapsed = self.connection.now().as_secs();
        if self.is_recording() || good > 0 || elapsed < 3 || self.tally.good > 0 && bytes == 0 {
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

    pub(super) fn show_alignment(&mut self) -> io::Result<()> {
        let [bytes, good, bad] = self.take_rates();
        say!(
            "{bytes:>6} bytes/s  {good:>2} good  {bad:>2} bad  {}",
            "#".repeat(bytes.isqrt().min(40) as usize)
        )
    }
}
