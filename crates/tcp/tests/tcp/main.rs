//! What both links over TCP do alike, on a virtual clock.

mod certificates;
mod expiry;
mod log;
mod reconnection;
mod secured;
mod tls;
