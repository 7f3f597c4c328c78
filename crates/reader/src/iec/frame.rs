//! Finds telegrams in a character stream and checks parity, BCC and CRC. A telegram is an
//! identification message (IEC 62056-21 §6.3.2) and a data message (§6.3.4).

use crc::{Algorithm, CRC_16_ARC, CRC_16_IBM_SDLC, Crc, NoTable};

use super::damage::{has_lost_asterisks, has_masked_value, relined};
use super::ident::is_identification;
use crate::Fault;
use crate::family::Origin;

pub(super) const STX: u8 = 0x02;
pub(super) const ETX: u8 = 0x03;
const ACK: u8 = 0x06;
const LONGEST_IDENTIFICATION: usize = 128;
const LARGEST_TELEGRAM: usize = 2 * 1024 * 1024;

pub(super) struct IecTelegram {
    pub(super) identification: String,
    /// The data sets, up to the `!`.
    pub(super) data: Vec<u8>,
    pub(super) is_verified: bool,
    /// Mode D and P1: an empty line in place of STX (IEC 62056-21 §6.4.4).
    pub(super) is_pushed: bool,
}

pub(super) enum Framed {
    Identification(String),
    Telegram(IecTelegram),
    Dropped(Fault),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum IecFramerState {
    Hunting,
    Identification,
    Data,
    /// After `!`: the digits of a CRC, if any, and the line's end.
    Trailer,
    BlockCheck,
}

/// Offsets into the buffer, and what has been seen of the telegram under way.
#[derive(Default)]
struct TelegramProgress {
    identification: String,
    has_parity: bool,
    parity_failed: bool,
    has_stx: bool,
    has_bracket: bool,
    in_bracket: bool,
    data_start: usize,
    /// A slash within a bracket: a unit such as m3/h, or the next telegram after a cut.
    last_slash: Option<usize>,
    data_end: usize,
}

pub(super) struct IecFramer {
    origin: Origin,
    state: IecFramerState,
    /// Everything from the slash on, with parity removed.
    buffer: Vec<u8>,
    seen: TelegramProgress,
    /// The identification of the last meter that sent a checksum. Its telegrams are refused without
    /// one.
    checked_meter: Option<String>,
}

/// The XOR of all after the first SOH or STX, up to and including ETX (IEC 62056-21 §6.2).
pub(crate) fn bcc_of(covered: &[u8]) -> u8 {
    covered.iter().fold(0, |xor, byte| xor ^ byte) & 0x7F
}

/// What the Kamstrup Multical 66 sends in its place.
pub(super) fn sum_of(covered: &[u8]) -> u8 {
    covered.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)) & 0x7F
}

/// DSMR's P1 Companion Standard prescribes CRC-16/ARC, from `/` to `!`. One Holley model uses X-25.
pub(super) const P1_CRCS: [&Algorithm<u16>; 2] = [&CRC_16_ARC, &CRC_16_IBM_SDLC];

pub(super) fn p1_crc(kind: &'static Algorithm<u16>, covered: &[u8]) -> u16 {
    Crc::<u16, NoTable>::new(kind).checksum(covered)
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\r' || byte == b'\n'
}

/// Stoen's meters follow the empty line with a DLMS ciphering header: an empty system title, and
/// the first byte of a long length. It must be recognised here, since the bytes after it may look
/// like any control character.
fn starts_untitled_cipher(data: &[u8], next: u8) -> bool {
    data == b"\r\n\0" && matches!(next, 0x81 | 0x82)
}

impl IecFramer {
    pub(super) fn new(origin: Origin) -> IecFramer {
        let seen = TelegramProgress::default();
        IecFramer {
            origin,
            state: IecFramerState::Hunting,
            buffer: Vec::new(),
            seen,
            checked_meter: None,
        }
    }

    pub(super) fn is_in_telegram(&self) -> bool {
        self.state != IecFramerState::Hunting
    }

    /// Noise hardly makes an identification line and a bracket after it.
    pub(super) fn is_in_data(&self) -> bool {
        self.state == IecFramerState::Data && self.seen.has_bracket
    }

    pub(super) fn may_be_complete(&self) -> bool {
        self.state == IecFramerState::Trailer && !self.seen.has_stx && self.has_trailer_ended()
    }

    pub(super) fn push(&mut self, raw: u8) -> [Option<Framed>; 2] {
        let byte = if self.seen.has_parity { raw & 0x7F } else { raw };
        match self.state {
            IecFramerState::Hunting => self.hunt(raw),
            IecFramerState::Identification => return self.identify(raw, byte),
            IecFramerState::Data => return self.collect(raw, byte),
            IecFramerState::Trailer => return [self.trail(raw, byte), None],
            IecFramerState::BlockCheck => return [Some(self.close(Some(raw & 0x7F))), None],
        }
        [None, None]
    }

    pub(super) fn finish(&mut self) -> Option<Framed> {
        match self.state {
            IecFramerState::Hunting | IecFramerState::Identification => {
                self.state = IecFramerState::Hunting;
                None
            }
            IecFramerState::Trailer if self.origin == Origin::Capture || self.may_be_complete() => {
                Some(self.close(None))
            }
            _ => Some(self.refuse(Fault::Cut)),
        }
    }

    /// Characters are 7E1 (IEC 62056-21 §5.4). A slash has an odd number of ones, so bit 7 shows
    /// whether parity was left in.
    fn hunt(&mut self, raw: u8) {
        self.state = IecFramerState::Hunting;
        if raw & 0x7F == b'/' {
            self.state = IecFramerState::Identification;
            self.seen = TelegramProgress { has_parity: raw != b'/', ..TelegramProgress::default() };
            self.buffer = vec![b'/'];
        }
    }

    fn store(&mut self, raw: u8, byte: u8) {
        self.seen.parity_failed |= self.seen.has_parity && raw.count_ones() % 2 == 1;
        self.buffer.push(byte);
    }

    /// A line that is copied from a terminal is padded with spaces to the terminal's width.
    fn is_padding(&self, byte: u8) -> bool {
        self.origin == Origin::Capture && byte == b' '
    }

    fn identify(&mut self, raw: u8, byte: u8) -> [Option<Framed>; 2] {
        let after_lone_cr = self.buffer.last() == Some(&b'\r') && byte != b'\n';
        if !after_lone_cr {
            if self.is_padding(byte) && self.buffer.len() > LONGEST_IDENTIFICATION / 2 {
                return [None, None];
            }
            if raw & 0x7F == b'/' || self.buffer.len() > LONGEST_IDENTIFICATION {
                self.hunt(raw);
                return [None, None];
            }
            self.store(raw, byte);
            if byte != b'\n' {
                return [None, None];
            }
        }
        let identified = self.start_data();
        let [next, _] = if after_lone_cr { self.push(raw) } else { [None, None] };
        [identified, next]
    }

    /// Ends the identification line. The echo of a request, `/?!`, is dropped here.
    fn start_data(&mut self) -> Option<Framed> {
        let line = self.buffer[1..].trim_ascii_end();
        if !is_identification(line) {
            self.state = IecFramerState::Hunting;
            return None;
        }
        self.seen.identification = String::from_utf8_lossy(line).into_owned();
        self.seen.data_start = self.buffer.len();
        self.state = IecFramerState::Data;
        Some(Framed::Identification(self.seen.identification.clone()))
    }

    fn collect(&mut self, raw: u8, byte: u8) -> [Option<Framed>; 2] {
        if starts_untitled_cipher(&self.buffer[self.seen.data_start..], byte) {
            return [Some(self.refuse(Fault::NoTitle)), None];
        }
        if byte == b'/' && !self.seen.in_bracket {
            let cut = self.refuse(Fault::Cut);
            self.hunt(raw);
            return [Some(cut), None];
        }
        if self.buffer.len() >= LARGEST_TELEGRAM {
            return [Some(self.refuse(Fault::TooLarge { limit: LARGEST_TELEGRAM })), None];
        }
        self.store(raw, byte);
        let seen = &mut self.seen;
        match byte {
            // Before STX lie the echoed acknowledgement and the noise of the change of speed.
            STX if !seen.has_stx && !seen.has_bracket => {
                seen.has_stx = true;
                seen.parity_failed = false;
                seen.data_start = self.buffer.len();
            }
            b'(' => {
                seen.in_bracket = true;
                seen.has_bracket = true;
            }
            b')' => {
                seen.in_bracket = false;
                seen.last_slash = None;
            }
            b'/' => seen.last_slash = Some(self.buffer.len() - 1),
            b'!' if !seen.in_bracket => {
                seen.data_end = self.buffer.len() - 1;
                self.state = IecFramerState::Trailer;
            }
            b'\n' => return self.end_line(),
            _ => {}
        }
        [None, None]
    }

    fn end_line(&mut self) -> [Option<Framed>; 2] {
        self.seen.in_bracket = false;
        if let Some(slash) = self.seen.last_slash.take() {
            self.buffer.drain(..slash);
            self.seen = TelegramProgress {
                has_parity: self.seen.has_parity,
                ..TelegramProgress::default()
            };
            return [Some(Framed::Dropped(Fault::Cut)), self.start_data()];
        }
        if !self.seen.has_bracket && !self.seen.has_stx {
            let line = &self.buffer[self.seen.data_start..];
            // The echo of our acknowledgement/option select message (IEC 62056-21 §6.3.3).
            let echo = line.strip_prefix(&[ACK]).unwrap_or(line);
            if matches!(echo, [b'0', b'0'..=b'9', b'0', b'\r' | b'\n', ..]) {
                self.seen.data_start = self.buffer.len();
            }
        }
        [None, None]
    }

    fn has_trailer_ended(&self) -> bool {
        self.buffer[self.seen.data_end..].iter().copied().any(is_line_end)
    }

    fn crc_digits(&self) -> &[u8] {
        self.buffer[self.seen.data_end + 1..].trim_ascii()
    }

    fn trail(&mut self, raw: u8, byte: u8) -> Option<Framed> {
        const LONGEST_TRAILER: usize = 16;
        let has_room = self.buffer.len() - self.seen.data_end < LONGEST_TRAILER;
        let is_digit = byte.is_ascii_hexdigit() && !self.has_trailer_ended();
        if self.is_padding(byte) && self.buffer.ends_with(b" ") {
            return None;
        }
        if byte == ETX {
            self.store(raw, byte);
            self.state = IecFramerState::BlockCheck;
            return None;
        }
        if has_room && (is_digit || byte.is_ascii_whitespace()) {
            self.store(raw, byte);
            return (byte == b'\n' && !self.crc_digits().is_empty()).then(|| self.close(None));
        }
        let is_whole = match self.origin {
            Origin::Line => self.may_be_complete(),
            Origin::Capture => self.has_trailer_ended() || b"/\"'".contains(&byte),
        };
        let framed = if is_whole { self.close(None) } else { self.refuse(Fault::Malformed) };
        self.hunt(raw);
        Some(framed)
    }

    fn refuse(&mut self, fault: Fault) -> Framed {
        self.state = IecFramerState::Hunting;
        self.buffer = Vec::new();
        Framed::Dropped(fault)
    }

    /// Whether the checksum holds, or `None` if the telegram has none.
    fn verify(&self, bcc: Option<u8>) -> Option<bool> {
        let holds = |covered: &[u8], check: &dyn Fn(&[u8]) -> bool| {
            check(covered)
                || self.origin == Origin::Capture && as_sent(covered).iter().any(|text| check(text))
        };
        if let Some(bcc) = bcc {
            let may_be_sum = self.seen.identification.starts_with("KAM");
            return Some(holds(&self.buffer[self.seen.data_start..], &|block| {
                bcc_of(block) == bcc || may_be_sum && sum_of(block) == bcc
            }));
        }
        let covered = &self.buffer[..=self.seen.data_end];
        (!self.crc_digits().is_empty()).then(|| holds(covered, &|text| self.crc_holds(text)))
    }

    fn crc_holds(&self, text: &[u8]) -> bool {
        let sent = u16::from_str_radix(&String::from_utf8_lossy(self.crc_digits()), 16).ok();
        P1_CRCS.iter().any(|kind| Some(p1_crc(kind, text)) == sent)
    }

    /// The data of a pasted telegram with its line ends put back, if the CRC then holds.
    fn restored_data(&self) -> Option<Vec<u8>> {
        let head = format!("/{}\r\n", self.seen.identification);
        let layouts = relined(&self.buffer[self.seen.data_start..=self.seen.data_end]);
        let mut data =
            layouts.into_iter().find(|data| self.crc_holds(&[head.as_bytes(), data].concat()))?;
        data.pop();
        Some(data)
    }

    fn close(&mut self, bcc: Option<u8>) -> Framed {
        let verdict = self.verify(bcc);
        let is_altered = self.origin == Origin::Capture && verdict == Some(false);
        let restored = if is_altered { self.restored_data() } else { None };
        let verdict = verdict.map(|holds| holds || restored.is_some());
        let owes_checksum = self.checked_meter.as_ref() == Some(&self.seen.identification);
        if self.seen.parity_failed {
            return self.refuse(Fault::Parity);
        }
        if self.origin == Origin::Capture
            && verdict != Some(true)
            && has_lost_asterisks(&self.buffer)
        {
            return self.refuse(Fault::LostAsterisks);
        }
        if is_altered && restored.is_none() && has_masked_value(&self.buffer) {
            return self.refuse(Fault::Masked);
        }
        if !verdict.unwrap_or(!owes_checksum) {
            return self.refuse(Fault::Checksum);
        }
        let identification = std::mem::take(&mut self.seen.identification);
        if verdict.is_some() {
            self.checked_meter = Some(identification.clone());
        }
        self.state = IecFramerState::Hunting;
        let buffer = std::mem::take(&mut self.buffer);
        let data =
            restored.unwrap_or_else(|| buffer[self.seen.data_start..self.seen.data_end].to_vec());
        let starts_blank =
            data.iter().find(|byte| **byte != b' ').copied().is_some_and(is_line_end);
        let is_pushed = starts_blank && !self.seen.has_stx;
        Framed::Telegram(IecTelegram {
            identification,
            data,
            is_verified: verdict.is_some(),
            is_pushed,
        })
    }
}

/// Two guesses at what the meter sent, before an editor or a terminal changed its line ends and
/// blanks.
fn as_sent(saved: &[u8]) -> [Vec<u8>; 2] {
    let text = String::from_utf8_lossy(saved).replace("\r\r\n", "\n").replace("\r\n", "\n");
    let text = text.replace('\r', "\n");
    [text.clone(), text.replace("\n\n", "\n")].map(|text| {
        let lines: Vec<&str> =
            text.split('\n').map(|line| line.trim_matches([' ', '\t'])).collect();
        lines.join("\r\n").into_bytes()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The check values of ARC and X-25 in the catalogue of CRC algorithms (CRC RevEng).
    #[test]
    fn a_p1_crc_is_arc_or_x25_with_its_high_digit_first() {
        for (trailer, holds) in [("!BB3D", true), ("!906E", true), ("!3DBB", false)] {
            let framer = IecFramer { buffer: trailer.into(), ..IecFramer::new(Origin::Line) };
            assert_eq!(framer.crc_holds(b"123456789"), holds, "{trailer}");
        }
    }
}
