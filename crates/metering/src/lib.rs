//! Whose reading it is, when it was taken, and whether to believe it.
//!
//! **This crate is internal.** Its API serves meterhop's own crates, and may change in any release.

mod calendar;
mod consumption;
mod demand;
mod guard;
mod history;
mod limits;
mod line;
mod time;
mod totals;

pub use calendar::LocalCalendar;
pub use consumption::{Consumption, CounterPoint, Ledger, OpeningBalance, SumQuality, Sums, Tally};
pub use demand::{Demand, DemandStep};
pub use guard::{CounterGuard, Plausibility, Rise};
pub use history::{
    KeptReading, KeptValue, Quality, REVIEW_REACH, Retracted, Retraction, Totals, review,
};
pub use limits::thousandths;
pub use line::{LineStatus, read_trouble};
pub use time::{DeviceTime, SampleTime, TimeOrigin};
