//! What a host says before the data: the request message (IEC 62056-21 §6.3.1) and the
//! acknowledgement/option select message (§6.3.3).

use super::ident::RATES;

pub(crate) const SIGN_ON_BAUD: u32 = RATES[0];

/// Sets bit 7 to even parity, which makes 7E1 of a gateway's 8N1.
pub(crate) fn add_parity(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte |= u8::from(byte.count_ones() % 2 == 1) << 7);
}

/// A message of ours, or of another tool's trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HostMessage {
    WakeUp,
    Request { address: String },
    OptionSelect { baud: u32, is_programming: bool },
    Other,
}

impl HostMessage {
    pub fn parse(bytes: &[u8]) -> HostMessage {
        let text: Vec<u8> = bytes.iter().map(|byte| byte & 0x7F).skip_while(|b| *b == 0).collect();
        match text.trim_ascii_end() {
            [] if text.is_empty() => HostMessage::WakeUp,
            [b'/', _, address @ .., b'!'] => {
                HostMessage::Request { address: String::from_utf8_lossy(address).into_owned() }
            }
            [0x06, _, digit @ b'0'..=b'6', mode] => HostMessage::OptionSelect {
                baud: RATES[usize::from(digit - b'0')],
                is_programming: *mode == b'1',
            },
            _ => HostMessage::Other,
        }
    }

    pub fn meaning(&self) -> Option<String> {
        Some(match self {
            HostMessage::WakeUp => "wake-up".to_owned(),
            HostMessage::Request { address } if address.is_empty() => "request".to_owned(),
            HostMessage::Request { .. } => "request with an address".to_owned(),
            HostMessage::OptionSelect { baud, is_programming } => {
                let mode = if *is_programming { "programming mode" } else { "readout" };
                format!("option select: {mode} at {baud} baud")
            }
            HostMessage::Other => return None,
        })
    }
}
