//! The second thread: one task for each device's source, and the local outputs.

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use meterhop_engine::SourceAction;
use meterhop_obis::{ReadFailure, Reading};
use meterhop_outputs::{HttpConfig, Live, MqttConfig, Report, publish_mqtt, serve_http};
use meterhop_port::Notice;
use meterhop_wmbus::Telegram;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot, watch};
use tracing::Instrument;

use super::{meter, receiver};
use crate::config::{Hardware, HeadConfig};
use crate::system::runtime;

const HEARD_QUEUE: usize = 256;
/// Each thing heard causes one action at most, so with room to spare this never fills.
const ACTION_QUEUE: usize = 4 * HEARD_QUEUE;
const DROP_REPORT_INTERVAL: Duration = Duration::from_secs(3600);

pub(super) enum Heard {
    Reading(Arc<Reading>),
    Failure(ReadFailure),
    Telegram(Telegram),
    /// To be handed back at the next start.
    Note(String),
}

/// A source task's end of its channels.
pub(super) struct Head {
    index: usize,
    pub(super) actions: mpsc::Receiver<SourceAction>,
    heard: mpsc::Sender<(usize, Heard)>,
    pub(super) live: watch::Sender<Live>,
    drop_reported_at: Option<Instant>,
}

impl Head {
    pub(super) async fn tell(&self, heard: Heard) {
        let _ = self.heard.send((self.index, heard)).await;
    }

    /// Logs what happens to the port, and passes the protocol's events on.
    pub(super) fn sift<E>(&self, notice: Notice<E>) -> Option<E> {
        match notice {
            Notice::Event(event) => return Some(event),
            Notice::Opened(_) => {
                tracing::info!("opened {}", self.live.borrow().source);
                self.live.send_modify(|live| live.trouble = None);
            }
            Notice::Trouble(error) => {
                tracing::warn!("{error}. Trying again");
                self.live.send_modify(|live| live.trouble = Some(error.to_string()));
            }
            Notice::Ended => tracing::debug!("the source has ended"),
        }
        None
    }

    /// A damaged telegram now and then is normal, so they are counted and seldom logged.
    pub(super) fn count_dropped(&mut self, reason: impl std::fmt::Display) {
        self.live.send_modify(|live| live.dropped += 1);
        if self.drop_reported_at.is_none_or(|time| time.elapsed() >= DROP_REPORT_INTERVAL) {
            self.drop_reported_at = Some(Instant::now());
            tracing::info!(
                "dropped a telegram because {reason} ({} so far)",
                self.live.borrow().dropped
            );
        }
    }
}

/// A port that is taken must not keep the readings from being sent, so this waits for it.
pub(super) async fn listen(address: SocketAddr, purpose: &str) -> TcpListener {
    let mut has_warned = false;
    loop {
        match TcpListener::bind(address).await {
            Ok(listener) => {
                tracing::info!("{purpose} listens on {}", listener.local_addr().unwrap_or(address));
                return listener;
            }
            Err(error) if !std::mem::replace(&mut has_warned, true) => {
                tracing::error!(
                    "{purpose} cannot listen on {address}: {error}; choose another address. Trying again"
                );
            }
            Err(_) => {}
        }
        tokio::time::sleep(Duration::from_secs(10)).await;
    }
}

/// The node's end of the channels.
pub(super) struct Heads {
    actions: Vec<mpsc::Sender<SourceAction>>,
    lives: Vec<watch::Receiver<Live>>,
    pub(super) heard: mpsc::Receiver<(usize, Heard)>,
}

pub(super) struct Tasks {
    tasks: Vec<Pin<Box<dyn Future<Output = ()> + Send>>>,
    devices: Vec<(String, watch::Receiver<Live>)>,
}

impl Heads {
    pub(super) fn prepare(
        configs: Vec<HeadConfig>,
        note_of: impl Fn(usize) -> Option<String>,
    ) -> (Heads, Tasks) {
        let (tell, heard) = mpsc::channel(HEARD_QUEUE);
        let mut heads = Heads { actions: Vec::new(), lives: Vec::new(), heard };
        let mut tasks = Tasks { tasks: Vec::new(), devices: Vec::new() };
        for (index, HeadConfig { name, source, hardware }) in configs.into_iter().enumerate() {
            let ((ask, actions), (live, view)) =
                (mpsc::channel(ACTION_QUEUE), watch::channel(Live::new(source.to_string())));
            let head = Head { index, actions, heard: tell.clone(), live, drop_reported_at: None };
            let span = tracing::error_span!("device", name);
            heads.actions.push(ask);
            heads.lives.push(view.clone());
            match hardware {
                Hardware::Meter(settings) => {
                    tasks.tasks.push(Box::pin(
                        meter::run(head, source, settings, note_of(index)).instrument(span),
                    ));
                    tasks.devices.push((name, view));
                }
                Hardware::Receiver(config) => {
                    tasks.tasks.push(Box::pin(receiver::run(head, source, config).instrument(span)))
                }
            }
        }
        (heads, tasks)
    }

    pub(super) fn ask(&self, device: usize, action: SourceAction) {
        if self.actions[device].try_send(action).is_err() {
            tracing::error!(
                "the task that reads {} does not keep up",
                self.lives[device].borrow().source
            );
        }
    }

    pub(super) fn sources(&self) -> Vec<Live> {
        self.lives.iter().map(|live| live.borrow().clone()).collect()
    }
}

impl Tasks {
    pub(super) fn with_outputs(
        mut self,
        mqtt: Option<MqttConfig>,
        http: Option<HttpConfig>,
        reports: mpsc::Sender<oneshot::Sender<Report>>,
        state_dir: PathBuf,
    ) -> Tasks {
        if let Some(mqtt) = mqtt {
            self.tasks.push(Box::pin(publish_mqtt(mqtt, std::mem::take(&mut self.devices))));
        }
        if let Some(http) = http {
            self.tasks.push(Box::pin(async move {
                serve_http(listen(http.listen, "the HTTP server").await, reports, state_dir).await
            }));
        }
        self
    }

    /// They hold nothing that must be saved, and end with the program.
    pub(super) fn spawn(self) -> io::Result<()> {
        let runtime = runtime()?;
        self.tasks.into_iter().for_each(|task| drop(runtime.spawn(task)));
        std::thread::Builder::new()
            .name("heads".to_owned())
            .spawn(move || runtime.block_on(pending::<()>()))
            .map(drop)
    }
}
