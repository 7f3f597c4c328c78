//! What tells one meter from another.

use std::fmt;

use serde::{Serialize, Serializer};

/// The SML server id, or the text of an IEC meter's id record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeterId(pub Vec<u8>);

impl fmt::Display for MeterId {
    /// The number on the meter's face (DIN 43863-5) where the id holds one.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [0x09 | 0x0A, medium @ 0..=15, a, b, c, block, n0, n1, n2, n3] = self.0[..]
            && [a, b, c].iter().all(u8::is_ascii_uppercase)
        {
            let [a, b, c] = [a, b, c].map(char::from);
            let serial = u32::from_be_bytes([n0, n1, n2, n3]);
            return write!(f, "{medium:X}{a}{b}{c}{block:02X}{serial:08}");
        }
        match printable(&self.0) {
            Some(text) => f.write_str(text),
            None => f.write_str(&hex::encode(&self.0)),
        }
    }
}

impl Serialize for MeterId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The bytes as text, if all of them are printable ASCII.
pub fn printable(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|_| bytes.iter().all(|byte| (b' '..=b'~').contains(byte)))
}
