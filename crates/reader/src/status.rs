//! Status words, bit by bit.

use meterhop_obis::{Group, Record, Value};

/// A bit's number, and what it says when it is set.
type Bits = &'static [(u8, &'static str)];

/// The FNN's word of a German base meter, whose low byte is 04.
const FNN: Bits = &[
    (8, "above the starting current"),
    (9, "magnetic influence"),
    (10, "terminal cover or case opened"),
    (11, "exporting"),
    (12, "L1 exporting"),
    (13, "L2 exporting"),
    (14, "L3 exporting"),
    (15, "phases not in the order L1, L2, L3"),
    (16, "backstop active"),
    (17, "fatal error"),
    (18, "L1 has voltage"),
    (19, "L2 has voltage"),
    (20, "L3 has voltage"),
];
/// Of an older SML meter's word, only the direction is confirmed by captures.
const OLDER_SML: Bits = &[(5, "exporting")];
/// VDEW's word of a profile or a logbook.
const VDEW: Bits = &[
    (0, "fatal error"),
    (1, "clock invalid"),
    (2, "value disturbed"),
    (3, "season changed"),
    (4, "billing reset"),
    (5, "clock set"),
    (6, "power back"),
    (7, "power failed"),
    (8, "parameter set"),
    (13, "logbook cleared"),
    (14, "profile cleared"),
];
/// MetCom writes two digits, and keeps bit 3 set all summer.
const SHORT_VDEW_SEASON: Bits = &[(3, "summer time, or season changed")];
/// The single bits of a Linky's STGE.
const LINKY: Bits = &[
    (0, "dry contact open"),
    (4, "terminal cover open"),
    (6, "overvoltage"),
    (7, "reference power exceeded"),
    (8, "producer"),
    (9, "exporting"),
    (16, "clock degraded"),
    (17, "standard mode"),
    (23, "power line carrier synchronised"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StatusWord {
    pub word: u64,
    /// The first that names a bit counts.
    tables: &'static [Bits],
    /// The bits that only mark the kind of word.
    marks: u64,
    /// The bits that speak against the meter.
    faults: u64,
}

impl StatusWord {
    pub fn of_sml(word: u64) -> StatusWord {
        match word & 0xFF {
            0x04 => {
                StatusWord { word, tables: &[FNN], marks: 4, faults: 1 << 9 | 1 << 10 | 1 << 17 }
            }
            _ => StatusWord { word, tables: &[OLDER_SML], marks: 0, faults: 0 },
        }
    }

    pub(crate) fn of_profile(digits: &str) -> Option<StatusWord> {
        let tables: &[Bits] = if digits.len() <= 2 { &[SHORT_VDEW_SEASON, VDEW] } else { &[VDEW] };
        Some(StatusWord {
            word: u64::from_str_radix(digits, 16).ok()?,
            tables,
            marks: 0,
            faults: 7,
        })
    }

    /// The word beside a record's value, or the one that is its value.
    pub fn of_record(record: &Record) -> Option<StatusWord> {
        if let Some(word) = record.status {
            return Some(StatusWord::of_sml(word));
        }
        let unnamed = |word| StatusWord { word, tables: &[], marks: 0, faults: 0 };
        let word = word_in(&record.value)?;
        match record.obis.map(|obis| (obis.get(Group::C), obis.get(Group::D))) {
            None if record.code() == "STGE" => {
                Some(StatusWord { tables: &[LINKY], faults: 1 << 4 | 1 << 16, ..unnamed(word) })
            }
            Some((Some(96), Some(5))) if word & 0xFF == 0x04 && word > 0xFF => {
                Some(StatusWord::of_sml(word))
            }
            Some((Some(96), Some(5))) => Some(unnamed(word)),
            _ if is_error_register(record) => Some(StatusWord { faults: word, ..unnamed(word) }),
            _ => None,
        }
    }

    /// Whether its kind is known well enough to tell a fault.
    pub fn can_tell_faults(&self) -> bool {
        self.faults != 0
    }

    fn name(&self, bit: u8) -> Option<&'static str> {
        let mut all = self.tables.iter().copied().flatten();
        all.find(|(known, _)| *known == bit).map(|(_, name)| *name)
    }

    fn names_within(&self, mask: u64) -> Vec<String> {
        let set = (0..64).filter(|bit| self.word & mask & 1 << bit != 0);
        set.map(|bit| self.name(bit).map_or_else(|| format!("bit {bit}"), str::to_owned)).collect()
    }

    /// What the bits that are set say.
    pub fn flags(&self) -> Vec<String> {
        self.names_within(!self.marks)
    }

    pub fn faults(&self) -> Vec<String> {
        self.names_within(self.faults)
    }

    /// A line for each bit that has a name or is set.
    pub(crate) fn bit_by_bit(&self) -> Vec<String> {
        let line = |bit: u8| {
            let value = self.word >> bit & 1;
            let name = match self.name(bit) {
                Some(name) => format!("{name}: {}", if value == 1 { "yes" } else { "no" }),
                None if value == 0 => return None,
                None if self.marks >> bit & 1 == 1 => "marks the FNN's status word".to_owned(),
                None => "see the meter's manual".to_owned(),
            };
            Some(format!("bit {bit} = {value}  {name}"))
        };
        (0..64).filter_map(line).collect()
    }
}

/// `F.F`, or 97.97.
pub fn is_error_register(record: &Record) -> bool {
    let groups = record.obis.map(|obis| (obis.get(Group::C), obis.get(Group::D)));
    record.live && matches!(groups, Some((Some(97), Some(97) | None)))
}

fn word_in(value: &Value) -> Option<u64> {
    match value {
        Value::Number(number) => number.mantissa.try_into().ok(),
        Value::Text(_) | Value::Bytes(_) => u64::from_str_radix(value.to_string().trim(), 16).ok(),
    }
}
