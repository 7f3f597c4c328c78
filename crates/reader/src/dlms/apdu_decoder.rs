//! Deciphers and decodes a whole APDU, and decides whether to accept it.

use meterhop_obis::{MeterProtocol, Readout};

use super::axdr::AxdrError;
use super::batch;
use super::cipher::{self, Cipher, CipheredApdu, CipheringHeader};
use super::explain_apdu::{self, Outcome};
use super::link::Apdu;
use super::notification::{self, DataNotification};
use super::security::{SecurityContext, ShapeVerdict};
use super::values::{ListInterpreter, id_of_system_title};
use crate::family::{Decoded, Origin};
use crate::{Fault, Settings, iec};

/// Kaifa sends four lists of one number between those that name the meter.
const MOST_WAITING: usize = 6;
const HEARD: Decoded = Decoded::Heard(MeterProtocol::Dlms);

enum Plaintext<'a> {
    Lists(Vec<DataNotification<'a>>),
    P1(Result<Readout, Fault>),
    Unparsable,
}

pub(super) struct ApduDecoder {
    origin: Origin,
    cipher: Option<Box<Cipher>>,
    security: SecurityContext,
    values: ListInterpreter,
    p1: iec::IecDecoder,
    plain: Vec<u8>,
    /// Lists of a single number, held back until a longer list identifies the meter. `None` after
    /// that.
    waiting: Option<Vec<Vec<u8>>>,
    explains: bool,
    /// Of the APDU in hand, if it was checked.
    tag_holds: Option<bool>,
}

fn readouts(findings: &[Decoded]) -> Vec<&Readout> {
    let readouts = findings.iter().filter_map(|finding| match finding {
        Decoded::Readout(readout) => Some(readout),
        _ => None,
    });
    readouts.collect()
}

impl ApduDecoder {
    pub(super) fn new(settings: &Settings, origin: Origin) -> ApduDecoder {
        ApduDecoder {
            origin,
            cipher: settings.key.map(|key| Box::new(Cipher::new(key))),
            security: SecurityContext::new(origin, settings.auth_key),
            values: ListInterpreter::new(settings),
            p1: iec::IecDecoder::new(settings, Origin::Line),
            plain: Vec::new(),
            waiting: Some(Vec::new()),
            explains: settings.explains,
            tag_holds: None,
        }
    }

    pub(super) fn take(&mut self, apdu: Result<Apdu<'_>, Fault>, out: &mut Vec<Decoded>) {
        let Apdu { bytes, is_checked } = match apdu {
            Ok(apdu) => apdu,
            Err(fault) => return out.push(Decoded::Dropped(fault)),
        };
        let start = out.len();
        for bytes in batch::split(bytes).unwrap_or_else(|| vec![bytes]) {
            self.take_one(&Apdu { bytes, is_checked }, out);
        }
        if self.origin == Origin::Line {
            // The older lists of a batch would pass for the present reading.
            batch::keep_newest(out, start);
        }
    }

    /// `list` is what stands in the capture, at `offset`.
    pub(super) fn take_stripped(
        &mut self,
        offset: usize,
        list: &[u8],
        apdu: Result<Apdu<'_>, Fault>,
        out: &mut Vec<Decoded>,
    ) {
        let mut findings = Vec::new();
        self.take(apdu, &mut findings);
        findings.retain(|finding| !matches!(finding, Decoded::Shown(_)));
        if self.explains {
            out.push(explain_apdu::stripped(list, offset, readouts(&findings).pop()).into());
        }
        out.extend(findings);
    }

    fn take_one(&mut self, apdu: &Apdu<'_>, out: &mut Vec<Decoded>) {
        let mut plain = std::mem::take(&mut self.plain);
        plain.clear();
        self.tag_holds = None;
        let start = out.len();
        let result = match apdu.bytes.first() {
            Some(&cipher::GENERAL_GLO_CIPHERING) => self.take_ciphered(apdu, &mut plain, out),
            _ => self.take_plain(apdu, out),
        };
        if self.explains {
            // Under a wrong key it is noise, and would give the key stream away.
            let is_sense = result.is_ok() || self.tag_holds == Some(true);
            let plaintext = if is_sense { &plain[..] } else { &[] };
            let outcome =
                Outcome { plaintext, tag_holds: self.tag_holds, readouts: readouts(&out[start..]) };
            let shown = explain_apdu::apdu(apdu.bytes, &outcome);
            out.splice(start..start, shown.into_iter().map(Decoded::from));
        }
        self.plain = plain;
        if let Err(fault) = result {
            if fault.is_lasting() {
                out.push(HEARD);
            }
            out.push(Decoded::Dropped(fault));
        }
    }

    /// At the end of a capture, what still waits is shown as it is.
    pub(super) fn finish(&mut self, out: &mut Vec<Decoded>) {
        if self.origin == Origin::Capture && self.waiting.as_ref().is_some_and(|w| !w.is_empty()) {
            self.release_waiting(out);
        }
    }

    fn take_plain(&mut self, apdu: &Apdu<'_>, out: &mut Vec<Decoded>) -> Result<(), Fault> {
        let list = DataNotification::parse_whole(apdu.bytes).ok_or(Fault::Malformed)?;
        self.security.admit_plain()?;
        match &mut self.waiting {
            Some(waiting)
                if list.numbers() == 1
                    && apdu.bytes.len() < 64
                    && apdu.is_checked
                    && waiting.len() < MOST_WAITING =>
            {
                waiting.push(apdu.bytes.to_vec());
                out.push(HEARD);
                Ok(())
            }
            _ => self.take_list(&list, None, apdu.is_checked, out),
        }
    }

    fn take_ciphered(
        &mut self,
        apdu: &Apdu<'_>,
        plain: &mut Vec<u8>,
        out: &mut Vec<Decoded>,
    ) -> Result<(), Fault> {
        let ciphered = CipheredApdu::parse(apdu.bytes).map_err(|stop| match stop {
            _ if cipher::lacks_system_title(&apdu.bytes[1..]) => Fault::NoTitle,
            AxdrError::Short => Fault::MissingPart,
            AxdrError::Invalid => Fault::Malformed,
        })?;
        let header = &ciphered.header;
        let is_checked = apdu.is_checked;
        let (tag_holds, text) = match &self.cipher {
            Some(cipher) => (
                cipher.decipher(&ciphered, self.security.auth_key(header, !is_checked), plain),
                &plain[..],
            ),
            None if ciphered.is_encrypted() => return Err(Fault::NoKey(header.maker())),
            None => (None, ciphered.text),
        };
        self.tag_holds = tag_holds;
        let is_authentic = tag_holds == Some(true);
        let is_forged = tag_holds == Some(false) && self.security.demands_tag(header);
        match self.content(text) {
            Plaintext::Unparsable if is_authentic || notification::has_dated_header(text) => {
                Err(Fault::Malformed)
            }
            Plaintext::Unparsable => {
                Err(self.security.classify_failure(Fault::WrongKey(header.maker()), is_checked))
            }
            Plaintext::P1(Err(fault)) => Err(fault),
            _ if is_forged => {
                Err(self.security.classify_failure(Fault::WrongAuthKey(header.maker()), is_checked))
            }
            Plaintext::P1(Ok(mut readout)) => {
                self.security.admit(header, is_authentic)?;
                readout.meter_id.get_or_insert_with(|| id_of_system_title(&header.system_title));
                out.push(Decoded::Readout(readout));
                Ok(())
            }
            Plaintext::Lists(lists) => {
                self.security.admit(header, is_authentic)?;
                let is_checked = is_checked || is_authentic;
                lists
                    .iter()
                    .try_for_each(|list| self.take_list(list, Some(header), is_checked, out))
            }
        }
    }

    fn content<'a>(&mut self, text: &'a [u8]) -> Plaintext<'a> {
        let content = match text.first() {
            Some(b'/') => self.p1.read_verified(text).map(Plaintext::P1),
            _ => DataNotification::parse_whole(text)
                .map(|list| vec![list])
                .or_else(|| {
                    batch::split(text)?.into_iter().map(DataNotification::parse_whole).collect()
                })
                .map(Plaintext::Lists),
        };
        content.unwrap_or(Plaintext::Unparsable)
    }

    fn take_list(
        &mut self,
        list: &DataNotification<'_>,
        cipher: Option<&CipheringHeader>,
        is_checked: bool,
        out: &mut Vec<Decoded>,
    ) -> Result<(), Fault> {
        let verdict = if is_checked {
            ShapeVerdict::Believed
        } else {
            self.security.judge_shape(list.shape())
        };
        match verdict {
            ShapeVerdict::Believed => {}
            ShapeVerdict::First => {
                out.push(HEARD);
                return Ok(());
            }
            ShapeVerdict::Changed => return Err(Fault::Implausible),
        }
        let readout = self.values.read(&list.items, cipher);
        if readout.records.is_empty() {
            return Err(Fault::Malformed);
        }
        self.release_waiting(out);
        out.push(Decoded::Readout(readout));
        Ok(())
    }

    /// Decodes the lists that were held back, but only from a capture. On a live line they are out
    /// of date, and the list that has just come has a newer value.
    fn release_waiting(&mut self, out: &mut Vec<Decoded>) {
        for bytes in
            self.waiting.take().into_iter().flatten().filter(|_| self.origin == Origin::Capture)
        {
            let list = DataNotification::parse_whole(&bytes);
            out.extend(list.map(|list| Decoded::Readout(self.values.read(&list.items, None))));
        }
    }
}
