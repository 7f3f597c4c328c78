//! A dialogue written down, both ways and with its times.
//!
//! ```text
//! 4.500 = 300 7E1
//! 4.500 > 2F 3F 21 0D 0A
//! 4.917 < 2F 53 49 4D 35 0D 0A
//! ```
//!
//! A line's time is that of its first byte. The others follow at the speed of the line, or sooner
//! if the next entry comes sooner.

mod characters;
mod echo;
mod entry;
mod follower;
mod joiner;
mod notation;
mod reader;

pub use characters::CharacterTimes;
pub use echo::{EchoFilter, HeardByte};
pub use entry::{LineSetting, TraceEntry, TraceEvent};
pub use follower::Follower;
pub use joiner::EntryJoiner;
pub use notation::{spaced_hex, spelled};
pub use reader::{TRACE_HEAD, TraceItem, TraceReader, is_trace};
