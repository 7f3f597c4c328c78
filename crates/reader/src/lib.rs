//! Reads electricity and heat meters: SML, IEC 62056-21 and P1, DLMS push, AMIS and TIC.
//!
//! [`MeterDecoder`] turns bytes into readouts. [`MeterSession`] adds everything that needs time or
//! a reply: detection, sign-on, retries and saved captures. Neither touches a port or a clock.
//!
//! ```
//! use meterhop_reader::{Decoded, MeterDecoder, Settings};
//!
//! let (mut decoder, mut decoded) = (MeterDecoder::new(&Settings::default()), Vec::new());
//! decoder.push(b"/SIM5x\r\n\r\n1-0:1.8.0(001234.5*kWh)\r\n!\r\n", &mut decoded);
//! decoder.finish(&mut decoded);
//!
//! let Some(Decoded::Readout(readout)) = decoded.pop() else { panic!("no telegram") };
//! assert_eq!(readout.energy(1).unwrap().to_string(), "1234500");
//! ```

#[doc(hidden)]
pub mod programming;

mod advice;
mod amis;
mod capture;
mod checksum;
mod clock;
mod compat;
mod decoder;
mod diagnosis;
mod dlms;
mod explanation;
mod failure;
mod family;
mod fault;
mod field;
mod iec;
mod mask;
mod mbus;
mod meter_time;
mod power_limit;
mod registry;
mod scan;
mod session;
mod settings;
mod sml;
mod status;
mod tic;

#[doc(hidden)]
pub use advice::power_in_doubt;
pub use advice::{PIN_ADVICE, advice, needs_pin};
pub use capture::unwrap_capture;
#[doc(hidden)]
pub use clock::clock_of;
#[expect(deprecated)]
pub use compat::{Decoder, Detected, Event, Outcome, Session, is_locked};
pub use decoder::MeterDecoder;
#[doc(hidden)]
pub use diagnosis::{Diagnosis, Symptom};
#[doc(hidden)]
pub use explanation::{Section, explain};
pub use failure::Failure;
pub use family::Decoded;
pub use fault::{Fault, Maker};
#[doc(hidden)]
pub use field::{Exhibit, Field, FieldKind, Layer, Walk};
#[doc(hidden)]
pub use iec::{FoundIdentification, HostMessage, IdentificationFinder, replies_fast};
#[doc(hidden)]
pub use meter_time::MeterTime;
pub use session::{Detection, MeterEvent, MeterSession};
pub use settings::Settings;
#[doc(hidden)]
pub use status::{StatusWord, is_error_register};
