//! A whole message as JSON. packaging/meterhop-codec.js gives the same.

use meterhop_engine::{Direction, ProfileKind};
use meterhop_protocol::imst::{self, Device, port};
use serde_json::{Value, json};

use super::registers::registers;

/// What every frame has room for, by IMST's specifications. A segment that fills its frame is
/// longer, and a last one has a header that no Holley sends.
const SURE_ROOM: usize = 36;

pub(super) fn is_holley(kind: &ProfileKind) -> bool {
    kind.name.starts_with("holley")
}

fn is_imst_message(port: u8, bytes: &[u8]) -> bool {
    if port::plain_of(port).is_some() {
        return bytes.len() > SURE_ROOM;
    }
    // Meter data steps over unknown tags, so this much is left of bytes that mean nothing.
    let empty = json!({"type": "meter-data", "values": []});
    let describe = |device| imst::describe(device, port, bytes);
    [Device::Ioke868, Device::RangeExtender].into_iter().flat_map(describe).any(|m| m != empty)
}

#[derive(Clone, Copy)]
pub(super) struct Describer {
    pub(super) kind: &'static ProfileKind,
    pub(super) direction: Direction,
    pub(super) holley_port: Option<u8>,
    /// Whether a message that may be spliced is decoded even so.
    pub(super) joins_in_doubt: bool,
}

impl Describer {
    /// A Holley's message has no mark of its own, so some of another device's pass for one.
    fn check_sender(self, port: u8, bytes: &[u8]) -> Result<(), String> {
        let is_of_holley = is_holley(self.kind) && self.direction == Direction::Up;
        match self.holley_port {
            Some(own) if own != port => Err(format!("the Holley meters send on port {own}")),
            None if is_of_holley && is_imst_message(port, bytes) => Err(format!(
                "this looks like an IMST device's message; check --profile, or give \
                 --holley-port {port}"
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn describe(self, port: u8, bytes: &[u8]) -> Result<Value, String> {
        self.check_sender(port, bytes)?;
        let mut message = (self.kind.describe)(self.direction, port, bytes)?;
        let registers = registers(message["values"].as_array().map_or(&[], Vec::as_slice));
        if !registers.is_empty() {
            message["registers"] = registers.into();
        }
        Ok(message)
    }
}
