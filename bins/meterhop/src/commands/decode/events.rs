//! The uplink events of ChirpStack (3 and 4) and The Things Stack.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use serde_json::Value;

pub(super) fn parse_base64(text: &str) -> Result<Vec<u8>, String> {
    BASE64_STANDARD_NO_PAD
        .decode(text.trim().trim_end_matches('='))
        .map_err(|error| format!("is not base64: {error}"))
}

#[derive(Clone, Default)]
pub(super) struct Uplink {
    /// Empty for a payload from the command line.
    pub(super) device: String,
    pub(super) session: Option<String>,
    pub(super) counter: Option<u64>,
    pub(super) received_at: Option<String>,
    /// 0 for a frame without application data.
    pub(super) port: u8,
    pub(super) payload: Vec<u8>,
}

impl Uplink {
    /// `None` for another kind of event.
    pub(super) fn from_event(event: &Value) -> Result<Option<Uplink>, String> {
        // The Things Stack's storage API and live data wrap the event.
        let event = ["result", "data"]
            .iter()
            .filter_map(|key| event.get(key))
            .find(|inner| inner.is_object())
            .unwrap_or(event);
        let first = |pointers: &[&str]| {
            pointers
                .iter()
                .find_map(|pointer| event.pointer(pointer).filter(|value| !value.is_null()))
        };
        let text = |pointers: &[&str]| first(pointers).and_then(Value::as_str).map(str::to_owned);
        // Both servers leave out a counter or a port of 0.
        let number = |pointers: &[&str]| {
            // Tools that pass events on may turn 15 into "15" or 15.0.
            let digits = |value: &Value| {
                value.to_string().trim_matches('"').trim_end_matches(".0").parse::<u64>().ok()
            };
            first(pointers).map_or(Some(0), digits)
        };
        let device = text(&[
            "/deviceInfo/devEui",
            "/devEUI",
            "/end_device_ids/dev_eui",
            "/end_device_ids/device_id",
        ]);
        let Some(device) =
            device.filter(|_| first(&["/uplink_message", "/fPort", "/fCnt", "/rxInfo"]).is_some())
        else {
            return Ok(None);
        };
        let port =
            number(&["/fPort", "/uplink_message/f_port"]).and_then(|port| u8::try_from(port).ok());
        let payload =
            parse_base64(&text(&["/data", "/uplink_message/frm_payload"]).unwrap_or_default());
        Ok(Some(Uplink {
            device: device.to_lowercase(),
            session: text(&["/devAddr", "/end_device_ids/dev_addr"]),
            counter: number(&["/fCnt", "/uplink_message/f_cnt"]),
            received_at: text(&["/time", "/received_at"]),
            port: port.ok_or("the event's port is not a number up to 255")?,
            payload: payload.map_err(|error| format!("the event's payload {error}"))?,
        }))
    }
}
