//! The forms in which a list gives codes to its values:
//!
//! - a code, a value and perhaps `{scaler, unit}`, flat or nested;
//! - an array of `{class, code, attribute, index}` first, whose entry n describes item n;
//! - class, code and attribute without tags before each value.

use meterhop_obis::{Obis, Unit};

use super::axdr::{ARRAY, AxdrItem, DESCRIPTOR, INTEGER, NULL_DATA, STRUCTURE, members};
use crate::settings::ScalerUnit;

/// Blue Book Ed. 16 §4.4.8.2.
const PUSH_SETUP_CLASS_ID: i128 = 40;
const VALUE_ATTRIBUTE: i128 = 2;

pub(super) struct PushEntry<'a> {
    pub(super) obis: Option<Obis>,
    pub(super) item: AxdrItem<'a>,
    /// `None` if the meter does not send it.
    pub(super) scale: Option<ScalerUnit>,
}

#[derive(Default)]
pub(super) struct PushList<'a> {
    pub(super) entries: Vec<PushEntry<'a>>,
    /// The logical name of the Push setup object that sends the list.
    pub(super) push_object: Option<[u8; 6]>,
    pub(super) is_untagged: bool,
}

struct AttributeDescriptor {
    class_id: i128,
    code: [u8; 6],
    attribute: i128,
}

/// A register's scaler_unit (Blue Book Ed. 13 §4.3.2).
pub(super) fn scaler_and_unit(items: &[AxdrItem<'_>]) -> Option<ScalerUnit> {
    let [
        AxdrItem { tag: STRUCTURE, inner: 2, .. },
        scaler @ AxdrItem { tag: INTEGER, .. },
        unit,
        ..,
    ] = items
    else {
        return None;
    };
    let unit = u8::try_from(unit.number()?).ok()?;
    Some(ScalerUnit {
        exponent: scaler.data[0].cast_signed(),
        unit: if unit == 0 { Unit::NONE } else { unit },
    })
}

fn descriptor(items: &[AxdrItem<'_>]) -> Option<AttributeDescriptor> {
    let [AxdrItem { tag: STRUCTURE, inner: 4.., .. }, class_id, code, attribute, ..] = items else {
        return None;
    };
    let code = code.data.try_into().ok().filter(|_| code.is_string())?;
    Some(AttributeDescriptor { class_id: class_id.number()?, code, attribute: attribute.number()? })
}

impl<'a> PushList<'a> {
    /// Values that no code describes are entries without one.
    pub(super) fn of(items: &[AxdrItem<'a>]) -> PushList<'a> {
        PushList::with_objects_first(items).unwrap_or_else(|| PushList::with_codes_between(items))
    }

    fn with_objects_first(items: &[AxdrItem<'a>]) -> Option<PushList<'a>> {
        let objects = members(items).next().filter(|first| first[0].tag == ARRAY)?;
        let descriptors: Vec<AttributeDescriptor> =
            members(objects).map(descriptor).collect::<Option<_>>()?;
        let describes_itself = descriptors.first()?.class_id == PUSH_SETUP_CLASS_ID;
        let values = members(items).skip(usize::from(!describes_itself));
        let mut list = PushList::default();
        if members(items).count() - usize::from(!describes_itself) != descriptors.len() {
            // There are more or fewer values than descriptors, so no value gets a code.
            let leaves = items[objects.len() + 1..].iter().filter(|item| !item.is_container());
            leaves.for_each(|item| list.add(None, *item, None));
            return Some(list);
        }
        descriptors
            .iter()
            .zip(values)
            .for_each(|(object, value)| list.add_described(object, value));
        Some(list)
    }

    pub(super) fn with_codes_between(items: &[AxdrItem<'a>]) -> PushList<'a> {
        let mut list =
            PushList { entries: Vec::with_capacity(items.len() / 2), ..PushList::default() };
        let mut rest = items;
        while let Some(item) = rest.split_off_first() {
            match (item.code(), rest.first()) {
                (_, Some(value)) if item.tag == DESCRIPTOR => {
                    let [_, class_id, a, b, c, d, e, f, attribute] = *item.data else { continue };
                    let class_id = class_id.into();
                    let attribute = attribute.into();
                    let object =
                        AttributeDescriptor { class_id, code: [a, b, c, d, e, f], attribute };
                    list.is_untagged = true;
                    list.add_described(&object, rest.split_off(..=value.inner).unwrap_or_default());
                }
                // The push object names the list, and not what follows it.
                (Some(code @ [0, _, 25, 9, ..]), _) => list.push_object = Some(code),
                (Some(code), Some(value)) if !value.is_container() && value.code().is_none() => {
                    let scale = scaler_and_unit(&rest[1..]);
                    list.add(Some(code), *value, scale);
                    rest = &rest[if scale.is_some() { 4 } else { 1 }..];
                }
                _ if item.is_container() => {}
                _ => list.add(None, *item, None),
            }
        }
        list
    }

    fn add(&mut self, code: Option<[u8; 6]>, item: AxdrItem<'a>, scale: Option<ScalerUnit>) {
        if item.tag != NULL_DATA {
            self.entries.push(PushEntry { obis: code.map(Obis::new), item, scale });
        }
    }

    fn add_described(&mut self, object: &AttributeDescriptor, value: &[AxdrItem<'a>]) {
        let obis = Some(Obis::new(object.code));
        // Register, Extended register and Demand register (Blue Book Ed. 13 §4.3.2 to §4.3.4).
        // Their other attributes are the scaler, a status and times.
        let is_register = matches!(object.class_id, 3..=5);
        if object.class_id == PUSH_SETUP_CLASS_ID {
            self.push_object = Some(object.code);
        } else if let Some(scale) = scaler_and_unit(value).filter(|_| is_register) {
            let scaled = self.entries.iter_mut().filter(|entry| entry.obis == obis);
            scaled.for_each(|entry| entry.scale = Some(scale));
        } else if let ([item], true) = (value, !is_register || object.attribute == VALUE_ATTRIBUTE)
            && !item.is_container()
        {
            self.add(Some(object.code), *item, None);
        }
    }
}
