//! A-XDR, the encoding of DLMS values: a tag, then big-endian data. The tags are those of the
//! common data types (Blue Book Ed. 13 §4.1.5).
//!
//! A value is parsed into a flat list of items, each container before its members.

pub(super) const NULL_DATA: u8 = 0x00;
pub(super) const ARRAY: u8 = 0x01;
pub(super) const STRUCTURE: u8 = 0x02;
pub(super) const OCTET_STRING: u8 = 0x09;
pub(super) const INTEGER: u8 = 0x0F;
pub(super) const ENUM: u8 = 0x16;
/// Not of A-XDR: the class, code and attribute that Czech meters send without tags.
pub(super) const DESCRIPTOR: u8 = 0xFF;
const DESCRIPTOR_LENGTH: usize = 9;
const DATE_TIME: u8 = 0x19;

/// Real lists nest four deep, and have under 300 items.
const DEEPEST: usize = 8;
const MOST_ITEMS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AxdrError {
    /// The bytes ran out.
    Short,
    Invalid,
}

pub(super) struct AxdrCursor<'a>(pub(super) &'a [u8]);

impl<'a> AxdrCursor<'a> {
    pub(super) fn take(&mut self, count: usize) -> Result<&'a [u8], AxdrError> {
        self.0.split_off(..count).ok_or(AxdrError::Short)
    }

    pub(super) fn byte(&mut self) -> Result<u8, AxdrError> {
        self.0.split_off_first().copied().ok_or(AxdrError::Short)
    }

    /// One byte, `81 nn` or `82 nn nn`.
    pub(super) fn length(&mut self) -> Result<usize, AxdrError> {
        Ok(match self.byte()? {
            short @ 0..=0x7F => short.into(),
            0x81 => self.byte()?.into(),
            0x82 => u16::from_be_bytes([self.byte()?, self.byte()?]).into(),
            _ => return Err(AxdrError::Invalid),
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct AxdrItem<'a> {
    pub(super) tag: u8,
    pub(super) data: &'a [u8],
    /// How many of the following items lie within this one, at any depth.
    pub(super) inner: usize,
}

impl<'a> AxdrItem<'a> {
    pub(super) fn is_container(&self) -> bool {
        matches!(self.tag, ARRAY | STRUCTURE)
    }

    /// As the Blue Book has it.
    pub(super) fn type_name(&self) -> &'static str {
        match self.tag {
            NULL_DATA => "null-data",
            ARRAY => "array",
            STRUCTURE => "structure",
            0x03 => "boolean",
            0x04 => "bit-string",
            0x05 => "double-long",
            0x06 => "double-long-unsigned",
            OCTET_STRING => "octet-string",
            0x0A => "visible-string",
            0x0C => "utf8-string",
            0x0D => "bcd",
            INTEGER => "integer",
            0x10 => "long",
            0x11 => "unsigned",
            0x12 => "long-unsigned",
            0x14 => "long64",
            0x15 => "long64-unsigned",
            ENUM => "enum",
            0x17 => "float32",
            0x18 => "float64",
            DATE_TIME => "date-time",
            0x1A => "date",
            0x1B => "time",
            _ => "descriptor",
        }
    }

    /// Floats are not numbers here: they have no exact digits.
    pub(super) fn number(&self) -> Option<i128> {
        let is_signed = match self.tag {
            0x05 | INTEGER | 0x10 | 0x14 => true,
            0x03 | 0x06 | 0x11 | 0x12 | 0x15 | ENUM => false,
            _ => return None,
        };
        let sign = -i128::from(is_signed && self.data[0] >= 0x80);
        Some(self.data.iter().fold(sign, |number, byte| number << 8 | i128::from(*byte)))
    }

    pub(super) fn is_string(&self) -> bool {
        matches!(self.tag, OCTET_STRING | 0x0A | 0x0C)
    }

    /// Some meters pad with NULs.
    pub(super) fn text(&self) -> Option<&'a str> {
        let end = self.data.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
        meterhop_obis::printable(&self.data[..end]).filter(|_| self.is_string())
    }

    /// The bytes of an OBIS code. No text ends in FF.
    pub(super) fn code(&self) -> Option<[u8; 6]> {
        let bytes: [u8; 6] = self.data.try_into().ok().filter(|_| self.tag == OCTET_STRING)?;
        matches!(bytes, [0..=9, .., 0xFF]).then_some(bytes)
    }

    pub(super) fn is_time(&self) -> bool {
        matches!(self.tag, OCTET_STRING | DATE_TIME) && is_time(self.data)
    }
}

/// A date-time (Blue Book Ed. 13 §4.1.6) whose year is from 1792 to 2303, or "not specified".
pub(super) fn is_time(bytes: &[u8]) -> bool {
    bytes.len() == 12 && matches!(bytes, [0x07 | 0x08, ..] | [0xFF, 0xFF, ..])
}

/// The direct members of the array or structure that `items` starts with. Each is a slice of the
/// member and all that is nested in it.
pub(super) fn members<'a, 'b>(
    items: &'b [AxdrItem<'a>],
) -> impl Iterator<Item = &'b [AxdrItem<'a>]> {
    let mut rest = items.first().map_or(&[][..], |first| &items[1..=first.inner]);
    std::iter::from_fn(move || rest.split_off(..rest.first()?.inner + 1))
}

/// Appends one value to `items`.
pub(super) fn parse<'a>(
    cursor: &mut AxdrCursor<'a>,
    items: &mut Vec<AxdrItem<'a>>,
) -> Result<(), AxdrError> {
    parse_at(0, cursor, items)
}

fn parse_at<'a>(
    depth: usize,
    cursor: &mut AxdrCursor<'a>,
    items: &mut Vec<AxdrItem<'a>>,
) -> Result<(), AxdrError> {
    if depth > DEEPEST || items.len() >= MOST_ITEMS {
        return Err(AxdrError::Invalid);
    }
    let tag = cursor.byte()?;
    let length = match tag {
        ARRAY | STRUCTURE => return parse_members(tag, depth, cursor, items),
        NULL_DATA => 0,
        0x03 | 0x0D | INTEGER | 0x11 | ENUM => 1,
        0x10 | 0x12 => 2,
        0x05 | 0x06 | 0x17 | 0x1B => 4,
        0x1A => 5,
        0x14 | 0x15 | 0x18 => 8,
        DATE_TIME => 12,
        0x04 => cursor.length()?.div_ceil(8),
        OCTET_STRING | 0x0A | 0x0C => cursor.length()?,
        _ => return Err(AxdrError::Invalid),
    };
    items.push(AxdrItem { tag, data: cursor.take(length)?, inner: 0 });
    Ok(())
}

fn parse_members<'a>(
    tag: u8,
    depth: usize,
    cursor: &mut AxdrCursor<'a>,
    items: &mut Vec<AxdrItem<'a>>,
) -> Result<(), AxdrError> {
    let mut count = cursor.length()?;
    let at = items.len();
    if count > MOST_ITEMS {
        return Err(AxdrError::Invalid);
    }
    items.push(AxdrItem { tag, data: &[], inner: 0 });
    if tag == STRUCTURE && count == 2 && starts_with_descriptor(cursor.0)? {
        items.push(AxdrItem { tag: DESCRIPTOR, data: cursor.take(DESCRIPTOR_LENGTH)?, inner: 0 });
        count -= 1;
    }
    (0..count).try_for_each(|_| parse_at(depth + 1, cursor, items))?;
    items[at].inner = items.len() - at - 1;
    Ok(())
}

/// Whether an untagged attribute descriptor comes next. As A-XDR, the high byte of its class_id
/// would be null-data.
fn starts_with_descriptor(bytes: &[u8]) -> Result<bool, AxdrError> {
    match bytes {
        [] => Err(AxdrError::Short),
        [0, 1..=255, 0..=9, _, _, _, _, 0xFF, 1..=255, ..] => Ok(true),
        [0, ..] if bytes.len() < DESCRIPTOR_LENGTH => Err(AxdrError::Short),
        _ => Ok(false),
    }
}
