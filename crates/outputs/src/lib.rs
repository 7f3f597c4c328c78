//! Local views of the daemon: its report, MQTT, a read-only HTTP server, and databases.
//!
//! The [`Board`] joins the devices' meterings with the node. A program that reads meters itself
//! hands each telegram to a [`Feed`], which guards the counters.
//! [`Report`], [`serve_mqtt`] and [`serve_http`] all get an immutable
//! snapshot of it, so they show the same health, and a slow one cannot delay a reading.
//!
//! ```
//! use meterhop_obis::{Decimal, MeterProtocol, Obis, Readout, Record, Unit, Value};
//! use meterhop_outputs::{Board, FeedConfig};
//!
//! let board = Board::new("/var/lib/meterhop");
//! let feed = board.add_meter("house", "/dev/ttyUSB0", FeedConfig::default(), None);
//! let is_suspect = |watt_hours| {
//!     let (value, unit) = (Value::Number(Decimal::new(watt_hours, 0)), Unit::Dlms(Unit::WATT_HOUR));
//!     let records = vec![Record::new(Obis::short(1, 8, 0), value, Some(unit))];
//!     feed.telegram(Readout::new(MeterProtocol::Sml, None, records)).is_suspect
//! };
//! assert_eq!([5000, 5001, 0, 5002].map(is_suspect), [false, false, true, false]);
//! ```

mod board;

mod clock;
mod compat;
mod consumption;
mod csv;
mod database;
mod direction;
mod facts;
mod feed;
mod http;
mod live;
mod mqtt;
mod output;
mod report;
mod snapshot;
mod state;
mod status;
mod text;

pub use board::Board;
#[doc(hidden)]
pub use clock::MachineClock;
#[expect(deprecated)]
pub use compat::{Live, publish_mqtt};
#[doc(hidden)]
pub use consumption::{
    AmountSum, ConsumptionQuery, ConsumptionRow, DatedValue, MeterReadingRow, RowQuality,
    SurveyOutcome,
};
#[doc(hidden)]
pub use csv::{Cell, CsvDialect};
pub use feed::{Feed, FeedConfig, Seen, read_trouble};
pub use http::{HttpConfig, serve_http};
#[doc(hidden)]
pub use http::{HttpResponse, HttpRoute, escape_html, serve_http_of};
pub use mqtt::{MqttConfig, serve_mqtt};
#[doc(hidden)]
pub use output::{
    ClientOutput, FollowerTask, OutputKind, OutputRunner, OutputSettings, OutputStart,
    StartedOutput, StateFile, run_client_output,
};
pub use report::{LoggedError, Report};
#[doc(hidden)]
pub use snapshot::BoardSnapshot;
#[doc(hidden)]
pub use text::page_url;
pub use text::{phrase, shown_value, table, visible};

/// Every output. A new one is a module and a line here.
#[doc(hidden)]
pub static OUTPUTS: &[&OutputKind] =
    &[&mqtt::KIND, &http::KIND, &database::influxdb::KIND, &database::postgres::KIND];
