//! The task that reads one meter.

use std::sync::Arc;
use std::time::Instant;

use meterhop_engine::{SourceAction, Tuning};
use meterhop_obis::{ReadFailure, Reading};
use meterhop_port::{Connection, Source};
use meterhop_reader::{Event, PIN_ADVICE, Session, Settings, is_locked};

use super::heads::{Head, Heard};

struct Meter {
    head: Head,
    connection: Connection<Session>,
    configured: Settings,
    closes_between_readings: bool,
    is_wanted: bool,
    has_told_of_pin: bool,
}

/// `note` is what detection found in an earlier run.
pub(super) async fn run(head: Head, source: Source, settings: Settings, note: Option<String>) {
    let known = note.and_then(|note| serde_json::from_str(&note).ok());
    let connection = Connection::new(source, Session::new(settings.clone(), known));
    let mut meter = Meter {
        head,
        connection,
        configured: settings,
        closes_between_readings: false,
        is_wanted: false,
        has_told_of_pin: false,
    };
    loop {
        tokio::select! {
            biased;
            action = meter.head.actions.recv() => match action {
                Some(SourceAction::Read) => meter.request(),
                Some(SourceAction::Tune(tuning)) => meter.tune(tuning),
                Some(_) => {}
                None => return,
            },
            notice = meter.connection.next() => {
                if let Some(event) = meter.head.sift(notice) {
                    meter.take(event).await;
                }
            }
        }
        if meter.closes_between_readings && !meter.is_wanted {
            meter.connection.close();
        } else {
            meter.connection.open();
        }
    }
}

impl Meter {
    fn request(&mut self) {
        let now = self.connection.now();
        self.connection.dialogue.request(now);
        self.is_wanted = true;
    }

    fn tune(&mut self, tuning: Tuning) {
        let (mut settings, now) = (self.configured.clone(), self.connection.now());
        (settings.protocol, settings.baud) =
            tuning.line.unwrap_or((settings.protocol, settings.baud));
        settings.wake_up = tuning.wake_up;
        self.connection.dialogue.reconfigure(now, settings);
        self.closes_between_readings = tuning.close_between_readings;
    }

    async fn take(&mut self, event: Event) {
        match event {
            Event::Reading(reading) => {
                let reading = Arc::new(reading);
                self.show(&reading);
                if std::mem::take(&mut self.is_wanted) {
                    self.head.tell(Heard::Reading(reading)).await;
                }
            }
            Event::Failed(failure) => {
                self.show_failure(failure);
                self.is_wanted = false;
                self.head.tell(Heard::Failure(failure)).await;
            }
            Event::Dropped(fault) => self.head.count_dropped(fault),
            Event::Detected(detected) => {
                tracing::info!(
                    "found {detected}; to pin it, set {}",
                    detected.settings().join(", ")
                );
                self.head.tell(Heard::Note(serde_json::json!(detected).to_string())).await;
            }
        }
    }

    fn show(&mut self, reading: &Arc<Reading>) {
        let (is_locked, detected) = (is_locked(reading), self.connection.dialogue.detected());
        if is_locked && !std::mem::replace(&mut self.has_told_of_pin, true) {
            tracing::warn!("{PIN_ADVICE}");
        }
        self.head.live.send_modify(|live| {
            if live.failure.take().is_some() {
                tracing::info!("the meter is read again");
            }
            if live.reading.as_ref().is_none_or(|last| last.protocol != reading.protocol) {
                live.detected =
                    Some(detected.map_or_else(
                        || reading.protocol.to_string(),
                        |detected| detected.to_string(),
                    ));
            }
            (live.reading, live.heard_at, live.is_locked) =
                (Some(Arc::clone(reading)), Some(Instant::now()), is_locked);
            live.is_pushing = !reading.protocol.is_polled() && !self.closes_between_readings;
            live.telegrams += 1;
        });
    }

    fn show_failure(&self, failure: ReadFailure) {
        self.head.live.send_modify(|live| {
            if live.failure.replace(failure.to_string()) != live.failure && live.trouble.is_none() {
                tracing::warn!(
                    "{failure}; check that the head sits on the meter's interface, the right way up"
                );
            }
        });
    }
}
