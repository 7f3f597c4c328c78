//! The whole daemon on the virtual-time rig: its file, heads, node, store, links and outputs.

mod broker;
mod host;
mod output;
mod port;

use std::fs;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Duration;

use meterhop_daemon::{Control, Daemon, DaemonAnswer, DaemonRequest, config};
use meterhop_node::Node;
use meterhop_outputs::{HttpResponse, HttpRoute};
use meterhop_sim::Peripheral;
use meterhop_test_support::Rig;
use meterhop_test_support::rig::{Carrier, Launch, Program, RigTime};
use serde_json::Value;

pub use broker::VirtualBroker;
use host::VirtualHost;
pub use output::AnyServer;
pub use port::ADAPTER_LATENCY;

pub type DaemonRig = Rig<WholeDaemon>;

pub struct WholeDaemon {
    pub host: VirtualHost,
    daemon: Option<Daemon>,
    folder: PathBuf,
    /// Whether the daemon has been called since it last propagated.
    was_called: bool,
}

/// The file is in the state folder, and so are the files that it names.
fn write_config(folder: &Path, text: &str) -> PathBuf {
    let file = folder.join("meterhop.toml");
    fs::write(&file, format!("state_dir = '.'\n{text}")).unwrap();
    file
}

impl WholeDaemon {
    fn call<T>(
        &mut self,
        time: RigTime,
        call: impl FnOnce(&mut Daemon, &mut VirtualHost) -> T,
    ) -> T {
        self.host.set_time(time);
        self.was_called = true;
        call(self.daemon.as_mut().unwrap(), &mut self.host)
    }
}

impl Program for WholeDaemon {
    fn start(&mut self, launch: Launch<'_>, time: RigTime) {
        self.folder = launch.folder.to_owned();
        self.host.set_time(time);
        let config = config::load(&write_config(launch.folder, launch.config)).unwrap();
        let store = launch.open_store(config.node.max_store_size);
        self.daemon = Some(Daemon::start(config, store, launch.seed, &mut self.host).unwrap());
    }

    fn stop(&mut self, time: RigTime) {
        self.host.set_time(time);
        self.daemon.take().unwrap().stop(&mut self.host);
    }

    fn kill(&mut self) {
        self.daemon = None;
        self.host.lose_process();
    }

    fn node(&mut self) -> Option<&mut Node> {
        self.daemon.as_mut().map(Daemon::node)
    }

    fn node_deadline(&self) -> Option<Duration> {
        Some(self.daemon.as_ref()?.deadline().max(self.host.node_stalls_until))
    }

    fn handle_timeout(&mut self, time: RigTime) {
        self.call(time, |daemon, host| daemon.handle_timeout(host));
    }

    fn handle_links(&mut self, time: RigTime) {
        self.call(time, |daemon, host| daemon.handle_links(host));
    }

    fn local_deadline(&self) -> Option<Duration> {
        self.host.deadline()
    }

    /// The node takes one message at a time, as its links must be served after each.
    fn run_local(&mut self, time: RigTime) {
        self.host.set_time(time);
        let is_awake = time.now >= self.host.node_stalls_until;
        match self.host.messages.pop_front_if(|_| is_awake) {
            Some(message) => self.call(time, |daemon, host| daemon.handle_source(message, host)),
            None => self.host.run_heads(),
        }
    }

    fn follow_up(&mut self, time: RigTime) {
        self.host.set_time(time);
        if std::mem::take(&mut self.was_called) {
            self.daemon.as_mut().unwrap().propagate(&mut self.host);
        }
        self.host.carry_out_actions();
        self.host.run_outputs(time);
        if let Some(daemon) = &mut self.daemon {
            let output_state = pin!(daemon.board().next_output_state());
            if output_state.poll(&mut Context::from_waker(Waker::noop())).is_ready() {
                daemon.handle_output_states(&self.host);
                daemon.propagate(&mut self.host);
            }
        }
    }
}

/// Nothing runs yet, and no port has a meter.
pub fn prepare(carriers: &[&'static Carrier], config: &str) -> DaemonRig {
    let program = WholeDaemon {
        host: VirtualHost::new(),
        daemon: None,
        folder: PathBuf::new(),
        was_called: false,
    };
    Rig::prepare_for(program, carriers.to_vec(), config)
}

/// What the daemon's owner can do.
pub trait Operate {
    /// Puts the head of this port on a meter or a stick, in place of any other.
    fn attach(&mut self, port: &str, peripheral: impl Peripheral + 'static);
    fn detach(&mut self, port: &str);
    fn broker(&self) -> VirtualBroker;
    /// As `meterhop ctl`.
    fn ctl(&mut self, device: Option<&str>, request: &str) -> DaemonAnswer;
    /// Saves the file, and runs `meterhop ctl reload`.
    fn reload_with(&mut self, config: &str) -> DaemonAnswer;
    /// As `meterhop status --json`.
    fn status_json(&mut self) -> Value;
    /// The codes of its problems.
    fn problems(&mut self) -> Vec<String>;
    fn http_get(&mut self, target: &str) -> HttpResponse;
}

fn ask(rig: &mut DaemonRig, request: &DaemonRequest) -> DaemonAnswer {
    rig.with_program(|program, time| {
        program.call(time, |daemon, host| daemon.handle_request(request, host)).unwrap()
    })
}

impl Operate for DaemonRig {
    fn attach(&mut self, port: &str, peripheral: impl Peripheral + 'static) {
        let adapter = self.program.host.adapters.entry(port.to_owned()).or_default();
        adapter.attach(Some(Box::new(peripheral)), self.now);
    }

    fn detach(&mut self, port: &str) {
        self.program.host.adapters[port].attach(None, self.now);
    }

    fn broker(&self) -> VirtualBroker {
        self.program.host.broker.clone()
    }

    fn ctl(&mut self, device: Option<&str>, request: &str) -> DaemonAnswer {
        let words = request.split(' ').map(str::to_owned).collect();
        ask(self, &DaemonRequest::Control(Control { device: device.map(str::to_owned), words }))
    }

    fn reload_with(&mut self, config: &str) -> DaemonAnswer {
        self.edit(config);
        write_config(self.folder(), self.config_text());
        self.ctl(None, "reload")
    }

    fn status_json(&mut self) -> Value {
        ask(self, &DaemonRequest::Status { as_json: true, device: None }).unwrap()
    }

    fn problems(&mut self) -> Vec<String> {
        let status = self.status_json();
        let troubles = status["troubles"].as_array().unwrap();
        troubles.iter().map(|trouble| trouble["code"].as_str().unwrap().to_owned()).collect()
    }

    fn http_get(&mut self, target: &str) -> HttpResponse {
        assert!(self.program.host.http_address.is_some(), "no HTTP server runs");
        let report = self
            .with_program(|program, time| program.call(time, |daemon, host| daemon.report(host)));
        match HttpRoute::parse(target) {
            Ok(route) => route.respond(report, self.folder()),
            Err(not_found) => not_found,
        }
    }
}
