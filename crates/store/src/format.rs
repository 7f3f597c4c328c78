//! The formats of the file. They differ in the history and in the size of a page.

use std::path::Path;

use rusqlite::Connection;

use crate::StoreError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StoreFormat {
    /// History as JSON. An older format is still written while the disk has no room for the
    /// migration.
    One = 1,
    /// History packed into shapes.
    Two = 2,
    /// Device ids, the origin of each time, and typed values.
    Three = 3,
}

impl StoreFormat {
    pub(crate) const CURRENT: StoreFormat = StoreFormat::Three;

    /// A released schema never changes.
    pub(crate) fn schema(self) -> &'static str {
        match self {
            StoreFormat::One => include_str!("schema-1.sql"),
            StoreFormat::Two => include_str!("schema-2.sql"),
            StoreFormat::Three => include_str!("schema-3.sql"),
        }
    }

    /// A commit writes each page that it touches whole, so small pages spare the card.
    pub(crate) fn page_size(self) -> u64 {
        match self {
            StoreFormat::One => 4096,
            StoreFormat::Two | StoreFormat::Three => 1024,
        }
    }

    /// The first format with pages of this size.
    pub(crate) fn with_page_size(size: u32) -> Option<StoreFormat> {
        [StoreFormat::Two, StoreFormat::One]
            .into_iter()
            .find(|format| format.page_size() == u64::from(size))
    }

    pub(crate) fn of(connection: &Connection, path: &Path) -> Result<StoreFormat, StoreError> {
        let found: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        match found as u32 {
            1 => Ok(StoreFormat::One),
            2 => Ok(StoreFormat::Two),
            3 => Ok(StoreFormat::Three),
            found @ 4..1000 => Err(StoreError::Newer {
                path: path.into(),
                found,
                supported: StoreFormat::CURRENT as u32,
            }),
            _ => Err(StoreError::Damaged("it names no format".to_owned())),
        }
    }

    /// Gives an empty database its tables.
    pub(crate) fn create(self, connection: &Connection) -> rusqlite::Result<()> {
        connection.pragma_update(None, "page_size", self.page_size() as i64)?;
        connection.execute_batch(self.schema())?;
        connection.pragma_update(None, "user_version", self as u8)
    }
}
