//! Wireless M-Bus telegrams, and the serial protocols of the receivers that hear them.

mod amber;
mod bare;
mod im871a;
mod iu891a;
mod receiver;
mod rtl;
mod telegram;

pub use receiver::{Event, LinkMode, Model, Receiver};
pub use telegram::{Address, Telegram};
