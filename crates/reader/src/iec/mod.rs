//! IEC 62056-21 telegrams and their P1 relatives.

mod damage;
mod data;
mod explain;
mod frame;
mod host;
mod ident;
mod ring;

use std::time::Duration;

use meterhop_obis::{Group, MeterProtocol, Readout, Record};

use crate::family::{Decoded, FamilyDecoder, Origin, ProtocolFamily};
use crate::{Fault, Settings};
pub(crate) use data::{Units, meter_id, records};
use explain::IecExplainer;
pub(crate) use explain::{
    data_sets as explain_data_sets, identification as explain_identification,
    plaintext as explain_plaintext,
};
pub(crate) use frame::bcc_of;
use frame::{Framed, IecFramer, IecTelegram};
pub use host::HostMessage;
pub(crate) use host::{SIGN_ON_BAUD, add_parity};
pub use ident::{FoundIdentification, IdentificationFinder, replies_fast};
pub(crate) use ident::{LONGEST_LINE, RATES, is_identification, mode_of, offered_baud};

pub(crate) static FAMILY: ProtocolFamily = ProtocolFamily {
    name: "IEC 62056-21",
    protocols: &[
        (MeterProtocol::IecA, "IEC 62056-21 mode A"),
        (MeterProtocol::IecB, "IEC 62056-21 mode B"),
        (MeterProtocol::IecC, "IEC 62056-21 mode C"),
        (MeterProtocol::IecD, "IEC 62056-21 mode D"),
    ],
    decoder: |settings, origin| Box::new(IecDecoder::new(settings, origin)),
    explain_fragment: explain::fragment,
    serial_settings: &[],
    marks: &[],
    longest_silence: Duration::ZERO,
    has_several_lists: false,
};

/// The codes of a telegram, and the width of each energy value.
type DataSetLayout = Vec<(String, usize)>;

pub(crate) struct IecDecoder {
    framer: IecFramer,
    origin: Origin,
    units: Units,
    last_layout: Option<DataSetLayout>,
    explainer: Option<Box<IecExplainer>>,
}

impl FamilyDecoder for IecDecoder {
    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for byte in bytes {
            self.explainer.iter_mut().for_each(|explainer| explainer.push(*byte));
            for framed in self.framer.push(*byte).into_iter().flatten() {
                // Such a meter is found, though it cannot be read.
                if matches!(framed, Framed::Dropped(Fault::NoTitle)) {
                    out.push(Decoded::Heard(MeterProtocol::IecD));
                }
                self.decode(framed, out);
            }
        }
    }

    fn finish(&mut self, out: &mut Vec<Decoded>) {
        if let Some(framed) = self.framer.finish() {
            self.decode(framed, out);
        }
    }

    fn restart(&mut self) {
        self.framer = IecFramer::new(self.origin);
        self.last_layout = None;
    }

    fn is_in_telegram(&self) -> bool {
        self.framer.is_in_telegram()
    }

    fn is_locked_on(&self) -> bool {
        self.framer.is_in_data()
    }

    fn may_be_complete(&self) -> bool {
        self.framer.may_be_complete()
    }
}

impl IecDecoder {
    pub(crate) fn new(settings: &Settings, origin: Origin) -> IecDecoder {
        let units = Units::of(settings);
        let explainer = settings.explains.then(Box::default);
        IecDecoder { framer: IecFramer::new(origin), origin, units, last_layout: None, explainer }
    }

    /// Reads a P1 telegram that is all of `text`, and demands its CRC. `None` if it is no such text.
    pub(crate) fn read_verified(&mut self, text: &[u8]) -> Option<Result<Readout, Fault>> {
        let mut framer = IecFramer::new(self.origin);
        let mut found = text.iter().chain(b"\r\n").flat_map(|byte| framer.push(*byte)).flatten();
        // Now and then a wrong key makes an identification line, but not a data set as well.
        let has_data = memchr::memmem::find(text, b")\r\n").is_some();
        let (Framed::Identification(_), true) = (found.next()?, has_data) else { return None };
        Some(match found.next() {
            Some(Framed::Telegram(telegram)) if telegram.is_verified => {
                self.read(IecTelegram { is_pushed: true, ..telegram })
            }
            Some(Framed::Dropped(fault)) => Err(fault),
            _ => Err(Fault::Checksum),
        })
    }

    fn decode(&mut self, framed: Framed, out: &mut Vec<Decoded>) {
        self.explainer.iter_mut().for_each(|explainer| explainer.note(&framed));
        let decoded = match framed {
            Framed::Identification(line) => Decoded::Identification(line),
            Framed::Dropped(fault) => Decoded::Dropped(fault),
            Framed::Telegram(telegram) => self.read(telegram).into(),
        };
        let shown = self.explainer.as_ref().and_then(|own| own.telegram(&decoded, &self.units));
        out.extend(shown.map(Decoded::from));
        out.push(decoded);
    }

    fn read(&mut self, telegram: IecTelegram) -> Result<Readout, Fault> {
        let records = data::records(&telegram.data, telegram.is_verified, &self.units)?;
        if !telegram.is_verified && self.origin == Origin::Line {
            self.compare_layout(&records)?;
        }
        let protocol = if telegram.is_pushed {
            MeterProtocol::IecD
        } else {
            mode_of(&telegram.identification)
        };
        let mut readout = Readout::new(protocol, data::meter_id(&records), records);
        readout.identification = Some(telegram.identification);
        Ok(readout)
    }

    /// Parity does not show a lost character, and a lost digit gives a wrong value. Meters pad
    /// their registers to a fixed width, so a changed layout is accepted only when it comes a
    /// second time.
    fn compare_layout(&mut self, records: &[Record]) -> Result<(), Fault> {
        let layout: DataSetLayout = records
            .iter()
            .filter(|record| record.live && record.obis.is_some_and(|o| o.get(Group::D) == Some(8)))
            .filter_map(|record| record.written.as_deref())
            .map(|written| (written.code.clone(), written.brackets.iter().map(String::len).sum()))
            .collect();
        let differs = self.last_layout.as_ref().is_some_and(|last| *last != layout);
        self.last_layout = Some(layout);
        if differs { Err(Fault::Implausible) } else { Ok(()) }
    }
}
