//! The vocabulary every other crate shares: OBIS codes, exact decimals, units and readings.

mod code;
mod decimal;
mod meter_id;
mod names;
mod protocol;
mod reading;
mod record;
mod unit;

pub use code::{Group, Obis, ObisError};
pub use decimal::Decimal;
pub use meter_id::{MeterId, printable};
pub use protocol::{Protocol, ReadFailure};
pub use reading::Reading;
pub use record::{Record, Value, Written};
pub use unit::Unit;
