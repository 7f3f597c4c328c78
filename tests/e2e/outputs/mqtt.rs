use std::fs;
use std::net::TcpStream;
use std::process::Command;

use meterhop_obis::Protocol;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::broker::Broker;
use super::wire::Wire;
use crate::harness::{BINARY, Process, Ran, Site, free_port, plug_in, wait_for};

#[test]
#[ignore = "needs mosquitto and openssl"]
fn mqtt_has_tls_credentials_discovery_a_throttle_a_last_will_and_reconnects() {
    let meter = plug_in(Protocol::Sml);
    let [open, secure] = [free_port(), free_port()];
    let mut site = Site::prepare(&format!(
        "NETWORK\n[mqtt]\nbroker = 'mqtts://localhost:{secure}'\nca_file = 'ca.pem'\nusername = 'u'\npassword_file = 'password'\nthrottle = '2s'\n\
         [[device]]\nOTAA\nname = 'a/b'\nsource = '{}'",
        meter.source()
    ));
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let set_up = format!(
        "{request} -subj /CN=ca -keyout ca.key -out ca.pem
         {request} -subj /CN=broker -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE
         echo 'p w' > password; mosquitto_passwd -c -b users u 'p w'
         printf 'user root\\nper_listener_settings true\\nlistener {open} 127.0.0.1\\nallow_anonymous true\\n' > broker.conf
         printf 'listener {secure} 127.0.0.1\\ncertfile cert.pem\\nkeyfile key.pem\\npassword_file users\\n' >> broker.conf"
    );
    let folder = site.path("");
    Ran::of(Command::new("sh").args(["-ec", &set_up]).current_dir(&folder), b"").ok();
    let start_broker = || {
        let broker = Process::spawn(
            Command::new("mosquitto").args(["-c", "broker.conf"]).current_dir(&folder),
            &folder.join("broker.log"),
        );
        wait_for(|| TcpStream::connect(("127.0.0.1", open)).ok());
        broker
    };
    let receive = |topic: &str, count: u8, format: &str| {
        let flags = [
            "-h",
            "127.0.0.1",
            "-p",
            &open.to_string(),
            "-W",
            "60",
            "-C",
            &count.to_string(),
            "-F",
            format,
            "-t",
            topic,
        ];
        Ran::of(Command::new("mosquitto_sub").args(flags), b"").ok().out
    };
    site.run();
    site.wait_for_log("MQTT: ");
    for _ in 0..2 {
        let _broker = start_broker();
        let sensor: Value =
            receive("homeassistant/sensor/+/2_8_0/config", 1, "%p").parse().unwrap();
        let fields = ["name", "state_topic", "unit_of_measurement", "device_class", "state_class"]
            .map(|key| &sensor[key]);
        assert_eq!(
            json!(fields),
            json!(["Energy export", "meterhop/a_2fb/2.8.0", "Wh", "energy", "total_increasing"])
        );
        assert_eq!(
            receive("meterhop/a_2fb/2.8.0", 1, "%p") + &receive("meterhop/status", 1, "%p"),
            "987654.3\nonline\n"
        );
    }
    let _broker = start_broker();
    let times: Vec<f64> = receive("meterhop/a_2fb/16.7.0", 3, "%U")
        .lines()
        .map(|time| time.parse().unwrap())
        .collect();
    assert!(times[2] - times[0] > 3.0, "the meter sends twice a second: {times:?}");
    site.daemon = None;
    wait_for(|| (receive("meterhop/status", 1, "%p") == "offline\n").then_some(()));

    Ran::of(
        Command::new("sh")
            .args(["-ec", &format!("{request} -subj /CN=ca -keyout other.key -out ca.pem")])
            .current_dir(&folder),
        b"",
    )
    .ok();
    fs::remove_file(site.path("log")).unwrap();
    site.run();
    site.wait_for_log("is from an authority that is not trusted here");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_polled_meter_is_published_again_when_home_assistant_or_the_broker_restarts() {
    let meter = plug_in(Protocol::IecC);
    let mut broker = Broker::start();
    let device =
        format!("[[device]]\nname = 'house'\nsource = '{}'\nprotocol = 'iec-c'", meter.source());
    let mut site = Site::start(&format!("{}{device}", broker.section()));
    let topics = ["homeassistant/sensor/meterhop_house/2_8_0/config", "meterhop/house/2.8.0"];
    broker.wait_for(topics[1], "987654.3");
    let before = topics.map(|topic| broker.heard(topic).len());
    broker.publish("homeassistant/status", "online");
    wait_for(|| {
        (0..2).all(|index| broker.heard(topics[index]).len() > before[index]).then_some(())
    });

    broker.restart();
    broker.wait_for(topics[1], "987654.3");
    assert_eq!(broker.json(topics[0])["name"], "Energy export");
    drop(broker);
    let status = site.wait_for_status(|status| status["healthy"] == false);
    assert_eq!(status["troubles"][0]["code"], "mqtt-down", "it is this device's only way out");
}

#[test]
#[ignore = "needs mosquitto"]
fn two_daemons_with_the_default_name_share_a_broker() {
    let meter = [plug_in(Protocol::Sml), plug_in(Protocol::IecD)];
    let broker = Broker::start();
    let config = |index: usize| {
        format!("{}[[device]]\nsource = '{}'", broker.section(), meter[index].source())
    };
    let [mut first, mut second] = [0, 1].map(|index| {
        let site = Site::start(&config(index));
        wait_for(|| (broker.retained().matches("/2_8_0/config").count() > index).then_some(()));
        site
    });
    let retained = broker.retained();
    let sensors: Vec<Value> =
        retained.lines().filter(|t| t.ends_with("/2_8_0/config")).map(|t| broker.json(t)).collect();
    let of = |serial: &str| {
        sensors.iter().find(|sensor| sensor["device"]["serial_number"] == serial).unwrap()
    };
    let will = |serial| of(serial)["availability"][0]["topic"].as_str().unwrap();
    assert_ne!(sensors[0]["state_topic"], sensors[1]["state_topic"]);
    assert_eq!(will("1SIM0012345678"), "meterhop/status");
    second.terminate();
    broker.wait_for(will("12345678"), "offline");
    assert_eq!(broker.wait_for("meterhop/status", "online"), ["online"]);
    assert!(!broker.log().contains("already connected"));
    assert_eq!(first.log().matches("connected to the MQTT broker").count(), 1);
    first.terminate();
    broker.wait_for("meterhop/status", "offline");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_device_that_is_renamed_or_removed_leaves_no_ghost() {
    let meters = [Protocol::Sml; 2].map(plug_in);
    let broker = Broker::start();
    let config = |names: &[&str]| {
        let device = |(name, meter): (&&str, &meterhop_sim::Running)| {
            format!("[[device]]\nname = '{name}'\nsource = '{}'\n", meter.source())
        };
        broker.section() + &names.iter().zip(&meters).map(device).collect::<String>()
    };
    let mut site = Site::start(&config(&["a_b", "a.b"]));
    for node in ["meterhop_a_b", "meterhop_a_b_2"] {
        broker.json(&format!("homeassistant/sensor/{node}/export_today/config"));
    }
    site.configure(&config(&["a_b"]));
    site.daemon.as_ref().unwrap().signal(Signal::SIGHUP);
    broker.wait_for("meterhop/a.b/problems", "");
    site.terminate();
    site.configure(&config(&["house"]));
    site.run();
    broker.wait_for("meterhop/house/2.8.0", "987654.3");
    let retained = broker.retained();
    assert!(retained.contains("_house/2_8_0/config"), "{retained}");
    assert!(!retained.contains("a_b") && !retained.contains("a.b"), "{retained}");
}

#[test]
#[ignore = "needs mosquitto"]
fn the_guard_the_factor_and_today_outlast_a_restart() {
    let mut wire = Wire::new();
    let broker = Broker::start();
    let mut site = Site::prepare(&format!(
        "{}{}transformer_factor = '200/5'",
        broker.section(),
        wire.device()
    ));
    // A zone in which it is noon, so that no midnight falls into the test.
    let hour = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64 / 3600 % 24;
    let start = |site: &mut Site| {
        let mut command = Command::new(BINARY);
        command.env("TZ", format!("NOON{}", hour - 12));
        site.run_with(command);
    };
    start(&mut site);
    wire.count(&mut site, "A1", &["971666.000", "5000.000", "5000.001", "5000.002"]);
    // The second value contradicts the first, so the sums begin with the third.
    broker.wait_for("meterhop/house/import_today", "40");
    assert!(site.command("status").out.contains(" NOON"), "the clock is local");
    site.terminate();
    wire.hang_up();
    start(&mut site);
    wire.count(&mut site, "A1", &["0.000", "0.000", "0.000"]);
    assert!(site.command("status").out.contains("house: 1-0:1.8.0 fell or rose too fast"));
    wire.count(&mut site, "A1", &["5000.003"]);
    let energy = broker.wait_for("meterhop/house/1.8.0", "200000120");
    assert!(energy.iter().all(|wh| wh.len() == 9 && wh.starts_with("200000")), "{energy:?}");
    broker.wait_for("meterhop/house/import_month", "80");
    broker.wait_for("meterhop/house/16.7.0", "12000");
    assert!(site.command("status").out.starts_with("All is well"));
}
