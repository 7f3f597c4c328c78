//! How a meter is read, and how that can fail.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    Sml,
    IecA,
    IecB,
    IecC,
    IecD,
}

impl Protocol {
    /// The words for a protocol setting; `None` stands for detection.
    pub const CHOICES: [(&str, Option<Protocol>); 6] = [
        ("auto", None),
        ("sml", Some(Protocol::Sml)),
        ("iec-a", Some(Protocol::IecA)),
        ("iec-b", Some(Protocol::IecB)),
        ("iec-c", Some(Protocol::IecC)),
        ("iec-d", Some(Protocol::IecD)),
    ];

    /// Whether the meter speaks only when asked.
    pub fn is_polled(self) -> bool {
        !matches!(self, Protocol::Sml | Protocol::IecD)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Protocol::CHOICES[*self as usize + 1].0)
    }
}

/// Why an attempt to read a meter gave nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadFailure {
    NothingReceived,
    BadTelegram,
    Incomplete,
}

impl fmt::Display for ReadFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            ReadFailure::NothingReceived => "nothing was received from the meter",
            ReadFailure::BadTelegram => "the meter's telegrams arrived damaged",
            ReadFailure::Incomplete => "the meter's telegram broke off",
        })
    }
}
