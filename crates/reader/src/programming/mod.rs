//! The programming mode of IEC 62056-21 (§6.4.3), for reading only.
//!
//! | Module | Its job |
//! |---|---|
//! | `command`, `password` | all that can be sent |
//! | `message` | the frames of the answers, and their BCC |
//! | `profile`, `header`, `row` | load profiles and logbooks |
//! | `exchange`, `saved` | what the answers mean, live or saved |
//! | `session` | signing on, asking, and signing off |

mod command;
mod event;
mod exchange;
mod explain;
mod header;
mod message;
mod password;
mod profile;
mod row;
mod saved;
mod session;

pub use command::{ProfileName, ProfileQuery, Query, RegisterCode};
pub use event::ProgrammingEvent;
pub(crate) use explain::{TITLE, explain};
pub use password::{Password, PasswordMask};
pub use row::ProfileRow;
pub use session::{Errand, ProgrammingSession};
