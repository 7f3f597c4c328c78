//! The vocabulary every other crate shares: OBIS codes, exact decimals, units and readings.

mod code;
mod decimal;
mod names;
mod reading;
mod unit;

pub use code::{Group, Obis, ObisError};
pub use decimal::Decimal;
pub use reading::{MeterId, Protocol, ReadFailure, Reading, Record, Value, Written, printable};
pub use unit::Unit;
