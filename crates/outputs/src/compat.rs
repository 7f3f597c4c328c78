//! The first release's interface, in which the caller kept each source's state in a [`Live`].
#![expect(deprecated)]

use std::sync::Arc;
use std::time::{Duration, Instant};

use meterhop_health::{Trouble, codes, counted};
use meterhop_metering::LocalCalendar;
use meterhop_node::{Snapshot, Status};
use meterhop_obis::Reading;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::board::Board;
use crate::clock::DefaultClock;
use crate::feed::FeedConfig;
use crate::mqtt::{MqttConfig, serve_mqtt};
use crate::report::{LoggedError, Report};

const OLD_BACKLOG_SECONDS: u64 = 3600;
const SEE_THE_LOG: &str = "see the log";

/// What is known about a device's source right now. Its readings are shown unguarded.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[deprecated = "use `Board` and `Feed`"]
pub struct Live {
    /// The port, for people.
    pub source: String,
    /// What is wrong with the port.
    pub trouble: Option<String>,
    /// Why the last attempt to read failed.
    pub failure: Option<String>,
    /// The protocol and the line's settings, for people.
    pub detected: Option<String>,
    /// The last reading.
    pub reading: Option<Arc<Reading>>,
    /// When the last reading came.
    pub heard_at: Option<Instant>,
    /// Whether telegrams keep coming unasked.
    pub is_pushing: bool,
    /// Whether the meter waits for its PIN.
    pub is_locked: bool,
    /// The number of good telegrams.
    pub telegrams: u64,
    /// The number of damaged telegrams.
    pub dropped: u64,
}

impl Live {
    /// With nothing heard yet.
    pub fn new(source: String) -> Live {
        Live { source, ..Live::default() }
    }

    /// `shown` is the reading that the board has already.
    fn copy_to(&self, board: &Board, name: &str, shown: Option<&Arc<Reading>>) {
        let Some(metering) = board.metering(name) else { return };
        metering.edit(|source| {
            let is_new = |reading: &&Arc<Reading>| shown.is_none_or(|s| !Arc::ptr_eq(s, reading));
            source.show(
                self.reading.as_ref().filter(is_new).map(|reading| Reading::clone(reading).into()),
            );
            let line = &mut source.line;
            line.port =
                self.trouble.as_ref().map(|cause| Trouble::new(codes::PORT, cause, SEE_THE_LOG));
            line.failure = self
                .failure
                .as_ref()
                .map(|cause| Trouble::new(codes::READ_FAILED, cause, SEE_THE_LOG));
            let heard_at = self.heard_at.or(self.reading.as_ref().map(|_| Instant::now()));
            line.heard_at = heard_at.map(|time| board.now().saturating_sub(time.elapsed()));
            line.is_pushing = self.is_pushing;
            line.is_locked = self.is_locked;
            line.telegrams = self.telegrams;
            line.dropped = self.dropped;
            line.detected.clone_from(&self.detected);
        });
        board.wake_outputs();
    }
}

fn board_without_state() -> Board {
    Board::with(None, LocalCalendar::local(), Arc::new(DefaultClock::start()))
}

/// What a [`Status`] shows to be wrong.
fn troubles(status: &Status) -> Vec<Trouble> {
    let mut troubles = Vec::new();
    let mut note = |holds: bool, code, cause: &str, device: Option<&String>| {
        let mut trouble = Trouble::new(code, cause, SEE_THE_LOG);
        trouble.device = device.cloned();
        troubles.extend(holds.then_some(trouble));
    };
    let store = &status.store;
    let lost = counted(status.store.lost_messages, "undelivered message");
    let is_down = status.network.as_ref().is_some_and(|network| !network.reachable);
    let is_alone = status.concentrator.as_ref().is_some_and(|air| !air.connected);
    note(store.failure.is_some(), codes::STORE, "the store cannot be written", None);
    note(store.lost_messages > 0, codes::STORE_FULL, &format!("the store dropped {lost}"), None);
    note(is_down, codes::NETWORK, "the network server does not answer", None);
    note(is_alone, codes::CONCENTRATOR, "no packet forwarder is connected", None);
    for device in &status.devices {
        let is_stuck =
            device.oldest_queued_seconds > Some(OLD_BACKLOG_SECONDS) && device.reads_a_meter;
        note(!device.joined, codes::NOT_JOINED, "it is not joined", Some(&device.name));
        note(is_stuck, codes::BACKLOG, "messages have waited for over an hour", Some(&device.name));
    }
    troubles
}

impl Report {
    /// As [`Board::report`], but without losses. `sources` are in the order of the devices.
    #[deprecated = "use `Board::report`"]
    pub fn new(
        status: Status,
        sources: &[Live],
        uptime: Duration,
        last_error: Option<LoggedError>,
    ) -> Report {
        let board = board_without_state();
        for (device, live) in status.devices.iter().zip(sources) {
            board.add_receiver(&device.name, &live.source);
            live.copy_to(&board, &device.name, None);
        }
        board.set_node_troubles(troubles(&status), false);
        board.report_on(Snapshot::from(status), uptime, last_error)
    }
}

/// As [`serve_mqtt`], for these devices. Runs until the program ends.
#[deprecated = "use `serve_mqtt`"]
pub async fn publish_mqtt(config: MqttConfig, devices: Vec<(String, watch::Receiver<Live>)>) {
    let board = board_without_state();
    let mut tasks = JoinSet::new();
    for (name, mut receiver) in devices {
        board.add_meter(&name, &receiver.borrow().source, FeedConfig::default(), None);
        let board = board.clone();
        let mut shown = None;
        receiver.mark_changed();
        tasks.spawn(async move {
            while receiver.changed().await.is_ok() {
                let live = receiver.borrow_and_update().clone();
                live.copy_to(&board, &name, shown.as_ref());
                shown = live.reading;
            }
        });
    }
    serve_mqtt(config, board).await;
}

#[cfg(test)]
mod tests {
    use meterhop_config::{Document, read_pairs};
    use meterhop_node::{Config, Moment, Node};
    use meterhop_store::Store;
    use meterhop_test_support::OTAA;
    use meterhop_test_support::iec_readout as readout;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    fn live() -> Live {
        let reading = Some(Arc::new(readout("1.8.0=1234Wh").into()));
        Live { reading, heard_at: Some(Instant::now()), ..Live::new("port".into()) }
    }

    #[test]
    fn a_report_is_made_of_a_status_and_lives() {
        let text = format!("[network]\n[[device]]\nname = 'a'\n{OTAA}");
        let folder = tempfile::tempdir().unwrap();
        let file = Document::parse("test", &text).unwrap();
        let config = Config::read(&file.root(), &|_| Err(String::new()), |_, _| Ok(())).unwrap();
        let now =
            Moment { monotonic: Duration::ZERO, boot: 1, system_ms: 0, is_synchronised: false };
        let mut node =
            Node::new(config, Store::open(folder.path(), 1 << 20).unwrap(), now, 7).unwrap();
        let live = Live { failure: Some("it is dark".into()), ..live() };
        let report =
            serde_json::json!(Report::new(node.status(now), &[live], Duration::ZERO, None));
        let problems = report["problems"].to_string();
        for part in ["the network server does not answer", "a: it is dark", "not joined"] {
            assert!(problems.contains(part), "{problems}");
        }
        assert_eq!(report["devices"][0]["meter"]["values"][0]["value"], 1234);
    }

    #[tokio::test]
    async fn a_lives_reading_is_published() {
        let broker = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let keys = [("broker".to_owned(), broker.local_addr().unwrap().to_string())];
        let config = read_pairs(&keys, |keys| MqttConfig::read(keys, "a", &|_| Err(String::new())));
        let (_sender, receiver) = watch::channel(live());
        tokio::spawn(publish_mqtt(config.unwrap(), vec![("a".into(), receiver)]));
        let mut stream = broker.accept().await.unwrap().0;
        let mut heard = Vec::new();
        // CONNACK and PINGRESP.
        stream.write_all(&[0x20, 2, 0, 0, 0xD0, 0]).await.unwrap();
        while !String::from_utf8_lossy(&heard).contains("meterhop/a/1.8.01234") {
            assert_ne!(stream.read_buf(&mut heard).await.unwrap(), 0);
        }
    }
}
