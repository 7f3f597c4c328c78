//! DLMS push, and P1 within its cipher. From the line inward:
//!
//! | Layer | Modules |
//! |---|---|
//! | frames | `hdlc`, `crate::mbus`, `bare`, `stripped` |
//! | APDUs | `segments` and `blocks`, reassembled in `link`; `batch` for several in one |
//! | cipher | `cipher`; `security` remembers, `apdu_decoder` decides |
//! | list | `notification`, `axdr`, `forms` |
//! | meaning | the tables `layouts` and `conventions`, applied in `values` and checked by `power_check` |

mod apdu_decoder;
mod axdr;
mod bare;
mod batch;
mod blocks;
mod cipher;
mod conventions;
mod explain_apdu;
mod explain_frames;
mod forms;
mod hdlc;
mod layouts;
mod link;
mod notification;
mod power_check;
mod security;
mod segments;
mod stripped;
mod values;

use std::cell::RefCell;
use std::time::Duration;

use meterhop_obis::MeterProtocol;

use crate::family::{Decoded, FamilyDecoder, Origin, ProtocolFamily, SerialSettings};
use apdu_decoder::ApduDecoder;
use link::{Apdu, DlmsDataLink};
use stripped::Stripped;

pub(crate) static FAMILY: ProtocolFamily = ProtocolFamily {
    name: "DLMS push",
    protocols: &[(MeterProtocol::Dlms, "DLMS push"), (MeterProtocol::IecD, "encrypted P1")],
    decoder: |settings, origin| {
        let stripped = (origin == Origin::Capture).then(Stripped::default);
        Box::new(DlmsDecoder {
            link: DlmsDataLink::new(settings.explains),
            stripped,
            apdu_decoder: ApduDecoder::new(settings, origin),
        })
    },
    explain_fragment: |_| false,
    serial_settings: &[
        SerialSettings::plain(9600),
        SerialSettings::plain(2400),
        SerialSettings::plain(115_200),
        SerialSettings::even(2400),
        SerialSettings::plain(38400),
        SerialSettings::even(9600),
    ],
    // The two ends of a code with its value.
    marks: &[[0x09, 0x06, 0x01, 0x00], [0x09, 0x06, 0x01, 0x01], [0xFF, 0x02, 0x06, 0x00]],
    // Czech meters push once a minute.
    longest_silence: Duration::from_secs(70),
    has_several_lists: true,
};

struct DlmsDecoder {
    link: DlmsDataLink,
    stripped: Option<Stripped>,
    apdu_decoder: ApduDecoder,
}

impl FamilyDecoder for DlmsDecoder {
    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        if let Some(stripped) = &mut self.stripped {
            stripped.push(bytes);
        }
        let out = RefCell::new(out);
        let mut take =
            |apdu: Result<Apdu<'_>, _>| self.apdu_decoder.take(apdu, &mut out.borrow_mut());
        self.link.push(bytes, &mut take, &mut |exhibit| out.borrow_mut().push(exhibit.into()));
    }

    fn finish(&mut self, out: &mut Vec<Decoded>) {
        let shared = RefCell::new(&mut *out);
        let mut take =
            |apdu: Result<Apdu<'_>, _>| self.apdu_decoder.take(apdu, &mut shared.borrow_mut());
        self.link.finish(&mut take, &mut |exhibit| shared.borrow_mut().push(exhibit.into()));
        if let Some(stripped) = self.stripped.take() {
            stripped.finish(|offset, list, apdu| {
                self.apdu_decoder.take_stripped(offset, list, apdu, out)
            });
        }
        self.apdu_decoder.finish(out);
    }

    fn restart(&mut self) {
        self.link = DlmsDataLink::default();
    }

    fn is_in_telegram(&self) -> bool {
        self.link.is_in_apdu()
    }

    fn is_locked_on(&self) -> bool {
        self.link.is_locked_on()
    }
}
