//! What detection found.

use std::fmt;

use meterhop_obis::Protocol;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Detected {
    pub protocol: Protocol,
    /// The rate of the data. `None` over a network, where it cannot be known.
    pub baud: Option<u32>,
    pub wake_up: bool,
}

impl Detected {
    /// The configuration lines that skip detection.
    pub fn settings(&self) -> Vec<String> {
        let baud_key = match self.protocol {
            Protocol::Sml | Protocol::IecD => Some("baud"),
            Protocol::IecC => Some("max_baud"),
            Protocol::IecA | Protocol::IecB => None,
        };
        let protocol = format!("protocol = \"{}\"", self.protocol);
        let baud = baud_key.zip(self.baud).map(|(key, baud)| format!("{key} = {baud}"));
        let wake_up = self.wake_up.then(|| "wake_up = true".to_owned());
        [Some(protocol), baud, wake_up].into_iter().flatten().collect()
    }
}

impl fmt::Display for Detected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.protocol {
            Protocol::Sml => "SML",
            Protocol::IecA => "IEC 62056-21 mode A",
            Protocol::IecB => "IEC 62056-21 mode B",
            Protocol::IecC => "IEC 62056-21 mode C",
            Protocol::IecD => "IEC 62056-21 mode D",
        })?;
        self.baud.map_or(Ok(()), |baud| write!(f, " at {baud} baud"))
    }
}
