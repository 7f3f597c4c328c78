//! A real broker, and behind it a stand-in for ChirpStack that reads and writes every message with
//! ChirpStack's own schema.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use meterhop_sim::{NetworkServer, Uplink};
use meterhop_test_support::OTAA_KEYS;
use serde_json::Value;

use super::{GATEWAY_EUI, Installation, certificates};
use crate::harness::{Process, Ran, decode, free_port, python, wait_for};

/// `chirpstack.py` between the broker and our network server.
struct ChirpStack {
    script: Process,
    lines: Receiver<String>,
}

#[derive(Default)]
struct BackEnd {
    server: NetworkServer,
    uplinks: Vec<Uplink>,
    /// The kinds of message that the schema has taken.
    parsed: BTreeSet<String>,
    state: Value,
}

impl ChirpStack {
    fn start(port: u16) -> ChirpStack {
        let mut command = python("links/chirpstack.py");
        command.arg(port.to_string());
        let mut script = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(script.stdout.take().unwrap());
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        ChirpStack { script: Process(script), lines }
    }

    #[track_caller]
    fn serve_until(&mut self, back_end: &mut BackEnd, is_done: impl Fn(&BackEnd) -> bool) {
        let unix_ms = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64;
        wait_for(|| {
            assert!(
                self.script.0.try_wait().unwrap().is_none(),
                "the schema has refused a message"
            );
            for line in self.lines.try_iter() {
                let message: Value = serde_json::from_str(&line).unwrap();
                back_end.parsed.insert(message["kind"].as_str().unwrap().to_owned());
                match message["kind"].as_str() {
                    Some("event/up") => back_end.server.handle_packet(unix_ms(), &message),
                    Some("state/conn") => back_end.state = message["state"].clone(),
                    _ => {}
                }
            }
            for datagram in back_end.server.take_datagrams() {
                let input = self.script.0.stdin.as_mut().unwrap();
                input.write_all(&[&datagram[4..], b"\n"].concat()).unwrap();
            }
            back_end.uplinks.extend(back_end.server.take_uplinks());
            is_done(back_end).then_some(())
        });
    }
}

fn energy(reading: &Value) -> String {
    reading["values"][0]["value"].to_string()
}

impl BackEnd {
    fn energies(&self) -> BTreeSet<String> {
        let readings = self.uplinks.iter().filter(|uplink| uplink.port == Some(5));
        readings.map(|uplink| energy(&decode("ioke868", uplink))).collect()
    }
}

/// Has the daemon read a value that it has not seen yet. Returns all in its history.
fn read_anew(installation: &Installation) -> BTreeSet<String> {
    let history = || -> BTreeSet<String> {
        installation
            .site
            .command("export --json --obis 1.8.0")
            .ok()
            .lines()
            .iter()
            .map(energy)
            .collect()
    };
    let before = history();
    wait_for(|| {
        installation.site.command("ctl fire single-read").ok();
        Some(history()).filter(|now| *now != before)
    })
}

#[test]
#[ignore = "needs mosquitto, openssl and the Python packages chirpstack-api and paho-mqtt"]
fn chirpstacks_schema_takes_every_message_and_restarts_lose_nothing() {
    let mut installation = Installation::new();
    let [open, secure] = [free_port(), free_port()];
    certificates::issue(&installation.site.path(""));
    let settings = format!(
        "user root\nper_listener_settings true\nlistener {open} 127.0.0.1\nallow_anonymous true\n\
         listener {secure} 127.0.0.1\ncafile ca.pem\ncertfile server.pem\nkeyfile server.key\n\
         require_certificate true\nuse_identity_as_username true\nacl_file acl\n"
    );
    fs::write(installation.site.path("broker.conf"), settings).unwrap();
    fs::write(installation.site.path("acl"), "pattern readwrite eu868/gateway/%u/#\n").unwrap();
    let mut mosquitto = Command::new("mosquitto");
    let broker = installation.serve(mosquitto.args(["-c", "broker.conf"]), secure);
    let mut back_end = BackEnd::default();
    back_end.server.register(OTAA_KEYS);

    installation
        .run(&format!("server = 'mqtts://localhost:{secure}'\n{}", certificates::CLIENT_KEYS));
    installation.wait_for_trouble("no ChirpStack subscribes");
    let mut chirpstack = ChirpStack::start(open);
    chirpstack.serve_until(&mut back_end, |back_end| {
        !back_end.energies().is_empty() && back_end.parsed.len() == 4
    });
    assert_eq!(back_end.state, "ONLINE");

    drop(chirpstack);
    read_anew(&installation);
    drop(broker);
    let taken = read_anew(&installation);
    let _broker = installation.serve(&mut mosquitto, secure);
    let mut chirpstack = ChirpStack::start(open);
    chirpstack.serve_until(&mut back_end, |back_end| back_end.energies().is_superset(&taken));

    installation.site.daemon = None;
    chirpstack.serve_until(&mut back_end, |back_end| back_end.state == "OFFLINE");
}

#[test]
#[ignore = "needs mosquitto"]
fn mosquittos_refusals_of_a_password_and_of_a_topic_are_named() {
    let mut installation = Installation::new();
    let port = free_port();
    let passwords = installation.site.path("passwords");
    Ran::of(
        Command::new("mosquitto_passwd")
            .args(["-c", "-b"])
            .arg(passwords)
            .args(["gateway", "hush"]),
        b"",
    )
    .ok();
    let settings =
        format!("user root\nlistener {port} 127.0.0.1\npassword_file passwords\nacl_file acl\n");
    fs::write(installation.site.path("broker.conf"), settings).unwrap();
    fs::write(
        installation.site.path("acl"),
        "user gateway\ntopic readwrite eu868/gateway/other/#\n",
    )
    .unwrap();
    let _broker = installation.serve(Command::new("mosquitto").args(["-c", "broker.conf"]), port);
    let server = format!("server = 'mqtt://127.0.0.1:{port}'\nusername = 'gateway'");

    installation.run(&format!("{server}\npassword = 'wrong'"));
    installation.wait_for_trouble("refuses the username or the password");
    installation.run(&format!("{server}\npassword = 'hush'"));
    installation.wait_for_trouble(&format!("forbids us the topic eu868/gateway/{GATEWAY_EUI}/"));
}

#[test]
#[ignore = "needs mosquitto and openssl"]
fn the_mqtt_output_shows_its_client_certificate_to_a_broker_that_demands_one() {
    let mut installation = Installation::new();
    let port = free_port();
    certificates::issue(&installation.site.path(""));
    let settings = format!(
        "user root\nlistener {port} 127.0.0.1\ncafile ca.pem\ncertfile server.pem\n\
         keyfile server.key\nrequire_certificate true\nuse_identity_as_username true\n"
    );
    fs::write(installation.site.path("broker.conf"), settings).unwrap();
    let _broker = installation.serve(Command::new("mosquitto").args(["-c", "broker.conf"]), port);
    let source = installation.meter.source();
    let config = |keys: &str| {
        format!(
            "[mqtt]\nbroker = 'mqtts://localhost:{port}'\n{keys}\n[[device]]\nsource = '{source}'"
        )
    };
    let (without, with) = (config("ca_file = 'ca.pem'"), config(certificates::CLIENT_KEYS));

    installation.site.configure(&without);
    installation.site.run();
    installation.wait_for_trouble("demands a client certificate");
    installation.site.configure(&with);
    installation.site.command("ctl reload").ok();
    installation.site.wait_for_log("connected to the MQTT broker");
    installation.site.wait_for_status(|status| status["healthy"] == true);
    let log = fs::read_to_string(installation.site.path("server.log")).unwrap();
    assert!(log.contains(&format!("u'{GATEWAY_EUI}'")), "{log}");
}
