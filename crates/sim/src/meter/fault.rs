//! The ways in which a mode C meter, or the head on it, fails.

use std::time::Duration;

use meterhop_obis::MeterProtocol;
use meterhop_port::Line;

use super::{Behaviour, Meter};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MeterFault {
    Dead,
    /// The head lies open on the bench.
    EchoOnly,
    /// It answers only to the address 12345678.
    Address,
    /// It refuses the option select message.
    Nak,
    /// Its data comes at twice the agreed rate.
    WrongSpeed,
    Late,
    /// Its readout breaks off halfway.
    Cut,
    /// A lamp's flicker is all that the head sees.
    StrayLight,
    /// It is set to 7O1.
    WrongParity,
}

impl MeterFault {
    pub const CHOICES: [(&str, MeterFault); 9] = [
        ("dead", MeterFault::Dead),
        ("echo-only", MeterFault::EchoOnly),
        ("address", MeterFault::Address),
        ("nak", MeterFault::Nak),
        ("wrong-speed", MeterFault::WrongSpeed),
        ("late", MeterFault::Late),
        ("cut", MeterFault::Cut),
        ("stray-light", MeterFault::StrayLight),
        ("wrong-parity", MeterFault::WrongParity),
    ];
}

/// Twice the frequency of the mains.
const FLICKER: Duration = Duration::from_millis(10);

impl Meter {
    /// The invented household behind a mode C meter with this fault.
    #[doc(hidden)]
    pub fn failing(fault: MeterFault, baud: Option<u32>) -> Meter {
        let line = Line::eight_bit(9600);
        match fault {
            MeterFault::Dead | MeterFault::EchoOnly => {
                let silent = Meter::pushing(line, Duration::from_secs(60), |_| Vec::new());
                return Meter { echoes: fault == MeterFault::EchoOnly, ..silent };
            }
            // No listener has this rate, so each hears garbage.
            MeterFault::StrayLight => {
                return Meter::pushing(Line::eight_bit(1000), FLICKER, |_| vec![0]);
            }
            _ => {}
        }
        let mut meter = Meter::speaking(MeterProtocol::IecC, baud, Duration::ZERO);
        meter.fault = Some(fault);
        meter.to_host.sends_odd_parity = fault == MeterFault::WrongParity;
        if let Behaviour::Answers { sign_on, .. } = &mut meter.behaviour {
            match fault {
                MeterFault::Address => sign_on.request = Some("/?12345678!".to_owned()),
                MeterFault::Late => sign_on.reaction = Duration::from_secs(5),
                _ => {}
            }
        }
        meter
    }
}
