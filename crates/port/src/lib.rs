//! Where bytes come from: a serial device, a TCP server, a file or standard input.
//!
//! A protocol is a [`Dialogue`], which knows neither ports nor clocks. A [`Connection`] runs one
//! against a [`Source`] and reopens the source whenever it fails.
//!
//! ```
//! use std::time::Duration;
//! use meterhop_port::{Connection, Dialogue, Medium, Notice, Output};
//!
//! /// Reports how many bytes came, once the source has closed.
//! #[derive(Default)]
//! struct Count {
//!     bytes: usize,
//!     total: Option<usize>,
//! }
//!
//! impl Dialogue for Count {
//!     type Event = usize;
//!     fn handle_open(&mut self, _: Duration, _: Medium) {}
//!     fn handle_bytes(&mut self, _: Duration, bytes: &[u8]) { self.bytes += bytes.len() }
//!     fn handle_close(&mut self, _: Duration) { self.total = Some(self.bytes) }
//!     fn handle_timeout(&mut self, _: Duration) {}
//!     fn deadline(&self) -> Option<Duration> { None }
//!     fn silence_limit(&self) -> Option<Duration> { None }
//!     fn poll_output(&mut self) -> Option<Output<usize>> { self.total.take().map(Output::Event) }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let capture = tempfile::NamedTempFile::new()?;
//! std::fs::write(&capture, "1.8.0(42*kWh)")?;
//!
//! let source = capture.path().to_string_lossy().parse()?;
//! let mut connection = Connection::new(source, Count::default());
//! assert!(matches!(connection.next().await, Notice::Opened(Medium::Recording)));
//! assert!(matches!(connection.next().await, Notice::Event(13)));
//! assert!(matches!(connection.next().await, Notice::Ended));
//! # Ok(())
//! # }
//! ```

#[doc(hidden)]
pub mod trace;

mod access;
mod alarm;
mod connection;
mod devices;
mod dialogue;
mod error;
mod input;
mod lock;
mod names;
mod serial;
mod source;
mod stale_input;
mod tcp;
mod unsupported;

pub use alarm::Alarm;
pub use connection::{Connection, Notice};
pub use devices::{is_same_port, serial_ports};
pub use dialogue::{Command, Dialogue, Framing, Line, Medium, Output};
pub use error::PortError;
pub use names::resolve;
pub use source::Source;
pub use tcp::connect;
