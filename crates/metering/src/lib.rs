//! Whose reading it is, when it was taken, and whether to believe it.
//!
//! **This crate is internal.** Its API serves meterhop's own crates, and may change in any release.

mod calendar;
mod demand;
mod guard;
mod limits;
mod line;

pub use calendar::LocalCalendar;
pub use demand::{Demand, DemandStep};
pub use guard::{CounterGuard, Plausibility, Rise};
pub use limits::thousandths;
pub use line::{LineStatus, read_trouble};
