//! The daemon's decisions: what runs, and in which order things start, reload and stop.

mod heads;
mod host;
mod outputs;
mod reload;
mod request;
mod telegram_line;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use meterhop_node::{Input, Moment, Node};
use meterhop_outputs::{Board, Report};
use meterhop_store::Store;
use meterhop_tcp::TcpLink;

use crate::config::{DaemonConfig, HeadConfig, Paths};
use crate::head::SourceMessage;
use heads::Heads;
pub use host::{DaemonHost, ServiceState};
use outputs::Outputs;
pub use request::{Control, DaemonAnswer, DaemonRequest};

/// The node with its heads and its outputs. It has no thread, socket or clock; a [`DaemonHost`] has
/// them.
///
/// After every call that takes the host, first let the links' drivers send what [`Daemon::node`]
/// has for them, as frames are timed. Then call [`Daemon::propagate`], and wait for the next input
/// or for [`Daemon::deadline`].
pub struct Daemon {
    node: Node,
    heads: Heads,
    outputs: Outputs,
    board: Board,
    trusts_system_clock: bool,
    started_at: Duration,
    file: Option<PathBuf>,
    /// The paths at the start. No reload changes them.
    paths: Paths,
}

/// With `clock = "system"`, the system's clock counts as synchronised.
fn moment_of(host: &impl DaemonHost, trusts_system_clock: bool) -> Moment {
    let moment = host.moment();
    Moment { is_synchronised: moment.is_synchronised || trusts_system_clock, ..moment }
}

impl Daemon {
    /// `seed` is for jitter and ids; no key depends on it.
    pub fn start(
        config: DaemonConfig,
        store: Store,
        seed: u64,
        host: &mut impl DaemonHost,
    ) -> Result<Daemon> {
        let mut random = fastrand::Rng::with_seed(seed);
        let moment = moment_of(host, config.trusts_system_clock);
        let mut node = Node::new(config.node, store, moment, random.u64(..))?;
        host.open_links(&mut node).map_err(|trouble| anyhow!("{trouble}"))?;
        let mut daemon = Daemon {
            node,
            heads: Heads::default(),
            outputs: Outputs::new(random),
            board: Board::with_clock(&config.paths.state_dir, host.clock()),
            trusts_system_clock: config.trusts_system_clock,
            started_at: moment.monotonic,
            file: config.file,
            paths: config.paths,
        };
        daemon.outputs.import_files(&daemon.paths.state_dir, &mut daemon.node, moment);
        daemon.heads.arrange(config.heads, &daemon.node, &daemon.board);
        daemon.propagate(host);
        daemon.outputs.arrange(config.outputs, &daemon.node, &daemon.board, host);
        Ok(daemon)
    }

    /// For the links' drivers. Follow what they hand to it with [`Daemon::handle_links`].
    pub fn node(&mut self) -> &mut Node {
        &mut self.node
    }

    /// For the host's own problems.
    pub fn board(&self) -> &Board {
        &self.board
    }

    /// On the clock of [`Moment::monotonic`].
    pub fn deadline(&self) -> Duration {
        self.node.deadline()
    }

    pub fn handle_timeout(&mut self, host: &impl DaemonHost) {
        self.node.take(self.moment(host), Input::Timer);
    }

    pub fn handle_links(&mut self, host: &impl DaemonHost) {
        self.node.take(self.moment(host), Input::Link);
    }

    pub fn handle_source(&mut self, message: SourceMessage, host: &impl DaemonHost) {
        let moment = self.moment(host);
        self.heads.deliver(message, &mut self.node, moment);
    }

    /// Call it after [`Board::next_output_state`].
    pub fn handle_output_states(&mut self, host: &impl DaemonHost) {
        let moment = self.moment(host);
        self.outputs.store_states(&self.board, &mut self.node, moment);
    }

    /// An error ends the daemon. A request that is refused is only a bad [`DaemonAnswer`].
    pub fn handle_request(
        &mut self,
        request: &DaemonRequest,
        host: &mut impl DaemonHost,
    ) -> Result<DaemonAnswer> {
        match request {
            DaemonRequest::Status { as_json, device } => {
                Ok(self.status(*as_json, device.as_deref(), host))
            }
            DaemonRequest::Control(control) if control.words == ["reload"] => self.reload(host),
            DaemonRequest::Control(Control { device, words }) => {
                let words: Vec<&str> = words.iter().map(String::as_str).collect();
                Ok(self.node.control(self.moment(host), device.as_deref(), &words))
            }
        }
    }

    /// Everything that `status` and the HTTP server show.
    pub fn report(&self, host: &impl DaemonHost) -> Report {
        let moment = self.moment(host);
        let uptime = moment.monotonic.saturating_sub(self.started_at);
        self.board.report(&self.node, moment, uptime, host.last_error())
    }

    /// Passes the node's state on to the board and its requests to the heads.
    pub fn propagate(&mut self, host: &mut impl DaemonHost) {
        let moment = self.moment(host);
        self.outputs.remove_imported_files(&self.node);
        self.board.follow(&self.node, moment);
        self.watch_certificates(moment);
        self.board.set_trouble("link-driver", host.link_trouble());
        self.heads.instruct(&mut self.node, host);
    }

    /// Stops the heads, and stores their last messages and their state. The outputs end with the
    /// host.
    pub fn stop(mut self, host: &mut impl DaemonHost) {
        host.announce(ServiceState::Stopping);
        self.keep_only_heads(&[], host);
        let moment = self.moment(host);
        self.outputs.store_states(&self.board, &mut self.node, moment);
        self.node.stop(moment);
    }

    fn moment(&self, host: &impl DaemonHost) -> Moment {
        moment_of(host, self.trusts_system_clock)
    }

    fn keep_only_heads(&mut self, staying: &[HeadConfig], host: &mut impl DaemonHost) {
        let trusts_system_clock = self.trusts_system_clock;
        let moment = |host: &_| moment_of(host, trusts_system_clock);
        self.heads.keep_only(staying, &mut self.node, host, moment);
    }

    fn status(&self, as_json: bool, device: Option<&str>, host: &impl DaemonHost) -> DaemonAnswer {
        let mut report = self.report(host);
        if let Some(device) = device {
            report = report.only(device)?;
        }
        if as_json {
            serde_json::to_value(report).map_err(|error| error.to_string())
        } else {
            Ok(report.to_string().into())
        }
    }

    /// Warns of expiring certificates in `[network]`. Each output watches its own.
    fn watch_certificates(&mut self, moment: Moment) {
        let now = self.node.wall_clock(moment).unix_ms / 1000;
        let expiries = self.node.link_mut::<TcpLink>().and_then(|link| link.expiries());
        let warnings = expiries.map(|all| all.warnings("network", now));
        self.board.set_expiry_warnings("network", warnings.unwrap_or_default());
    }
}
