//! The DataNotification APDU (Green Book Ed. 8 §9.5): `0F`, a long-invoke-id-and-priority, a
//! date-time or none, and one array or structure.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::axdr::{
    self, ARRAY, AxdrCursor, AxdrError, AxdrItem, DESCRIPTOR, OCTET_STRING, STRUCTURE,
};

pub(super) const DATA_NOTIFICATION: u8 = 0x0F;

pub(super) struct DataNotification<'a> {
    pub(super) items: Vec<AxdrItem<'a>>,
    pub(super) length: usize,
}

/// Skips to the value, and gives the time's bytes.
pub(super) fn skip_header<'a>(cursor: &mut AxdrCursor<'a>) -> Result<&'a [u8], AxdrError> {
    if cursor.byte()? != DATA_NOTIFICATION {
        return Err(AxdrError::Invalid);
    }
    cursor.take(4)?;
    // Kaifa tags the time as a string.
    let length = match cursor.byte()? {
        OCTET_STRING => cursor.byte()?,
        length => length,
    };
    let time = if matches!(length, 0 | 12) {
        cursor.take(length.into())?
    } else {
        Err(AxdrError::Invalid)?
    };
    match cursor.0.first() {
        Some(&(ARRAY | STRUCTURE)) => Ok(time),
        Some(_) => Err(AxdrError::Invalid),
        None => Err(AxdrError::Short),
    }
}

/// Whether the header has a valid date-time, which a wrong key is very unlikely to produce.
pub(super) fn has_dated_header(bytes: &[u8]) -> bool {
    skip_header(&mut AxdrCursor(bytes)).is_ok_and(axdr::is_time)
}

impl<'a> DataNotification<'a> {
    /// The one that `bytes` starts with.
    pub(super) fn parse(bytes: &'a [u8]) -> Result<DataNotification<'a>, AxdrError> {
        let mut cursor = AxdrCursor(bytes);
        skip_header(&mut cursor)?;
        let mut items = Vec::with_capacity((cursor.0.len() / 3).min(256));
        axdr::parse(&mut cursor, &mut items)?;
        Ok(DataNotification { items, length: bytes.len() - cursor.0.len() })
    }

    /// `None` unless the notification fills `bytes` exactly. HDLC segments have no numbers, so
    /// nothing else shows that one was lost.
    pub(super) fn parse_whole(bytes: &'a [u8]) -> Option<DataNotification<'a>> {
        DataNotification::parse(bytes)
            .ok()
            .filter(|notification| notification.length == bytes.len())
    }

    pub(super) fn numbers(&self) -> usize {
        self.items.iter().filter(|item| item.number().is_some()).count()
    }

    /// A hash of everything but the values: types, lengths, codes and scalers.
    pub(super) fn shape(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for (index, item) in self.items.iter().enumerate() {
            (item.tag, item.inner, item.data.len()).hash(&mut hasher);
            let is_unit = index > 0 && self.items[index - 1].tag == axdr::INTEGER;
            if item.code().is_some() || matches!(item.tag, DESCRIPTOR | axdr::INTEGER) || is_unit {
                item.data.hash(&mut hasher);
            }
        }
        hasher.finish()
    }
}
