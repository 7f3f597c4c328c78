//! A LoRaWAN network server, just big enough: joins, acknowledgements, time, and a queue.

mod session;

use std::collections::VecDeque;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use lrwn::{
    AES128Key, DLSettings, DevAddr, EUI64, FCtrl, FType, JoinAcceptPayload, JoinType, NetID,
    Payload, PhyPayload,
};
use meterhop_forwarder::{Datagram, Kind};
use serde_json::{Value, json};

use session::{Session, frame};

const LINK_CHECK: u8 = 0x02;
const DEVICE_TIME: u8 = 0x0D;
const GPS_TO_UNIX_MS: i64 = (315_964_800 - 18) * 1000;

#[derive(Clone, Copy)]
pub enum Keys {
    Otaa { dev_eui: [u8; 8], app_key: [u8; 16] },
    Abp { dev_addr: [u8; 4], nwk_s_key: [u8; 16], app_s_key: [u8; 16] },
}

/// A frame that the server accepted. Joins have no port and say so.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Uplink {
    /// In the order of [`NetworkServer::register`].
    pub device: usize,
    pub is_join: bool,
    pub dev_addr: [u8; 4],
    pub counter: u32,
    pub confirmed: bool,
    pub acknowledges: bool,
    pub commands: Vec<u8>,
    pub port: Option<u8>,
    pub payload: Vec<u8>,
    pub data_rate: String,
}

struct Device {
    keys: Keys,
    session: Option<Session>,
    next_nonce: u32,
    queue: VecDeque<(u8, Vec<u8>)>,
    commands: Vec<u8>,
}

pub struct NetworkServer {
    pub gives_time: bool,
    /// False leaves uplinks unanswered, but for the gateway's acknowledgement.
    pub answers: bool,
    devices: Vec<Device>,
    joins: u32,
    datagrams: Vec<Vec<u8>>,
    uplinks: Vec<Uplink>,
}

fn asks(mut commands: &[u8], wanted: u8) -> bool {
    while let Some((&id, rest)) = commands.split_first().filter(|(id, _)| **id != wanted) {
        let length = match id {
            0x06 => 2,
            0x03 | 0x05 | 0x07 | 0x0A => 1,
            _ => 0,
        };
        commands = rest.get(length..).unwrap_or_default();
    }
    !commands.is_empty()
}

impl Default for NetworkServer {
    fn default() -> NetworkServer {
        NetworkServer {
            gives_time: true,
            answers: true,
            devices: Vec::new(),
            joins: 0,
            datagrams: Vec::new(),
            uplinks: Vec::new(),
        }
    }
}

impl NetworkServer {
    pub fn register(&mut self, keys: Keys) {
        let session = match keys {
            Keys::Otaa { .. } => None,
            Keys::Abp { dev_addr, nwk_s_key, app_s_key } => {
                let keys = [nwk_s_key, app_s_key].map(AES128Key::from_bytes);
                Some(Session {
                    dev_addr: DevAddr::from_be_bytes(dev_addr),
                    keys,
                    next_up: 0,
                    next_down: 0,
                })
            }
        };
        self.devices.push(Device {
            keys,
            session,
            next_nonce: 0,
            queue: VecDeque::new(),
            commands: Vec::new(),
        });
    }

    pub fn forget_session(&mut self, device: usize) {
        self.devices[device].session = None;
    }

    /// For the window after the device's next uplink.
    pub fn enqueue(&mut self, device: usize, port: u8, payload: &[u8]) {
        self.devices[device].queue.push_back((port, payload.to_vec()));
    }

    /// Up to 15 bytes of MAC commands, for the next Class A downlink.
    pub fn enqueue_commands(&mut self, device: usize, commands: &[u8]) {
        self.devices[device].commands.extend(commands);
    }

    pub fn send_class_c(&mut self, device: usize, port: u8, payload: &[u8]) {
        let session = self.devices[device].session.as_mut();
        if let Some(bytes) = session
            .and_then(|s| s.seal(FCtrl::default(), Vec::new(), Some((port, payload.to_vec()))))
        {
            self.send(json!({"imme": true, "freq": 869.525, "datr": "SF12BW125"}), &bytes);
        }
    }

    fn send(&mut self, mut txpk: Value, bytes: &[u8]) {
        (txpk["modu"], txpk["codr"], txpk["ipol"]) = ("LORA".into(), "4/5".into(), true.into());
        (txpk["size"], txpk["data"]) = (bytes.len().into(), BASE64_STANDARD.encode(bytes).into());
        let (json, token) = (
            json!({"txpk": txpk}).to_string(),
            bytes.last_chunk().map_or(0, |mic| u16::from_le_bytes(*mic)),
        );
        self.datagrams.push(Datagram::from_server(Kind::PullResp, token, json.as_bytes()).encode());
    }

    /// What to send to the gateway.
    pub fn take_datagrams(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.datagrams)
    }

    pub fn take_uplinks(&mut self) -> Vec<Uplink> {
        std::mem::take(&mut self.uplinks)
    }

    pub fn handle_datagram(&mut self, unix_ms: i64, bytes: &[u8]) {
        let Some(Datagram { kind: kind @ (Kind::PushData | Kind::PullData), token, json, .. }) =
            Datagram::parse(bytes)
        else {
            return;
        };
        let answer = if kind == Kind::PushData { Kind::PushAck } else { Kind::PullAck };
        self.datagrams.push(Datagram::from_server(answer, token, &[]).encode());
        if !json.starts_with(b"{\"stat\"") {
            let body: Value = serde_json::from_slice(json).unwrap_or_default();
            body["rxpk"]
                .as_array()
                .into_iter()
                .flatten()
                .for_each(|rxpk| self.handle_packet(unix_ms, rxpk));
        }
    }

    /// Takes an `rxpk`, or a `txpk` that another gateway has heard.
    pub fn handle_packet(&mut self, unix_ms: i64, packet: &Value) {
        let bytes = packet["data"]
            .as_str()
            .and_then(|data| BASE64_STANDARD.decode(data).ok())
            .unwrap_or_default();
        let accepted = (0..self.devices.len()).find_map(|device| match bytes.first()? {
            0x00 => self.join(device, &bytes),
            0x40 | 0x80 => self.data(device, &bytes, unix_ms),
            _ => None,
        });
        let Some((uplink, reply)) = accepted else { return };
        if let (Some(reply), Some(tmst)) = (reply, packet["tmst"].as_u64()) {
            let tmst =
                (tmst as u32).wrapping_add(if uplink.is_join { 5_000_000 } else { 1_000_000 });
            self.send(
                json!({"tmst": tmst, "freq": packet["freq"], "datr": packet["datr"]}),
                &reply,
            );
        }
        self.uplinks.push(Uplink {
            data_rate: packet["datr"].as_str().unwrap_or_default().to_owned(),
            ..uplink
        });
    }

    fn join(&mut self, index: usize, bytes: &[u8]) -> Option<(Uplink, Option<Vec<u8>>)> {
        let device = &mut self.devices[index];
        let (Keys::Otaa { dev_eui, app_key }, request) =
            (device.keys, PhyPayload::from_slice(bytes).ok()?)
        else {
            return None;
        };
        let (Payload::JoinRequest(join), key) = (&request.payload, AES128Key::from_bytes(app_key))
        else {
            return None;
        };
        let is_fresh = join.dev_eui == EUI64::from_be_bytes(dev_eui)
            && u32::from(join.dev_nonce) >= device.next_nonce;
        (is_fresh && self.answers && request.validate_join_request_mic(&key).ok()?)
            .then(|| self.joins += 1)?;
        let (dev_addr, net_id) =
            (DevAddr::from_be_bytes((0x0100_0000 + self.joins).to_be_bytes()), NetID::default());
        let derived = [lrwn::keys::get_f_nwk_s_int_key, lrwn::keys::get_app_s_key].map(|derive| {
            derive(false, &key, &net_id, &join.join_eui, self.joins, join.dev_nonce).ok()
        });
        device.session =
            Some(Session { dev_addr, keys: [derived[0]?, derived[1]?], next_up: 0, next_down: 0 });
        device.next_nonce = u32::from(join.dev_nonce) + 1;
        let dl_settings = DLSettings::from_le_bytes([0]);
        let accept = JoinAcceptPayload {
            join_nonce: self.joins,
            home_netid: net_id,
            devaddr: dev_addr,
            dl_settings,
            rx_delay: 1,
            cflist: None,
        };
        let mut accept = frame(FType::JoinAccept, Payload::JoinAccept(accept));
        accept.set_join_accept_mic(JoinType::Join, &join.join_eui, join.dev_nonce, &key).ok()?;
        accept.encrypt_join_accept_payload(&key).ok()?;
        let uplink = Uplink {
            device: index,
            is_join: true,
            dev_addr: dev_addr.to_be_bytes(),
            counter: join.dev_nonce.into(),
            ..Uplink::default()
        };
        Some((uplink, accept.to_vec().ok()))
    }

    fn data(
        &mut self,
        index: usize,
        bytes: &[u8],
        unix_ms: i64,
    ) -> Option<(Uplink, Option<Vec<u8>>)> {
        let Device { session, queue, commands, .. } = &mut self.devices[index];
        let session = session.as_mut()?;
        let (uplink, wants_sign_of_life) = session.open(bytes)?;
        let uplink = Uplink { device: index, ..uplink };
        if !self.answers {
            return Some((uplink, None));
        }
        let mut commands = std::mem::take(commands);
        if asks(&uplink.commands, LINK_CHECK) {
            commands.extend([LINK_CHECK, 20, 1]);
        }
        if self.gives_time && asks(&uplink.commands, DEVICE_TIME) {
            let gps_ms = unix_ms - GPS_TO_UNIX_MS;
            commands.extend(
                [DEVICE_TIME]
                    .into_iter()
                    .chain(((gps_ms / 1000) as u32).to_le_bytes())
                    .chain([(gps_ms % 1000 * 256 / 1000) as u8]),
            );
        }
        let data = queue.pop_front();
        let has_reply =
            uplink.confirmed || wants_sign_of_life || data.is_some() || !commands.is_empty();
        let f_ctrl =
            FCtrl { ack: uplink.confirmed, f_pending: !queue.is_empty(), ..FCtrl::default() };
        let reply = has_reply.then(|| session.seal(f_ctrl, commands, data)).flatten();
        Some((uplink, reply))
    }
}
