//! Consumption, worked out in one way for today, the month and the plots: from believed readings,
//! by their own times.

mod ledger;
mod period;
mod point;
mod tally;
#[cfg(test)]
mod tests;

pub use ledger::Ledger;
pub(crate) use period::NEAR_MS;
pub use period::{Consumption, SumQuality};
pub use point::CounterPoint;
pub use tally::{OpeningBalance, Sums, Tally};
