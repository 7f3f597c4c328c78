//! Why a telegram was dropped, and what its owner can do.

use std::fmt;

use meterhop_health::{Trouble, codes};
use meterhop_obis::ReadFailure;

/// Why a telegram was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// Its CRC, BCC or sum does not hold.
    #[error("it failed its checksum")]
    #[doc(alias("BCC", "CRC", "FCS"))]
    Checksum,
    /// A character of it has the wrong parity.
    #[error("it has a parity error")]
    Parity,
    /// It began and did not end.
    #[error("it is cut off before its end")]
    Cut,
    /// It breaks the rules of its protocol.
    #[error("it is malformed")]
    Malformed,
    /// It may have lost a character, which nothing else would show.
    #[error("it has no checksum, and its layout differs from the telegram before")]
    Implausible,
    /// It would not fit the buffer.
    #[error("it is larger than the limit of {} KiB", .limit / 1024)]
    TooLarge {
        /// In bytes.
        limit: usize,
    },
    /// Its segments or blocks do not follow each other.
    #[error("a part of it is missing or out of order")]
    MissingPart,
    /// It is encrypted, and `meter_key` is not set.
    #[error("it is encrypted, and no key is set")]
    NoKey(Maker),
    /// It arrived whole, and `meter_key` does not open it.
    #[error("meter_key is the wrong key for it")]
    #[doc(alias = "GUEK")]
    WrongKey(Maker),
    /// `meter_key` opens it, but its tag does not hold under `meter_auth_key`.
    #[error("meter_auth_key is the wrong key for it")]
    #[doc(alias = "GAK")]
    WrongAuthKey(Maker),
    /// It is authentic, but older than one that came before it.
    #[error("it is a replay: its frame counter has not gone on")]
    #[doc(alias = "invocation counter")]
    Replay,
    /// It has no tag, on a line whose frames have been authenticated.
    #[error("it is not authenticated, though the meter's earlier frames were")]
    Unauthenticated,
    /// Its meter's register has grown ten times as fast as its power explains.
    #[error("its energy is scaled ten times too high")]
    WrongScale,
    /// It was pasted through Markdown.
    #[error("its asterisks are missing")]
    LostAsterisks,
    /// A dump holds values of SML frames, but not their start.
    #[error("the start of its frame is missing")]
    NoStart,
    /// It is encrypted, and lacks the system title that its IV is made of.
    #[error("it is encrypted, and has no system title")]
    #[doc(alias = "system title")]
    NoTitle,
    /// Whoever posted the capture has masked a part that its checksum covers.
    #[error("a part of it was masked, so its checksum cannot hold")]
    Masked,
    /// A capture holds lines of TIC frames, but not their first.
    #[error("its first line, ADCO or ADSC, is missing")]
    NoIdLine,
    /// Another program has taken it out of its frame, and it does not parse to its end.
    #[error("it is a DLMS list that was stripped of its frame, and is not whole")]
    NoFrame,
    /// A capture is the log of a wireless M-Bus receiver.
    #[error("it is a wireless M-Bus telegram")]
    Wireless,
}

impl From<Fault> for ReadFailure {
    fn from(fault: Fault) -> ReadFailure {
        match fault {
            Fault::Cut | Fault::MissingPart => ReadFailure::Incomplete,
            _ => ReadFailure::BadTelegram,
        }
    }
}

impl Fault {
    /// The problem to report, for a fault that is not caused by a bad line and will not pass by
    /// itself.
    pub fn trouble(self) -> Option<Trouble> {
        let after_a_reset = "if the meter was reset or replaced, restart meterhop; \
            if not, look for something between the meter and the port";
        Some(match self {
            Fault::NoKey(maker) => Trouble::new(
                codes::METER_NO_KEY,
                format!("the meter, made by {maker}, is encrypted"),
                "ask your grid operator for the key of its customer interface, and set meter_key",
            ),
            Fault::WrongKey(maker) => Trouble::new(
                codes::METER_WRONG_KEY,
                format!(
                    "wrong key: meter_key does not open the frames of the meter made by {maker}"
                ),
                "compare it with the encryption key (GUEK) from your grid operator; \
                 a new meter has a new key",
            ),
            Fault::WrongAuthKey(maker) => Trouble::new(
                codes::METER_WRONG_KEY,
                format!("wrong key: meter_auth_key does not fit the meter made by {maker}"),
                "compare it with the authentication key (GAK) from your grid operator",
            ),
            Fault::NoTitle => Trouble::new(
                codes::METER_NO_TITLE,
                "the meter is encrypted and sends no system title, without which no key opens it",
                "ask your grid operator to turn the encryption off, or to have the title sent",
            ),
            Fault::Replay => Trouble::new(
                codes::METER_REPLAY,
                "the meter's frames are a replay: their counter has not gone on",
                after_a_reset,
            ),
            Fault::Unauthenticated => Trouble::new(
                codes::METER_REPLAY,
                "the meter's frames are no longer authenticated",
                after_a_reset,
            ),
            Fault::WrongScale => Trouble::new(
                codes::METER_WRONG_SCALE,
                "the meter's energy grows ten times as fast as its power explains",
                "compare it with the meter's display and set scales; \
                 a Swedish Kamstrup needs scales = \"energy=1Wh\"",
            ),
            _ => return None,
        })
    }

    /// Whether [`Fault::trouble`] has something to say.
    pub(crate) fn is_lasting(self) -> bool {
        use Fault::{NoKey, NoTitle, Replay, Unauthenticated, WrongAuthKey, WrongKey, WrongScale};
        matches!(
            self,
            NoKey(_)
                | NoTitle
                | WrongKey(_)
                | WrongAuthKey(_)
                | Replay
                | Unauthenticated
                | WrongScale
        )
    }
}

/// A meter's maker, by the three letters that even an encrypted frame shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias("manufacturer", "FLAG id"))]
pub struct Maker(pub(crate) [u8; 3]);

impl fmt::Display for Maker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match &self.0 {
            b"ELS" => "Elster",
            b"ISK" => "Iskraemeco",
            b"KAM" => "Kamstrup",
            b"KFM" => "Kaifa",
            b"LGZ" => "Landis+Gyr",
            b"SAG" => "Sagemcom",
            b"SAM" | b"SMS" => "Siemens",
            letters => return letters.escape_ascii().fmt(f),
        };
        write!(f, "{name} ({})", self.0.escape_ascii())
    }
}
