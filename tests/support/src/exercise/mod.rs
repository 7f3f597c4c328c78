//! Each function feeds arbitrary bytes to one parser and checks what must hold for any input.
//! The seeded property tests and the fuzz targets both call them. Where a checksum would keep
//! random bytes out, they are also wrapped in a valid one.

mod bench;
mod meters;

use std::time::Duration;

use meterhop_config::{Document, FetchSecret, decode_text};
use meterhop_engine::{Direction, Input, PROFILES};
use meterhop_forwarder::{Concentrator, ConcentratorConfig, Datagram, Gateway, Kind};
use meterhop_lorawan::{
    Activation, Config, Counters, DEFAULT_FREQUENCIES, DataRate, Downlink, Key, Mac, State, Uplink,
};
use meterhop_reader::Settings;
use meterhop_wmbus::{Event, LinkMode, Model, Receiver};

use crate::rig::Forwarder;
use crate::{ABP_ADDRESS, KEY, RunningProfile, play_dialogue, sealed_downlink, seconds};

pub use bench::{profile, trace};
pub use meters::{amis, capture, dlms, explain, explained, iec, sml, tic};

pub fn receiver(bytes: &[u8]) {
    for (_, model) in Model::CHOICES {
        for event in play_dialogue(Receiver::new(model, Some(LinkMode::CT)), bytes) {
            if let Event::Telegram(telegram) = event {
                assert_eq!(usize::from(telegram.bytes()[0]) + 1, telegram.bytes().len());
                telegram.is_encrypted();
            }
        }
    }
}

pub fn datagram(bytes: &[u8]) {
    let config = ConcentratorConfig {
        forwarder: Forwarder::ADDRESS.ip(),
        gateway_eui: None,
        frequencies: DEFAULT_FREQUENCIES.to_vec(),
        data_rate: DataRate::SF7,
        power_dbm: 14,
        is_proxy: true,
    };
    let mut gateway = Gateway::new([1; 8], 1);
    let mut concentrator = Concentrator::new(config, 1);
    let now = seconds(1);
    concentrator.handle_forwarder(
        now,
        Forwarder::ADDRESS,
        &Datagram::from_server(Kind::PullData, 0, &[]).encode(),
    );
    concentrator.transmit(now, DataRate::SF7, vec![0; 13]);
    let token = fastrand::Rng::with_seed(1).u16(..);
    let wrapped = [Kind::PullResp, Kind::TxAck]
        .map(|kind| Datagram::from_server(kind, token, bytes).encode());
    for datagram in [bytes, &wrapped[0], &wrapped[1]] {
        gateway.handle_datagram(now, datagram);
        concentrator.handle_server(now, datagram);
        concentrator.handle_forwarder(now, Forwarder::ADDRESS, datagram);
    }
    assert_eq!(
        gateway.is_reachable(),
        None,
        "nothing was asked, so nothing can have been answered"
    );
}

pub fn abp_mac() -> Mac {
    let activation = Activation::Abp {
        dev_addr: ABP_ADDRESS,
        nwk_s_key: Key::new(KEY),
        app_s_key: Key::new(KEY),
    };
    let mut config = Config::new(activation);
    config.class_c = true;
    Mac::new(config, State::default(), Counters::default(), 1)
}

pub fn mac(bytes: &[u8]) {
    let mut mac = abp_mac();
    let channel =
        mac.send(Duration::ZERO, Uplink { asks_time: true, ..Uplink::default() }).unwrap().channel;
    let in_rx1 =
        |bytes: &[u8]| Downlink { bytes: bytes.to_vec(), channel, timestamp: Some(1_000_000) };
    let before = mac.state().clone();
    assert_eq!(mac.handle_downlink(Duration::ZERO, &in_rx1(bytes)), None);
    assert_eq!(*mac.state(), before);

    let Some(genuine) = sealed_downlink(true, 0, 0, &[], Some((0, &bytes[..bytes.len().min(242)])))
    else {
        return;
    };
    assert!(mac.handle_downlink(Duration::ZERO, &in_rx1(&genuine)).is_some());
    for payload in [None, Some((1, &[0; 51][..]))] {
        let frame = mac
            .send(seconds(1), Uplink { payload, ..Uplink::default() })
            .expect("no command may silence the device");
        assert!(frame.bytes.len() <= frame.channel.data_rate.max_payload() + 13);
    }
    assert!(
        serde_json::from_str::<State>(&serde_json::to_string(mac.state()).unwrap())
            .unwrap()
            .is_stored_like(mac.state())
    );
}

pub fn remote_access(bytes: &[u8]) {
    for name in ["ioke868", "range-extender"] {
        let mut device = RunningProfile::start(name, "");
        let before = device.profile.snapshot();
        device.actions.clear();
        device.tell(Input::Downlink { port: 32, payload: bytes });
        let answer = device
            .sent()
            .into_iter()
            .map(|(_, message)| message)
            .find(|message| message.port == 32);
        let has_changed =
            answer.is_some_and(|answer| answer.body[0] >= 0x08 && answer.body.last() == Some(&0));
        assert!(has_changed || device.profile.snapshot() == before && device.actions.is_empty());
        device.tell(Input::Downlink { port: 96, payload: bytes });
        device.pass(seconds(120), None);
    }
    let mut holley = RunningProfile::start("holley-dtz541", "dialect = 'manual'");
    holley.tell(Input::Downlink { port: 1, payload: bytes });
    holley.pass(seconds(3600), None);
}

pub fn payload(bytes: &[u8]) {
    for kind in PROFILES {
        for (direction, port) in [3, 4, 5, 11, 32]
            .map(|port| (Direction::Up, port))
            .into_iter()
            .chain([(Direction::Down, 15)])
        {
            assert!(
                (kind.describe)(direction, port, bytes)
                    .map_or(true, |json| json["type"].is_string())
            );
        }
    }
}

pub fn configuration(bytes: &[u8]) {
    let text = decode_text(bytes);
    if let Ok(document) = Document::parse("fuzz", &text) {
        let udp = &meterhop_forwarder::UDP;
        let concentrator = &meterhop_forwarder::CONCENTRATOR;
        let kinds = [udp, &meterhop_station::KIND, &meterhop_chirpstack::KIND, concentrator];
        let fetch: FetchSecret<'_> = &|_| Ok(String::new());
        let read =
            meterhop_node::Config::read_with(&document.root(), fetch, &kinds, |section, _| {
                Settings::read(section, fetch).map(drop)
            });
        if let Ok(config) = read {
            config.warnings();
        }
    }
    let words: Vec<&str> = text.split_whitespace().collect();
    for frame in PROFILES.iter().flat_map(|kind| (kind.encode)(&words, 0)).flatten() {
        assert!(frame.payload.len() <= 36);
    }
}
