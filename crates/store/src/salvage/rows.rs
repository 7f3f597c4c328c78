//! What a record is, by its columns. One that fits no table is damaged.

use meterhop_metering::{SampleTime, TimeOrigin};
use rusqlite::types::{FromSql, Value, ValueRef};

use super::tree::BtreeRecord;
use crate::history::{DeviceKey, ReadingShape, device_checksum};
use crate::{Entry, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SchemaTable {
    State,
    Outbox,
    Frames,
    /// These two are ahead of the history, which needs them.
    Devices,
    Shapes,
    History,
}

pub(super) enum SalvagedRow {
    State {
        key: String,
        value: String,
    },
    /// The columns of the outbox.
    Message(Vec<Value>),
    /// The columns of a frame.
    Frame(Vec<Value>),
    Device {
        id: i64,
        name: String,
    },
    Shape {
        id: i64,
        shape: ReadingShape,
        /// The id and the name of its device, from format 3 on.
        owner: Option<(i64, String)>,
    },
    Reading(Entry),
    Packed {
        shape_id: i64,
        device: DeviceKey,
        time: SampleTime,
        bytes: Vec<u8>,
    },
}

impl BtreeRecord {
    pub(super) fn table(&self) -> Option<SchemaTable> {
        match self.columns.len() {
            2 => Some(SchemaTable::State),
            // The shapes of format 2 have three columns too.
            3 if matches!(self.columns[2], Value::Integer(_)) => Some(SchemaTable::Devices),
            3 | 7 => Some(SchemaTable::Shapes),
            9 => Some(SchemaTable::Frames),
            8 | 11 => Some(SchemaTable::History),
            15 => Some(SchemaTable::Outbox),
            _ => None,
        }
    }

    fn get<T: FromSql>(&self, index: usize) -> Option<T> {
        T::column_result(ValueRef::from(self.columns.get(index)?)).ok()
    }

    fn stamp(&self, first: usize) -> Option<Stamp> {
        Some(Stamp {
            unix_ms: self.get(first)?,
            is_timed: self.get(first + 1)?,
            boot: self.get(first + 2)?,
            monotonic_ms: self.get(first + 3)?,
        })
    }

    /// The types are those that [`crate::Queued`] is read with.
    fn check_message(&self) -> Option<()> {
        let _: [String; 2] = [self.get(1)?, self.get(3)?];
        let _: [u8; 4] = [self.get(2)?, self.get(4)?, self.get(5)?, self.get(7)?];
        let _: (Vec<u8>, Option<u16>) = (self.get(6)?, self.get(8)?);
        let _: (Option<i64>, Option<String>) = (self.get(9)?, self.get(10)?);
        self.stamp(11)?;
        Some(())
    }

    fn check_frame(&self) -> Option<()> {
        let _: [Vec<u8>; 2] = [self.get(1)?, self.get(6)?];
        let _: [i64; 5] = [self.get(2)?, self.get(3)?, self.get(4)?, self.get(5)?, self.get(8)?];
        self.get::<String>(7).map(drop)
    }

    fn packed(&self) -> Option<SalvagedRow> {
        let device = self.get(1)?;
        let mut time = SampleTime::from(self.stamp(2)?);
        if matches!(device, DeviceKey::Id(_)) {
            time.origin = TimeOrigin::from_number(self.get(3)?)?;
        }
        Some(SalvagedRow::Packed {
            shape_id: self.id.checked_sub(self.get(6)?)?,
            device,
            time,
            bytes: self.get(7)?,
        })
    }

    pub(super) fn into_row(mut self) -> Option<SalvagedRow> {
        Some(match self.table()? {
            SchemaTable::State => SalvagedRow::State { key: self.get(0)?, value: self.get(1)? },
            SchemaTable::Outbox => {
                self.check_message()?;
                self.columns[0] = Value::Integer(self.id);
                SalvagedRow::Message(self.columns)
            }
            SchemaTable::Frames => {
                self.check_frame()?;
                SalvagedRow::Frame(self.columns)
            }
            SchemaTable::Devices => {
                let name: String = self.get(1)?;
                let is_sound = self.get(2) == Some(device_checksum(self.id, &name));
                is_sound.then_some(SalvagedRow::Device { id: self.id, name })?
            }
            SchemaTable::Shapes => {
                let last = self.columns.len() - 1;
                let shape =
                    ReadingShape { meter_id: self.get(last - 1)?, template: self.get(last)? };
                SalvagedRow::Shape { id: self.id, shape, owner: self.get(1).zip(self.get(2)) }
            }
            SchemaTable::History if self.columns.len() == 8 => self.packed()?,
            SchemaTable::History => SalvagedRow::Reading(Entry {
                device: self.get(1)?,
                meter_id: self.get(2)?,
                records: self.get(3)?,
                totals: [self.get(4)?, self.get(5)?, self.get(6)?],
                stamp: self.stamp(7)?,
            }),
        })
    }
}
