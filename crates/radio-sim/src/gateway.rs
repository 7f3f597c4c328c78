//! A gateway within earshot, which speaks the Semtech UDP protocol to its server.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use meterhop_forwarder::{Datagram, Kind};
use serde_json::Value;

use crate::{Burst, Waveform};

/// Turns uplinks into datagrams, and datagrams into downlinks.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Gateway {
    token: u16,
    /// A frame that is to go at once waits for the one before.
    free_at: Duration,
}

const TURNAROUND: Duration = Duration::from_millis(300);
const EUI: [u8; 8] = [0xAA, 0x55, 0x5A, 0, 0, 0, 0x51, 0x11];

fn counter(time: Duration) -> u32 {
    time.as_micros() as u32
}

impl Gateway {
    fn datagram(&mut self, kind: Kind, json: &[u8]) -> Vec<u8> {
        self.token = self.token.wrapping_add(1);
        Datagram { kind, token: self.token, eui: EUI, json }.encode()
    }

    /// The PULL_DATA that tells a server where to send downlinks.
    pub fn pull(&mut self) -> Vec<u8> {
        self.datagram(Kind::PullData, &[])
    }

    /// The PUSH_DATA for a frame that has ended, if it is a LoRaWAN uplink.
    pub fn hear(&mut self, burst: &Burst) -> Option<Vec<u8>> {
        self.hear_at(burst, -7.0)
    }

    /// As [`Gateway::hear`], with this signal-to-noise ratio.
    #[doc(hidden)]
    pub fn hear_at(&mut self, burst: &Burst, snr_db: f32) -> Option<Vec<u8>> {
        let Waveform { frequency, spreading_factor, bandwidth_khz, .. } = burst.waveform;
        let khz = (frequency + 500) / 1000;
        let uplink = Waveform::uplink(khz * 1000, spreading_factor, bandwidth_khz);
        (burst.has_crc && uplink.matches(&burst.waveform)).then(|| {
            let json = format!(
                r#"{{"rxpk":[{{"tmst":{},"freq":{}.{:03},"datr":"SF{spreading_factor}BW{bandwidth_khz}","chan":0,"rfch":0,"stat":1,"modu":"LORA","codr":"4/5","rssi":-110,"lsnr":{snr_db},"size":{},"data":"{}"}}]}}"#,
                counter(burst.ends_at()),
                khz / 1000,
                khz % 1000,
                burst.bytes.len(),
                BASE64_STANDARD.encode(&burst.bytes),
            );
            self.datagram(Kind::PushData, json.as_bytes())
        })
    }

    /// The downlink that a PULL_RESP asks for, unless its time has passed.
    pub fn transmit(&mut self, now: Duration, datagram: &[u8]) -> Option<Burst> {
        let datagram = Datagram::parse(datagram).filter(|parsed| parsed.kind == Kind::PullResp)?;
        let txpk = &serde_json::from_slice::<Value>(datagram.json).ok()?["txpk"];
        let (factor, bandwidth) = txpk["datr"].as_str()?.strip_prefix("SF")?.split_once("BW")?;
        let frequency = (txpk["freq"].as_f64()? * 1e6).round() as u32;
        let waveform = Waveform {
            is_inverted: txpk["ipol"] == true,
            ..Waveform::downlink(frequency, factor.parse().ok()?, bandwidth.parse().ok()?)
        };
        let begins_at = match txpk["tmst"].as_u64().filter(|_| txpk["imme"] != true) {
            Some(time) => {
                let micros = (time as u32).wrapping_sub(counter(now)) as i32;
                now + Duration::from_micros(micros.try_into().ok()?)
            }
            None => now.max(self.free_at),
        };
        let bytes = BASE64_STANDARD.decode(txpk["data"].as_str()?).ok()?;
        let burst = (bytes.len() <= 255).then(|| Burst::downlink(begins_at, waveform, bytes))?;
        self.free_at = self.free_at.max(burst.ends_at() + TURNAROUND);
        Some(burst)
    }
}
