//! Splits a reading into a shape, which the next reading will share, and its own few bytes: what
//! fills the shape's template, and a CRC-32 of the shape and all that.

mod fillings;
#[cfg(test)]
mod tests;
mod text;
mod typed;

use crc::{CRC_32_ISO_HDLC, Crc, Digest};
use meterhop_metering::{CounterPoint, KeptReading, SampleTime, Totals};
use meterhop_obis::Decimal;

use super::entry::Entry;
use crate::Stamp;
use fillings::Fillings;

pub(super) static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

/// Stands in the checksum for a meter without an id.
const NO_METER: u8 = 0xFE;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ReadingShape {
    pub(crate) meter_id: Option<String>,
    pub(crate) template: Vec<u8>,
}

/// The CRC state after a shape, from which the checksum of each of its readings goes on.
pub(crate) struct ShapeChecksum(Digest<'static, u32>);

impl ShapeChecksum {
    pub(super) fn checksum(&self, fillings: &[u8]) -> u32 {
        let mut digest = self.0.clone();
        digest.update(fillings);
        digest.finalize()
    }

    /// False if either is damaged, or the bytes were packed into another shape.
    pub(crate) fn fits(&self, packed: &[u8]) -> bool {
        let parts = packed.split_last_chunk();
        parts.is_some_and(|(fillings, sum)| self.checksum(fillings).to_le_bytes() == *sum)
    }
}

impl ReadingShape {
    pub(crate) fn shape_checksum(&self) -> ShapeChecksum {
        let mut digest = CRC.digest();
        digest.update(self.meter_id.as_deref().map_or(&[NO_METER], str::as_bytes));
        digest.update(&self.template);
        ShapeChecksum(digest)
    }
}

/// A reading whose bytes fit its shape. It goes from one file to another without being unpacked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PackedReading {
    pub(crate) device: String,
    pub(crate) time: SampleTime,
    pub(crate) shape: ReadingShape,
    pub(crate) bytes: Vec<u8>,
}

impl PackedReading {
    fn seal(
        device: &str,
        time: SampleTime,
        shape: ReadingShape,
        mut bytes: Vec<u8>,
    ) -> PackedReading {
        bytes.extend(shape.shape_checksum().checksum(&bytes).to_le_bytes());
        PackedReading { device: device.to_owned(), time, shape, bytes }
    }

    pub(crate) fn of_entry(entry: &Entry) -> PackedReading {
        let mut bytes = Vec::new();
        let template = text::pack(entry, &mut bytes);
        let shape = ReadingShape { meter_id: entry.meter_id.clone(), template };
        PackedReading::seal(&entry.device, entry.stamp.into(), shape, bytes)
    }

    pub(crate) fn of_kept(device: &str, time: SampleTime, reading: &KeptReading) -> PackedReading {
        let mut bytes = Vec::new();
        let template = typed::pack(reading, &mut bytes);
        let shape = ReadingShape { meter_id: reading.meter_id.clone(), template };
        PackedReading::seal(device, time, shape, bytes)
    }

    fn is_typed(&self) -> bool {
        self.shape.template.first() == Some(&typed::TYPED)
    }

    fn fillings(&self) -> Fillings<'_> {
        Fillings(&self.bytes[..self.bytes.len().saturating_sub(size_of::<u32>())])
    }

    /// `None` for one that was given as text.
    pub(crate) fn to_kept(&self) -> Option<KeptReading> {
        let mut fillings = self.is_typed().then(|| self.fillings())?;
        let (totals, has_qualities) = typed::take_totals(&mut fillings)?;
        let values = typed::take_values(&self.shape.template, has_qualities, &mut fillings)?;
        Some(KeptReading { meter_id: self.shape.meter_id.clone(), values, totals })
    }

    pub(crate) fn to_entry(&self) -> Option<Entry> {
        let (totals, records) = if self.is_typed() {
            let KeptReading { values, totals, .. } = self.to_kept()?;
            let totals = totals.believed().map(|total| total.map(|total| total.to_string()));
            (totals, serde_json::to_string(&values).ok()?)
        } else {
            let mut fillings = self.fillings();
            let totals = text::take_totals(&mut fillings)?;
            (totals, text::take_records(&self.shape.template, &mut fillings)?)
        };
        let (device, meter_id) = (self.device.clone(), self.shape.meter_id.clone());
        Some(Entry { device, meter_id, records, totals, stamp: Stamp::from(self.time) })
    }

    /// `None` for one without believed energy. The values are not unpacked.
    pub(crate) fn to_counter_point(&self) -> Option<CounterPoint> {
        let totals = if self.is_typed() {
            typed::take_totals(&mut self.fillings())?.0
        } else {
            let texts = text::take_totals(&mut self.fillings())?;
            Totals::believing(texts.map(|text| Decimal::parse(&text?)))
        };
        CounterPoint::new(self.time, self.shape.meter_id.as_deref().map(Into::into), &totals)
    }
}
