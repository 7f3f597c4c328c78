//! A connection that is written down as it goes, and that a signal or a time limit ends.

use std::collections::VecDeque;
use std::future::pending;
use std::pin::Pin;
use std::time::Duration;

use anyhow::Result;
use meterhop_bench::{Observation, Observed, Provenance};
use meterhop_daemon::system::{stop_signal, unix_ms};
use meterhop_metering::{SampleTime, TimeOrigin};
use meterhop_port::trace::{Follower, TraceItem};
use meterhop_port::{Connection, Notice, PortError, Source};
use tokio::time::{Instant, Interval, interval_at};

use super::recorder::Recorder;

const SECOND: Duration = Duration::from_secs(1);

pub enum Watch<E> {
    Observed(Observation<E>),
    /// A live source has failed, and is tried again.
    Trouble(PortError),
    /// Of the clock, or of a trace's own time.
    Second,
    /// A signal has come, or the time is up. It is given once.
    Stopped,
    Ended,
}

pub struct Watched<D: Follower> {
    pub connection: Connection<Observed<D>>,
    /// `None` until the source is open.
    pub provenance: Option<Provenance>,
    pub(super) recorder: Recorder,
    stop: Pin<Box<dyn Future<Output = ()>>>,
    seconds: Interval,
    /// The whole seconds that a trace has come to.
    trace_seconds: u64,
    /// The Unix milliseconds of a trace's second 0.
    started: Option<i64>,
    queue: VecDeque<Watch<D::Event>>,
}

fn rfc_3339(unix_ms: i64) -> String {
    SampleTime::foreign(unix_ms, TimeOrigin::Synchronised).rfc_3339()
}

impl<D: Follower> Watched<D> {
    /// Only the process's end stops it.
    pub fn new(source: Source, dialogue: D, recorder: Recorder) -> Watched<D> {
        Watched {
            connection: Connection::new(source, Observed::new(dialogue)),
            provenance: None,
            recorder,
            stop: Box::pin(pending()),
            seconds: interval_at(Instant::now() + SECOND, SECOND),
            trace_seconds: 0,
            started: None,
            queue: VecDeque::new(),
        }
    }

    pub fn stopping_after(mut self, seconds: Option<u32>) -> Result<Watched<D>> {
        let signal = stop_signal()?;
        let limit = seconds.map_or(Duration::MAX, |seconds| Duration::from_secs(seconds.into()));
        self.stop = Box::pin(async move { _ = tokio::time::timeout(limit, signal).await });
        Ok(self)
    }

    pub fn dialogue(&mut self) -> &mut D {
        &mut self.connection.dialogue.inner
    }

    pub fn is_live(&self) -> bool {
        self.provenance == Some(Provenance::Live)
    }

    /// The real time of an event that has just been given, in RFC 3339, if it is known.
    pub fn time_of(&self, at: Duration) -> Option<String> {
        let in_trace = || Some(self.started? + at.as_millis() as i64);
        if self.is_live() { Some(unix_ms()) } else { in_trace() }.map(rfc_3339)
    }

    pub async fn next(&mut self) -> Result<Watch<D::Event>> {
        while self.queue.is_empty() {
            let is_live = self.is_live();
            tokio::select! {
                notice = self.connection.next() => self.take(notice)?,
                _ = self.seconds.tick(), if is_live => self.queue.push_back(Watch::Second),
                () = &mut self.stop => {
                    self.stop = Box::pin(pending());
                    self.queue.push_back(Watch::Stopped);
                }
            }
        }
        let watch = self.queue.pop_front().unwrap_or(Watch::Second);
        if let Watch::Observed(Observation::Trace(item)) = &watch {
            if let TraceItem::Started(time) = item {
                self.started = meterhop_bench::unix_ms_of(time);
            }
            self.recorder.write(item)?;
        }
        Ok(watch)
    }

    /// Ends the trace, and returns its last items.
    pub fn finish(&mut self) -> Vec<TraceItem> {
        let now = self.connection.now();
        let items = if self.is_live() { self.connection.dialogue.finish(now) } else { Vec::new() };
        let _ = items.iter().try_for_each(|item| self.recorder.write(item));
        items
    }

    fn take(&mut self, notice: Notice<Observation<D::Event>>) -> Result<()> {
        match notice {
            Notice::Opened(_) => {}
            Notice::Trouble(error) if !self.is_live() => return Err(error.into()),
            Notice::Trouble(error) => self.queue.push_back(Watch::Trouble(error)),
            Notice::Ended => self.queue.push_back(Watch::Ended),
            Notice::Event(observation) => self.observe(observation)?,
        }
        Ok(())
    }

    fn observe(&mut self, observation: Observation<D::Event>) -> Result<()> {
        let mut heading = None;
        match &observation {
            Observation::Began(provenance) => {
                self.recorder.begin(*provenance)?;
                self.provenance = Some(*provenance);
                let started = unix_ms() - self.connection.now().as_millis() as i64;
                heading = self.is_live().then(|| TraceItem::Started(rfc_3339(started)));
            }
            Observation::Trace(TraceItem::Entry(entry))
                if self.provenance == Some(Provenance::Trace { has_times: true })
                    && entry.at.as_secs() > self.trace_seconds =>
            {
                self.trace_seconds = entry.at.as_secs();
                self.queue.push_back(Watch::Second);
            }
            _ => {}
        }
        let observations = [observation].into_iter().chain(heading.map(Observation::Trace));
        self.queue.extend(observations.map(Watch::Observed));
        Ok(())
    }
}

impl<D: Follower> Drop for Watched<D> {
    fn drop(&mut self) {
        self.finish();
    }
}
