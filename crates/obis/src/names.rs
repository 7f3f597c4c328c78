//! Names for the codes that electricity meters commonly send.

use crate::{Group, Obis};

/// Group C, and the name of the instantaneous value `C.7.0`.
const INSTANTANEOUS: [(u8, &str); 30] = [
    (1, "Power import"),
    (2, "Power export"),
    (3, "Reactive power import"),
    (4, "Reactive power export"),
    (9, "Apparent power"),
    (13, "Power factor"),
    (14, "Frequency"),
    (15, "Power (absolute)"),
    (16, "Power"),
    (21, "Power import L1"),
    (22, "Power export L1"),
    (31, "Current L1"),
    (32, "Voltage L1"),
    (33, "Power factor L1"),
    (36, "Power L1"),
    (41, "Power import L2"),
    (42, "Power export L2"),
    (51, "Current L2"),
    (52, "Voltage L2"),
    (53, "Power factor L2"),
    (56, "Power L2"),
    (61, "Power import L3"),
    (62, "Power export L3"),
    (71, "Current L3"),
    (72, "Voltage L3"),
    (73, "Power factor L3"),
    (76, "Power L3"),
    (81, "Phase angle"),
    (90, "Current, all phases"),
    (91, "Current, neutral"),
];

impl Obis {
    pub fn name(&self) -> Option<String> {
        let (c, d) = (self.get(Group::C)?, self.get(Group::D));
        let e = self.get(Group::E).unwrap_or(0);
        // Heat, gas and water give the same numbers other meanings.
        if self.get(Group::A).is_some_and(|medium| (2..128).contains(&medium)) {
            return None;
        }
        let with_tariff = |name: &str| match e {
            0 => Some(name.to_owned()),
            _ => Some(format!("{name}, tariff {e}")),
        };
        let name = match (c, d, e) {
            (1, Some(8), _) => return with_tariff("Energy import"),
            (2, Some(8), _) => return with_tariff("Energy export"),
            (3, Some(8), _) => return with_tariff("Reactive energy import"),
            (4, Some(8), _) => return with_tariff("Reactive energy export"),
            (5..=8, Some(8), 0) if self.get(Group::E).is_some() => {
                return Some(format!("Reactive energy Q{}", c - 4));
            }
            (15, Some(8), _) => return with_tariff("Energy (absolute)"),
            (1, Some(6), _) => return with_tariff("Peak demand import"),
            (2, Some(6), _) => return with_tariff("Peak demand export"),
            (81, Some(7), 1) => "Angle U2 to U1",
            (81, Some(7), 2) => "Angle U3 to U1",
            (81, Some(7), 4) => "Angle I1 to U1",
            (81, Some(7), 15) => "Angle I2 to U2",
            (81, Some(7), 26) => "Angle I3 to U3",
            (_, Some(7), 0 | 1 | 255) => INSTANTANEOUS.iter().find(|(known, _)| *known == c)?.1,
            (0, Some(0), 0) => "Property number",
            (0, Some(0), 9) | (96, Some(1), 0 | 1) => "Meter id",
            (96, Some(1), 255) => "Serial number",
            (0, Some(2), 0) => "Firmware version",
            (0, Some(9), 1) => "Time",
            (0, Some(9), 2) => "Date",
            (1, Some(0), 0) => "Clock",
            (24, Some(2), _) => "Sub-meter volume",
            (96, Some(5), _) => "Status",
            (96, Some(14), 0) => "Current tariff",
            (96, Some(50), 1) | (199, Some(130), 3) => "Manufacturer",
            (96, Some(90), 2) => "Firmware checksum",
            (97, Some(97) | None, _) => "Error register",
            (199, Some(130), 5) => "Public key",
            _ => return None,
        };
        Some(name.to_owned())
    }
}
