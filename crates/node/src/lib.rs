//! The whole edge node without sockets or a clock: profiles, store, MAC and links joined.
//!
//! Hand each [`Input`] to [`Node::take`] with a fresh [`Moment`]. After each call, let the drivers
//! send what their links hold ([`Node::link_mut`]), carry out what [`Node::poll_request`] gives,
//! and send [`Input::Timer`] at [`Node::deadline`].
//!
//! ```
//! use std::time::Duration;
//!
//! use meterhop_config::Document;
//! use meterhop_forwarder::{UDP, UdpLink};
//! use meterhop_node::{Config, Moment, Node};
//! use meterhop_store::Store;
//!
//! let text = r#"
//!     [network]
//!     [[device]]
//!     otaa = { dev_eui = "0000000000000007", app_key = "000102030405060708090a0b0c0d0e0f" }
//! "#;
//! let file = Document::parse("example", text)?;
//! let config = Config::read_with(&file.root(), &|_| Err(String::new()), &[&UDP], |_, _| Ok(()))?;
//! let folder = tempfile::tempdir()?;
//! let store = Store::open(folder.path(), config.max_store_size)?;
//! let now = Moment { monotonic: Duration::ZERO, boot: 1, system_ms: 0, is_synchronised: false };
//!
//! let mut node = Node::new(config, store, now, 7)?;
//! assert!(node.poll_request().is_some(), "it wants the meter read");
//! assert!(node.link_mut::<UdpLink>().unwrap().poll_datagram().is_some(), "and calls the server");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod airtime;
mod compat;
mod config;
mod device;
mod fair_use;
mod identity;
mod links;
mod moment;
mod node;
mod restore;
mod scheduler;
mod status;
mod time;
mod write_buffer;

#[expect(deprecated)]
pub use compat::{Event, Output, Status};
pub use config::{AirConfig, Config, DeviceConfig, NetworkConfig};
pub use identity::{Roster, RosterEntry};
pub use moment::Moment;
pub use node::control::CONTROL_HELP;
pub use node::reload::Reloaded;
pub use node::{Input, Node};
pub use restore::{KeptMessages, Restored, Resumed, abp_devices, is_backup_of, restore};
pub use status::{Activity, AirStatus, DeviceStatus, NetworkStatus, Snapshot, StoreStatus};
