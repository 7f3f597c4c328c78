//! An invented household, in each protocol.

use std::time::Duration;

use meterhop_obis::{MeterProtocol, Protocol};
use meterhop_port::Line;

use super::{Archive, Meter, RATES, SignOn};
use crate::telegrams::{
    household_amis, household_dlms, household_lines, household_sml, household_tic, iec_block,
};

/// A real AMIS meter keeps its listener waiting for up to a minute.
pub(super) const SEARCH_INTERVAL: Duration = Duration::from_secs(3);

pub(super) fn identification_for(protocol: MeterProtocol, baud: u32) -> String {
    let index = RATES.iter().rposition(|rate| *rate <= baud).unwrap_or(0) as u8;
    let character = match protocol {
        MeterProtocol::IecA => ':',
        MeterProtocol::IecB => char::from(b'A' + index.max(1) - 1),
        _ => char::from(b'0' + index),
    };
    format!("SIM{character}meterhop")
}

impl Meter {
    /// An invented household. `baud` is the rate of the data; `None` takes the usual one.
    ///
    /// DLMS and AMIS are encrypted with [`METER_KEY`](crate::telegrams::METER_KEY). TIC is
    /// historic at 1200 baud, and else standard.
    pub fn speaking(protocol: MeterProtocol, baud: Option<u32>, interval: Duration) -> Meter {
        let baud = baud.unwrap_or(match protocol {
            MeterProtocol::IecB | MeterProtocol::IecD => 2400,
            _ => 9600,
        });
        let identification = identification_for(protocol, baud);
        match protocol {
            MeterProtocol::Sml => Meter::pushing(Line::eight_bit(baud), interval, household_sml),
            MeterProtocol::IecD => {
                Meter::pushing(Line::seven_bit(baud), interval, move |elapsed| {
                    format!("/{identification}\r\n\r\n{}", household_lines(elapsed)).into_bytes()
                })
            }
            MeterProtocol::Dlms => Meter::pushing(Line::eight_bit(baud), interval, household_dlms),
            MeterProtocol::Amis => Meter::searching(SEARCH_INTERVAL, interval, household_amis),
            MeterProtocol::Tic => Meter::pushing(Line::seven_bit(baud), interval, move |elapsed| {
                household_tic(elapsed, baud == 1200)
            }),
            _ => {
                let block = |elapsed| iec_block(household_lines(elapsed).as_bytes());
                let meter = Meter::polled(SignOn::new(&identification), block);
                Meter { archive: Some(Archive::default()), ..meter }
            }
        }
    }

    /// As [`Meter::speaking`].
    pub fn household(protocol: Protocol, baud: u32, interval: Duration) -> Meter {
        Meter::speaking(protocol.into(), Some(baud), interval)
    }
}
