//! Readings as the history keeps them, and the verdicts that can change afterwards.

mod reading;
mod retraction;
mod review;

pub use reading::{KeptReading, KeptValue, Quality, Totals};
pub use retraction::{Retracted, Retraction};
pub use review::{REVIEW_REACH, review};
