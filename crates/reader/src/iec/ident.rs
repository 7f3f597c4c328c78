//! The identification line, without its slash: three letters, a baud character, a model
//! (IEC 62056-21 §6.3.2).

use meterhop_obis::MeterProtocol;

/// Indexed by the mode C digit. The mode B letters A to F stand for the second to the last
/// (IEC 62056-21 §6.3.14).
pub(crate) const RATES: [u32; 7] = [300, 600, 1200, 2400, 4800, 9600, 19200];

pub(crate) const LONGEST_LINE: usize = 128;

/// Finds identification lines among whatever else a meter sends.
#[derive(Clone, Default)]
pub struct IdentificationFinder {
    /// From the last slash on.
    line: Vec<u8>,
}

pub struct FoundIdentification {
    /// Without the slash and the line's end.
    pub text: String,
    /// The whole line as it came, with any parity bits.
    pub raw: Vec<u8>,
}

impl IdentificationFinder {
    pub(crate) fn is_in_line(&self) -> bool {
        !self.line.is_empty()
    }

    pub fn push(&mut self, byte: u8) -> Option<FoundIdentification> {
        let is_slash = byte & 0x7F == b'/';
        if is_slash || self.line.len() >= LONGEST_LINE {
            self.line.clear();
        }
        if !is_slash && !self.is_in_line() {
            return None;
        }
        self.line.push(byte);
        if byte & 0x7F != b'\n' {
            return None;
        }
        let raw = std::mem::take(&mut self.line);
        let plain: Vec<u8> = raw.iter().skip(1).map(|byte| byte & 0x7F).collect();
        let text = Some(plain.trim_ascii_end()).filter(|text| is_identification(text))?;
        Some(FoundIdentification { text: String::from_utf8_lossy(text).into_owned(), raw })
    }
}

pub(crate) fn is_identification(line: &[u8]) -> bool {
    line.len() >= 4
        && line[..3].iter().all(u8::is_ascii_alphabetic)
        && line.iter().all(|byte| (b' '..=b'~').contains(byte) && !b"/!()".contains(byte))
}

/// The baud rate identification tells the protocol mode (IEC 62056-21 §6.3.14). A meter that offers
/// mode E (§6.4.5) does mode C as well.
pub(crate) fn mode_of(identification: &str) -> MeterProtocol {
    match identification.as_bytes().get(3) {
        Some(b'0'..=b'9') => MeterProtocol::IecC,
        Some(b'A'..=b'I') => MeterProtocol::IecB,
        _ => MeterProtocol::IecA,
    }
}

pub(crate) fn offered_baud(identification: &str) -> Option<u32> {
    let index = match *identification.as_bytes().get(3)? {
        digit @ b'0'..=b'9' => (digit - b'0').min(6),
        letter @ b'A'..=b'F' => letter - b'A' + 1,
        _ => return None,
    };
    Some(RATES[usize::from(index)])
}

/// A lower-case third letter announces a reaction time of 20 ms in place of 200
/// (IEC 62056-21 §6.3.14).
pub fn replies_fast(identification: &str) -> bool {
    identification.as_bytes().get(2).is_some_and(u8::is_ascii_lowercase)
}
