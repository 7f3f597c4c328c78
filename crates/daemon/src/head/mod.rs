//! What is done on one device's port: a meter's head, or a wM-Bus receiver.
//!
//! A head is a state machine around a [`meterhop_port::Dialogue`]. It takes what the node wants as
//! a [`DesiredState`], hands every telegram to the device's metering, and sends the node only
//! the [`SourceEvent`]s that it needs.

mod advisor;
mod contract;

mod greeting;
mod leds;
mod meter;
mod receiver;
mod reporter;

pub use contract::{
    DesiredState, Head, HeadAction, HeadPort, HeadStart, SourceEvent, SourceMessage,
};
pub use leds::LedSetting;
pub(crate) use meter::MeterHead;
pub(crate) use receiver::ReceiverHead;
pub(crate) use reporter::HeadReporter;
