//! Amber / Würth AMB8465-M. By its stored settings it frames telegrams (`FF 03 length ... XOR`)
//! or sends them bare, and appends the RSSI or not.

use crate::receiver::{Driver, Exchange, Scan};
use crate::{Event, LinkMode, Telegram};

const START: u8 = 0xFF;
const TELEGRAM: u8 = 0x03;
const SET_MODE: u8 = 0x04;
const READ_SETTINGS: u8 = 0x0A;
const MODE_SET: u8 = SET_MODE | 0x80;
const SETTINGS: u8 = READ_SETTINGS | 0x80;
const RSSI_SETTING: u8 = 69;
const MOST_WAITING: usize = 64;
const LONGEST_BARE: usize = 256;

#[derive(Default)]
pub(crate) struct Amber {
    appends_rssi: Option<bool>,
    /// Telegrams that came before we knew whether their last byte is the RSSI.
    waiting: Vec<Vec<u8>>,
    is_framed: bool,
    /// Bytes skipped since the last frame. Within them a bare telegram cannot be recognised.
    skipped: Vec<u8>,
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

fn send(exchange: &mut Exchange, command: u8, payload: &[u8]) {
    let mut frame = [&[START, command, payload.len() as u8], payload].concat();
    frame.push(xor(&frame));
    exchange.send(frame);
}

fn scan_framed(bytes: &[u8]) -> Scan {
    match *bytes {
        [START] | [START, TELEGRAM | MODE_SET | SETTINGS] => Scan::Partial,
        [START, TELEGRAM | MODE_SET | SETTINGS, length, ..] => {
            match bytes.get(..usize::from(length) + 4) {
                Some(frame) if xor(frame) == 0 => Scan::Frame(frame.len()),
                Some(_) => Scan::Noise,
                None => Scan::Partial,
            }
        }
        _ => Scan::Noise,
    }
}

/// A length, a C field that meters use, and a manufacturer of three letters.
fn scan_bare(bytes: &[u8]) -> Scan {
    let [length @ 10..=255, 0x44 | 0x46..=0x48, low, high, ..] = *bytes else {
        return if bytes.len() < 4 { Scan::Partial } else { Scan::Noise };
    };
    let code = u16::from_le_bytes([low, high]);
    if ![10, 5, 0].iter().all(|shift| (1..=26).contains(&(code >> shift & 0x1F))) {
        return Scan::Noise;
    }
    if bytes.len() > usize::from(length) {
        Scan::Frame(usize::from(length) + 1)
    } else {
        Scan::Partial
    }
}

impl Amber {
    fn deliver(&mut self, body: &[u8], exchange: &mut Exchange) {
        match (self.appends_rssi, body.split_last()) {
            (None, _) if self.waiting.len() < MOST_WAITING => self.waiting.push(body.to_vec()),
            (None, _) => exchange.emit(Event::Dropped),
            (Some(true), Some((raw, body))) => {
                let dbm = (raw.cast_signed() / 2).saturating_sub(74);
                exchange.deliver(Telegram::from_body(body, Some(dbm)));
            }
            (Some(_), _) => exchange.deliver(Telegram::from_body(body, None)),
        }
    }

    fn learn_rssi(&mut self, is_appended: bool, exchange: &mut Exchange) {
        self.appends_rssi = Some(is_appended);
        for body in std::mem::take(&mut self.waiting) {
            self.deliver(&body, exchange);
        }
    }

    fn take_framed(&mut self, frame: &[u8], exchange: &mut Exchange) {
        match (frame[1], &frame[3..frame.len() - 1]) {
            (TELEGRAM, body) => {
                self.is_framed = true;
                self.deliver(body, exchange);
            }
            (SETTINGS, [RSSI_SETTING, _, value, ..]) => {
                self.learn_rssi(*value != 0, exchange);
                set_mode(exchange);
            }
            (MODE_SET, [0, ..]) => exchange.is_set_up = self.appends_rssi.is_some(),
            _ => {}
        }
    }
}

fn set_mode(exchange: &mut Exchange) {
    match exchange.mode {
        None => exchange.is_set_up = true,
        Some(mode) => send(exchange, SET_MODE, &[if mode == LinkMode::S { 0x03 } else { 0x09 }]),
    }
}

impl Driver for Amber {
    fn set_up(&mut self, exchange: &mut Exchange, tries: u8) {
        send(exchange, READ_SETTINGS, &[RSSI_SETTING, 1]);
        if tries > 0 && exchange.mode.is_some() {
            set_mode(exchange);
        }
    }

    fn parse(&mut self, exchange: &mut Exchange, is_final: bool) {
        let buffer = std::mem::take(&mut exchange.buffer);
        let mut rest = &buffer[..];
        while !rest.is_empty() {
            let may_be_bare = !self.is_framed && self.skipped.is_empty();
            let bare = if may_be_bare { scan_bare(rest) } else { Scan::Noise };
            let used = match (scan_framed(rest), bare) {
                (Scan::Frame(length), _) => {
                    self.take_framed(&rest[..length], exchange);
                    length
                }
                (_, Scan::Frame(length)) => {
                    self.deliver(&rest[1..length], exchange);
                    length
                }
                (Scan::Partial, _) | (_, Scan::Partial) if !is_final => break,
                _ => {
                    self.skipped.push(rest[0]);
                    rest = &rest[1..];
                    continue;
                }
            };
            if !std::mem::take(&mut self.skipped).is_empty() {
                exchange.emit(Event::Dropped);
            }
            rest = &rest[used..];
        }
        self.skipped.drain(..self.skipped.len().saturating_sub(LONGEST_BARE));
        exchange.buffer = rest.to_vec();
        if is_final {
            self.handle_pause(exchange);
        }
    }

    /// A pause ends the noise, and a bare telegram that ends exactly there is real.
    fn handle_pause(&mut self, exchange: &mut Exchange) {
        if self.skipped.is_empty() {
            return;
        }
        exchange.emit(Event::Dropped);
        let tail = [std::mem::take(&mut self.skipped), exchange.buffer.clone()].concat();
        let fits =
            |at: &usize| matches!(scan_bare(&tail[*at..]), Scan::Frame(n) if at + n == tail.len());
        if let Some(at) = (0..tail.len()).find(fits).filter(|_| !self.is_framed) {
            exchange.buffer.clear();
            self.deliver(&tail[at + 1..], exchange);
        }
    }

    fn assume_defaults(&mut self, exchange: &mut Exchange) {
        self.learn_rssi(self.appends_rssi.unwrap_or(false), exchange);
    }
}
