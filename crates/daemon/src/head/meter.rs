//! The head on one meter.

use std::time::Duration;

use meterhop_engine::Tuning;
use meterhop_health::Trouble;
use meterhop_metering::{Heard, Metering};
use meterhop_obis::{MeterProtocol, Readout};
use meterhop_port::Notice;
use meterhop_reader::{MeterEvent, MeterSession, Settings};

use super::advisor::Advisor;
use super::contract::{DesiredState, Head, HeadAction, HeadPort, HeadStart, SourceEvent};
use super::greeting::is_latest_telegram;
use super::reporter::HeadReporter;
use crate::config::MeterConfig;

type MeterPort<'a> = dyn HeadPort<MeterSession> + 'a;

pub(crate) struct MeterHead {
    reporter: HeadReporter,
    configured: Settings,
    desired: DesiredState,
    poll_interval: Option<Duration>,
    asked_at: Duration,
    /// The protocol of the last telegram.
    protocol: Option<MeterProtocol>,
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
            poll_interval: config.poll_interval,
            asked_at: Duration::ZERO,
            protocol: None,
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

    fn show_pushing(&self) {
        self.reporter.meter(|metering, _| metering.set_pushing(self.pushes()));
    }

    fn show_detected(&self, description: String) {
        self.reporter.metering.edit(|metering| metering.line.detected = Some(description));
    }

    fn is_asking(&self) -> bool {
        self.reporter.metering.read(Metering::is_asking)
    }

    fn request(&mut self, port: &mut MeterPort<'_>) {
        let now = port.now();
        port.dialogue().request(now);
        self.reporter.metering.edit(Metering::handle_request);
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
        self.show_pushing();
    }

    fn take_event(&mut self, port: &mut MeterPort<'_>, event: MeterEvent) {
        match event {
            MeterEvent::Readout(readout) => self.take_readout(port, readout),
            MeterEvent::Failed(failure) => {
                self.show_failure(failure.trouble());
                // A port through which the meter has been read can do all that it needs.
                let refused = port.refused_settings().filter(|_| self.protocol.is_none());
                self.reporter.blame_port(refused);
                let heard = self
                    .reporter
                    .meter(|metering, now| metering.handle_failure(now, failure.result));
                self.follow(port, heard);
            }
            MeterEvent::Dropped(fault) => match fault.trouble() {
                // A fault such as a wrong key is shown at once, even if no reading is due.
                Some(trouble) => {
                    self.reporter.metering.edit(Metering::count_dropped);
                    self.show_failure(trouble);
                }
                None => self.reporter.count_dropped(port.now(), fault),
            },
            MeterEvent::Detected(detected) => {
                let settings = detected.settings().join(", ");
                tracing::info!("found {detected}; to pin it, set {settings}");
                self.show_detected(detected.to_string());
                self.reporter.send(SourceEvent::Note(serde_json::json!(detected).to_string()));
            }
            _ => {}
        }
    }

    fn show_failure(&self, trouble: Trouble) {
        let is_news =
            self.reporter.meter(|metering, now| metering.set_failure(now, trouble.clone()));
        if is_news {
            tracing::warn!("{trouble}");
        }
    }

    fn take_readout(&mut self, port: &mut MeterPort<'_>, readout: Readout) {
        let protocol = readout.protocol;
        if self.protocol != Some(protocol) {
            self.protocol = Some(protocol);
            let detected = port.dialogue().detected().map(|found| found.to_string());
            self.show_detected(detected.unwrap_or_else(|| protocol.to_string()));
            self.show_pushing();
        }
        self.reporter.blame_port(None);
        self.advisor.review(&readout, &self.reporter);
        let (_, heard) =
            self.reporter.meter(|metering, now| metering.handle_telegram(now, readout));
        self.follow(port, heard);
    }

    fn follow(&mut self, port: &mut MeterPort<'_>, heard: Heard) {
        if heard.calls_owner {
            self.reporter.send(SourceEvent::Metered);
        }
        if heard.asks_again {
            self.request(port);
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
        if desired.reads != before.reads {
            self.reporter.metering.edit(Metering::handle_due);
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
        let interval = self.poll_interval.filter(|_| !self.pushes() && !self.is_asking())?;
        Some(self.asked_at + interval)
    }

    fn wants_port_open(&self) -> bool {
        !self.closes_between_readings() || self.is_asking()
    }
}
