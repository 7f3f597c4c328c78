//! The head on one meter.

use std::sync::Arc;
use std::time::Duration;

use meterhop_engine::Tuning;
use meterhop_health::Trouble;
use meterhop_obis::{MeterId, MeterProtocol, Readout};
use meterhop_port::Notice;
use meterhop_reader::{MeterEvent, MeterSession, Settings};

use super::advisor::Advisor;
use super::contract::{DesiredState, Head, HeadAction, HeadPort, HeadStart, SourceEvent};
use super::greeting::is_latest_telegram;
use super::reporter::HeadReporter;
use crate::config::MeterConfig;
use meterhop_metering::{Demand, DemandStep};

type MeterPort<'a> = dyn HeadPort<MeterSession> + 'a;

pub(crate) struct MeterHead {
    reporter: HeadReporter,
    configured: Settings,
    desired: DesiredState,
    demand: Demand<Arc<Readout>>,
    poll_interval: Option<Duration>,
    asked_at: Duration,
    /// The protocol of the last telegram.
    protocol: Option<MeterProtocol>,
    /// The last meter that the node was shown.
    introduced: Option<MeterId>,
    advisor: Advisor,
}

impl MeterHead {
    /// `note` is what detection found in an earlier run.
    pub(crate) fn prepare(
        reporter: HeadReporter,
        config: MeterConfig,
        note: Option<String>,
    ) -> HeadStart<MeterHead> {
        let detected = note.and_then(|note| serde_json::from_str(&note).ok());
        let settings = config.settings.clone();
        let session = MeterSession::new(settings.clone(), detected);
        let start = reporter.into_start(session, |reporter| MeterHead {
            reporter,
            configured: config.settings,
            desired: DesiredState::default(),
            demand: Demand::default(),
            poll_interval: config.poll_interval,
            asked_at: Duration::ZERO,
            protocol: None,
            introduced: None,
            advisor: Advisor::default(),
        });
        HeadStart {
            is_current: Box::new(move |bytes| is_latest_telegram(&settings, bytes)),
            ..start
        }
    }

    fn closes_between_readings(&self) -> bool {
        self.desired.tuning.is_some_and(|tuning| tuning.close_between_readings)
    }

    /// Whether telegrams come without being asked for.
    fn pushes(&self) -> bool {
        self.protocol.is_some_and(|protocol| !protocol.is_polled())
            && !self.closes_between_readings()
    }

    fn request(&mut self, port: &mut MeterPort<'_>) {
        let now = port.now();
        port.dialogue().request(now);
        self.demand.handle_request();
        self.asked_at = now;
    }

    fn tune(&mut self, port: &mut MeterPort<'_>, tuning: Tuning) {
        let mut settings = self.configured.clone();
        if let Some((protocol, baud)) = tuning.line {
            settings.pin(protocol.map(MeterProtocol::from));
            settings.baud = baud;
        }
        settings.wake_up = tuning.wake_up;
        let now = port.now();
        port.dialogue().reconfigure(now, settings);
        self.reporter.feed.pushes(self.pushes());
    }

    fn take_event(&mut self, port: &mut MeterPort<'_>, event: MeterEvent) {
        match event {
            MeterEvent::Readout(readout) => self.take_readout(port, readout),
            MeterEvent::Failed(failure) => {
                self.show_failure(failure.trouble());
                // A port through which the meter has been read can do all that it needs.
                let refused = port.refused_settings().filter(|_| self.protocol.is_none());
                self.reporter.blame_port(refused);
                let step = self.demand.handle_failure(failure.result);
                self.follow(port, step);
            }
            MeterEvent::Dropped(fault) => match fault.trouble() {
                // A fault such as a wrong key is shown at once, even if no reading is due.
                Some(trouble) => {
                    self.reporter.feed.dropped();
                    self.show_failure(trouble);
                }
                None => self.reporter.count_dropped(port.now(), fault),
            },
            MeterEvent::Detected(detected) => {
                let settings = detected.settings().join(", ");
                tracing::info!("found {detected}; to pin it, set {settings}");
                self.reporter.feed.detected(detected.to_string());
                self.reporter.send(SourceEvent::Note(serde_json::json!(detected).to_string()));
            }
            _ => {}
        }
    }

    fn show_failure(&self, trouble: Trouble) {
        let is_news = self.reporter.feed.failed(trouble.clone());
        if is_news {
            tracing::warn!("{trouble}");
        }
    }

    fn take_readout(&mut self, port: &mut MeterPort<'_>, readout: Readout) {
        let protocol = readout.protocol;
        if self.protocol != Some(protocol) {
            self.protocol = Some(protocol);
            let detected = port.dialogue().detected().map(|found| found.to_string());
            self.reporter.feed.detected(detected.unwrap_or_else(|| protocol.to_string()));
            self.reporter.feed.pushes(self.pushes());
        }
        self.reporter.blame_port(None);
        self.advisor.review(&readout, &self.reporter);
        let seen = self.reporter.feed.telegram(readout);
        let is_new = seen.readout.meter_id.is_some() && seen.readout.meter_id != self.introduced;
        if is_new {
            self.introduced.clone_from(&seen.readout.meter_id);
        }
        match self.demand.handle_telegram(Arc::clone(&seen.readout), seen.is_suspect) {
            // So that a swap shows at once, and not when the next reading is due.
            DemandStep::Rest if is_new => {
                self.reporter.send(SourceEvent::Readout(Ok(seen.readout)))
            }
            step => self.follow(port, step),
        }
        if seen.wants_another {
            self.request(port);
        }
        if let Some(state) = seen.state {
            self.reporter.send(SourceEvent::State(state));
        }
    }

    fn follow(&mut self, port: &mut MeterPort<'_>, step: DemandStep<Arc<Readout>>) {
        match step {
            DemandStep::Rest => {}
            DemandStep::AskAgain => self.request(port),
            DemandStep::Answer(outcome) => self.reporter.send(SourceEvent::Readout(outcome)),
        }
    }
}

impl Head for MeterHead {
    type Dialogue = MeterSession;

    fn start(&mut self, port: &mut MeterPort<'_>, desired: DesiredState) {
        self.handle_desired(port, desired);
        if self.poll_interval.is_some() {
            self.request(port);
        }
    }

    fn handle_desired(&mut self, port: &mut MeterPort<'_>, desired: DesiredState) {
        let before = std::mem::replace(&mut self.desired, desired);
        if desired.tuning != before.tuning
            && let Some(tuning) = desired.tuning
        {
            self.tune(port, tuning);
        }
        if desired.is_unpaired && !before.is_unpaired {
            self.introduced = None;
        }
        if desired.reads != before.reads {
            self.demand.handle_due();
            self.request(port);
        }
    }

    fn handle_notice(&mut self, port: &mut MeterPort<'_>, notice: Notice<MeterEvent>) {
        if let Some(event) = self.reporter.take_notice(notice) {
            self.take_event(port, event);
        }
    }

    fn handle_timeout(&mut self, port: &mut MeterPort<'_>) {
        self.request(port);
    }

    fn poll_action(&mut self) -> Option<HeadAction> {
        self.reporter.actions.pop_front()
    }

    /// When `poll_interval` calls for the next request, if the meter must be asked.
    fn deadline(&self) -> Option<Duration> {
        let interval = self.poll_interval.filter(|_| !self.pushes() && !self.demand.is_asking())?;
        Some(self.asked_at + interval)
    }

    fn wants_port_open(&self) -> bool {
        !self.closes_between_readings() || self.demand.is_asking()
    }
}
