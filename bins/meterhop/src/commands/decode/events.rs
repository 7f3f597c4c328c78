//! The uplink events of ChirpStack (3 and 4) and The Things Stack.

use std::io::{BufRead, Bytes};

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use serde_json::Value;

const LARGEST_EVENT: usize = 1 << 20;

/// Finds JSON objects in a stream: one a line, pretty-printed, in an array, or each behind its
/// topic as `mosquitto_sub -v` prints them. Yields each with the line it starts on.
pub(super) struct Objects<R: BufRead> {
    bytes: std::iter::Peekable<Bytes<R>>,
    line: usize,
}

impl<R: BufRead> Objects<R> {
    pub(super) fn new(input: R) -> Objects<R> {
        Objects { bytes: input.bytes().peekable(), line: 1 }
    }

    /// The fields we need are ASCII, so dropping the zero bytes is all that UTF-16 takes.
    fn peek(&mut self) -> Option<u8> {
        while self.bytes.next_if(|byte| matches!(byte, Ok(0))).is_some() {}
        self.bytes.peek()?.as_ref().ok().copied()
    }

    fn take_byte(&mut self) -> Option<u8> {
        let byte = self.peek()?;
        self.bytes.next();
        self.line += usize::from(byte == b'\n');
        Some(byte)
    }
}

impl<R: BufRead> Iterator for Objects<R> {
    type Item = (usize, Result<Value, String>);

    fn next(&mut self) -> Option<Self::Item> {
        while self.take_byte()? != b'{' {}
        let (line, mut text) = (self.line, vec![b'{']);
        let (mut depth, mut in_string, mut is_escaped) = (1, false, false);
        while depth > 0
            && text.len() < LARGEST_EVENT
            && let Some(byte) = self.take_byte()
        {
            text.push(byte);
            match (byte, in_string) {
                // An event that is cut off must not swallow the ones after it.
                (b'\n', _)
                    if in_string
                        || self.line == line + 1
                            && text.trim_ascii_end() != b"{"
                            && self.peek() == Some(b'{') =>
                {
                    break;
                }
                (b'"', _) if !is_escaped => in_string = !in_string,
                (b'{', false) => depth += 1,
                (b'}', false) => depth -= 1,
                _ => {}
            }
            is_escaped = byte == b'\\' && !is_escaped;
        }
        let parsed = serde_json::from_str(&String::from_utf8_lossy(&text));
        Some((line, parsed.map_err(|error| format!("the event is not whole JSON: {error}"))))
    }
}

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
