//! Meters that play a capture.

use std::time::Duration;

use meterhop_obis::{MeterProtocol, Protocol};
use meterhop_port::Line;
use meterhop_reader::{Decoded, MeterDecoder, Settings};

use super::household::{SEARCH_INTERVAL, identification_for};
use super::{Meter, SignOn, Telegrams, master};
use crate::telegrams::iec_block;

/// Cuts a capture before each occurrence of `start`, and plays the parts in an endless loop.
fn circle(bytes: &[u8], start: impl Fn(usize) -> bool) -> Telegrams {
    let mut starts: Vec<usize> = (0..bytes.len()).filter(|at| start(*at)).collect();
    if starts.is_empty() {
        starts.push(0);
    }
    let ends = starts.iter().skip(1).copied().chain([bytes.len()]);
    let parts: Vec<Vec<u8>> =
        starts.iter().zip(ends).map(|(from, to)| bytes[*from..to].to_vec()).collect();
    let mut parts = parts.into_iter().cycle();
    Box::new(move |_| parts.next().unwrap_or_default())
}

/// The protocol that the reader hears in a capture, and where each of its telegrams ends.
pub(crate) fn survey(capture: &[u8]) -> (Option<MeterProtocol>, Vec<usize>) {
    let mut decoder = MeterDecoder::new(&Settings::default());
    let mut found = Vec::new();
    let mut protocol = None;
    let mut ends = Vec::new();
    for (at, byte) in capture.iter().enumerate() {
        decoder.push(&[*byte], &mut found);
        let heard = found.drain(..).find_map(|finding| match finding {
            Decoded::Readout(readout) => Some(readout.protocol),
            Decoded::Heard(protocol) => Some(protocol),
            _ => None,
        });
        protocol = protocol.or(heard);
        // An HDLC frame is known to be whole before its closing flag.
        ends.extend(heard.map(|_| at + 1 + usize::from(capture.get(at + 1) == Some(&0x7E))));
    }
    (protocol, ends)
}

impl Meter {
    /// Plays the line bytes of a capture, faults and all. `protocol` and `baud` override what it shows.
    pub fn playing(
        capture: &[u8],
        protocol: Option<MeterProtocol>,
        baud: Option<u32>,
        interval: Duration,
    ) -> Meter {
        const SML_START: [u8; 8] = [0x1B, 0x1B, 0x1B, 0x1B, 1, 1, 1, 1];
        if capture.windows(8).any(|window| window == SML_START) {
            let telegrams = circle(capture, |at| capture[at..].starts_with(&SML_START));
            return Meter::pushing(Line::eight_bit(baud.unwrap_or(9600)), interval, telegrams);
        }
        let (heard, ends) = survey(capture);
        let by_ends = |at| at == 0 || ends.binary_search(&at).is_ok();
        match protocol.filter(|protocol| !protocol.is_iec()).or(heard) {
            Some(MeterProtocol::Dlms) => {
                let usual = match capture[..] {
                    [0x68, ..] => 2400,
                    [0xDB, ..] => 115_200,
                    _ => 9600,
                };
                Meter::pushing(
                    Line::eight_bit(baud.unwrap_or(usual)),
                    interval,
                    circle(capture, by_ends),
                )
            }
            Some(MeterProtocol::Amis) => {
                let mut frames = circle(capture, by_ends);
                Meter::searching(SEARCH_INTERVAL, interval, move |now| {
                    Some(frames(now))
                        .filter(|frame| *frame != master::SND_NKE)
                        .unwrap_or_else(|| frames(now))
                })
            }
            Some(MeterProtocol::Tic) => {
                let usual =
                    if capture.iter().any(|byte| byte & 0x7F == b'\t') { 9600 } else { 1200 };
                let frames = circle(capture, |at| capture[at] & 0x7F == 0x02);
                Meter::pushing(Line::seven_bit(baud.unwrap_or(usual)), interval, frames)
            }
            _ => Meter::playing_iec(capture, protocol, baud, interval),
        }
    }

    /// As [`Meter::playing`].
    pub fn replaying(
        capture: &[u8],
        protocol: Option<Protocol>,
        baud: Option<u32>,
        interval: Duration,
    ) -> Meter {
        Meter::playing(capture, protocol.map(MeterProtocol::from), baud, interval)
    }

    fn playing_iec(
        capture: &[u8],
        protocol: Option<MeterProtocol>,
        baud: Option<u32>,
        interval: Duration,
    ) -> Meter {
        let text: Vec<u8> = capture.iter().map(|byte| byte & 0x7F).collect();
        let mut decoder = MeterDecoder::new(&Settings::default());
        let mut outcomes = Vec::new();
        decoder.push(&text, &mut outcomes);
        let first_line = outcomes.into_iter().find_map(|outcome| {
            if let Decoded::Identification(line) = outcome { Some(line) } else { None }
        });
        let mut identification =
            first_line.unwrap_or_else(|| identification_for(MeterProtocol::IecC, 9600));
        let start = format!("/{identification}").into_bytes();
        let after = text
            .windows(start.len())
            .position(|window| window == start)
            .map_or(0, |at| at + start.len());
        if protocol.map_or(text[after..].starts_with(b"\r\n\r\n"), |protocol| !protocol.is_polled())
        {
            // P1 has eight bits, and some meters use the eighth.
            let has_eight_bits =
                capture != text && !capture.iter().all(|byte| byte.count_ones() % 2 == 0);
            let (bytes, line) = match has_eight_bits {
                true => (capture, Line::eight_bit(baud.unwrap_or(115_200))),
                false => (&text[..], Line::seven_bit(baud.unwrap_or(9600))),
            };
            return Meter::pushing(
                line,
                interval,
                circle(bytes, |at| text[at..].starts_with(&start)),
            );
        }
        if protocol.is_some() || baud.is_some() {
            let wanted =
                identification_for(protocol.unwrap_or(MeterProtocol::IecC), baud.unwrap_or(9600));
            identification.replace_range(3..4, &wanted[3..4]);
        }
        let mut blocks = blocks_of(&text[after..], &start).into_iter().cycle();
        Meter::polled(SignOn::new(&identification), move |_| blocks.next().unwrap_or_default())
    }
}

/// A block for each time that the meter has identified itself with `start`.
fn blocks_of(mut rest: &[u8], start: &[u8]) -> Vec<Vec<u8>> {
    let mut blocks = Vec::new();
    while let Some(at) = rest.windows(start.len()).position(|window| window == start) {
        blocks.push(block_of(&rest[..at]));
        rest = &rest[at + start.len()..];
    }
    blocks.push(block_of(rest));
    blocks
}

/// The capture's own block if it has a checksum, else its lines with one.
fn block_of(after_identification: &[u8]) -> Vec<u8> {
    // The echo of the next request is not the meter's, and has a `!` too.
    let echo = after_identification.windows(3).position(|window| window == b"/?!");
    let after_identification = &after_identification[..echo.unwrap_or(after_identification.len())];
    let position = |byte: u8| after_identification.iter().position(|b| *b == byte);
    if let (Some(stx), Some(etx)) = (position(0x02), position(0x03))
        && let Some(block) = after_identification.get(stx..etx + 2)
    {
        return block.to_vec();
    }
    let lines = after_identification[position(0x02).map_or(0, |stx| stx + 1)..].trim_ascii();
    match lines.iter().position(|byte| *byte == b'!') {
        Some(end) => iec_block(&[&lines[..end], b"!\r\n"].concat()),
        None => [&[0x02], lines].concat(),
    }
}
