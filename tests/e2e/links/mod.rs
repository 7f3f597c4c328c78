//! The daemon over Basics Station and ChirpStack's MQTT, on real sockets.

mod certificates;
mod expiry;
mod mosquitto;
mod simulated;
mod station_tls;

use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use meterhop_obis::MeterProtocol;
use meterhop_sim::{Meter, Running};

use crate::harness::{Process, Site, wait_for};

const GATEWAY_EUI: &str = "0102030405060708";

/// A meter and a site whose daemon is to read it, with these keys in `[network]`.
struct Installation {
    site: Site,
    meter: Running,
}

impl Installation {
    fn new() -> Installation {
        let meter = Meter::speaking(MeterProtocol::Sml, None, Duration::from_millis(500));
        Installation { site: Site::prepare(""), meter: Running::on_pty(meter).unwrap() }
    }

    fn run(&mut self, network: &str) {
        let source = self.meter.source();
        self.site.configure(&format!(
            "[network]\ngateway_eui = '{GATEWAY_EUI}'\n{network}\n[[device]]\nsource = '{source}'\nOTAA"
        ));
        self.site.run();
    }

    /// Starts a program in the site's folder, and waits until it listens.
    fn serve(&self, command: &mut Command, port: u16) -> Process {
        let process =
            Process::spawn(command.current_dir(self.site.path("")), &self.site.path("server.log"));
        wait_for(|| TcpStream::connect(("127.0.0.1", port)).ok());
        process
    }

    /// The cause must be in the log and in the status alike.
    #[track_caller]
    fn wait_for_trouble(&mut self, words: &str) {
        self.site.wait_for_log(words);
        self.site.wait_for_status(|status| {
            status["healthy"] == false && status.to_string().contains(words)
        });
    }
}
