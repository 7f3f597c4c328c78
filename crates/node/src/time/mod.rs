//! Each device's time. The system clock is never set, and on a Pi often wrong.

mod clock;
mod departure;
mod keeper;

mod unverified;

pub(crate) use keeper::{NetworkTimeVerdict, Timekeeper};
