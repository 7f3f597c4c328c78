//! A meter on the bench: its dialogue as a trace, the trace's timing, and the acceptance test.
//!
//! **This crate is internal.** Its API serves meterhop's own crates, and may change in any release.
//!
//! [`Observed`] wraps a dialogue. On a port it writes down what passes, and on a trace it plays
//! that back in the trace's own time. Both give the same [`Observation`]s, so all that is built on
//! them works alike on a meter and on its trace.
//!
//! ```
//! use std::time::Duration;
//!
//! use meterhop_bench::{Observation, Observed};
//! use meterhop_port::{Dialogue, Medium, Output};
//! use meterhop_reader::{MeterEvent, MeterSession, Settings, Symptom};
//!
//! let trace = b"0.0 > 2F 3F 21 0D 0A\n0.4 < 2F 53 49 4D 35 0D 0A\n0.9 > 06 30 35 30 0D 0A\n1.3 < 15\n";
//! let mut replay = Observed::new(MeterSession::new(Settings::default(), None));
//! replay.handle_open(Duration::ZERO, Medium::Recording);
//! replay.handle_bytes(Duration::ZERO, trace);
//! replay.handle_close(Duration::ZERO);
//!
//! let missed = std::iter::from_fn(|| replay.poll_output()).find_map(|output| match output {
//!     Output::Event(Observation::Event(_, MeterEvent::Missed(diagnosis))) => Some(diagnosis),
//!     _ => None,
//! });
//! assert_eq!(missed.unwrap().symptom, Symptom::Nak);
//! ```

mod acceptance;
mod checks;
mod observed;
mod plot;
mod reading;
mod report;
mod tally;
mod timing;
mod view;

pub use acceptance::{Acceptance, TestResult};
pub use checks::{Limits, Outcome, Reference, Verdict};
pub use observed::{Observation, Observed, Provenance, unix_ms_of};
pub use reading::{Reading, ReadingEvent};
pub use report::html_report;
pub use tally::Tally;
pub use timing::{LATEST_REPLY, Marks, Timing};
pub use view::annotated;
