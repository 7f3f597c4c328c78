//! Simulated meters, wM-Bus receivers and a small network server, for the demo, the bench and
//! the tests. Each is a state machine; [`Running`] puts one on a pseudo-terminal or a socket.
//!
//! A [`NetworkServer`] speaks Semtech UDP by itself. A [`StationServer`] or a [`Broker`] before it
//! speaks Basics Station or ChirpStack's MQTT:
//!
//! ```
//! use std::time::Duration;
//!
//! use meterhop_sim::{Dialect, Keys, StationServer, TcpNetwork};
//!
//! let mut network = TcpNetwork::bind(0, StationServer::new(Dialect::ThingsStack))?;
//! network.server.register(Keys::Otaa { dev_eui: [1; 8], app_key: [2; 16] });
//! println!("server = \"ws://{}\"", network.address());
//! assert!(network.serve(Duration::ZERO).is_empty());
//! # Ok::<(), std::io::Error>(())
//! ```

pub mod telegrams;

mod meter;
mod network;
mod running;
mod stick;
mod stream;
mod trace_player;
mod uart;
mod udp;

#[doc(hidden)]
pub use meter::{Archive, MeterFault};
pub use meter::{Meter, SignOn};
#[doc(hidden)]
pub use network::demodulation_floor_db;
pub use network::{Keys, NetworkServer, Uplink};
pub use running::Running;
pub use stick::Stick;
pub use stream::{Broker, Dialect, Route, StationServer, StreamServer, TcpNetwork, VirtualTcp};
#[doc(hidden)]
pub use trace_player::TracePlayer;
pub use uart::Peripheral;
pub use udp::UdpNetwork;
