//! A whole message as JSON. packaging/meterhop-codec.js gives the same.

use meterhop_engine::{Direction, ProfileKind};
use serde_json::Value;

#[derive(Clone, Copy)]
pub(super) struct Describer {
    pub(super) kind: &'static ProfileKind,
    pub(super) direction: Direction,
}

impl Describer {
    pub(super) fn describe(self, port: u8, bytes: &[u8]) -> Result<Value, String> {
        (self.kind.describe)(self.direction, port, bytes)
    }
}
