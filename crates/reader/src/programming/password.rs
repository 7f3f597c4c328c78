//! The meter's password, and how it is kept out of traces.

use std::fmt;
use std::time::Duration;

use meterhop_port::trace::{EchoFilter, HeardByte, TraceEntry, TraceEvent};

use super::command::{HostCommand, parse_command};
use super::message::{ACK, ETX, NAK, STX};

const LONGEST_PASSWORD: usize = 32;
/// As long as most passwords, whatever the length of the real one.
const MASK: &str = "********";
const MOST_WITHHELD: usize = 256;

#[derive(Clone, PartialEq, Eq)]
pub struct Password(String);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(MASK)
    }
}

impl Password {
    /// The error never repeats the text.
    pub fn parse(text: &str) -> Result<Password, &'static str> {
        let text = text.trim();
        let is_allowed = |c: char| (' '..='~').contains(&c) && !"()".contains(c);
        let fits = (1..=LONGEST_PASSWORD).contains(&text.len()) && text.chars().all(is_allowed);
        fits.then(|| Password(text.to_owned()))
            .ok_or("a password is one line of 1 to 32 ASCII characters, without brackets")
    }

    /// Sixteen bits, to know the password again. They would give a short one away, so they are
    /// to be kept private.
    pub fn fingerprint(&self) -> u16 {
        u16::from_le_bytes(crate::checksum::x25(self.0.as_bytes()))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        HostCommand::Password(&self.0).encode()
    }
}

/// Replaces a password in a trace by asterisks. A head may echo it, and damage the echo, so of what
/// comes back only the meter's verdict is kept.
#[derive(Default)]
pub struct PasswordMask {
    echo: EchoFilter,
    /// What has come since the password, if that was the last thing sent.
    withheld: Option<Vec<HeardByte>>,
}

impl PasswordMask {
    pub fn push(&mut self, entry: TraceEntry, sink: &mut impl FnMut(TraceEntry)) {
        if let (TraceEvent::Received(bytes), Some(withheld)) = (&entry.event, &mut self.withheld) {
            self.echo.handle_received(entry.at, bytes, &mut |heard| {
                withheld.extend(Some(heard).filter(|heard| !heard.is_echo));
            });
            withheld.drain(..withheld.len().saturating_sub(MOST_WITHHELD));
            return;
        }
        self.finish(sink);
        match &entry.event {
            TraceEvent::Sent(bytes) if is_password(bytes) => {
                self.echo = EchoFilter::default();
                self.echo.handle_sent(Duration::ZERO, bytes, &mut |_| {});
                self.withheld = Some(Vec::new());
                let event = TraceEvent::Sent(HostCommand::Password(MASK).encode());
                sink(TraceEntry { event, ..entry });
            }
            _ => sink(entry),
        }
    }

    pub fn finish(&mut self, sink: &mut impl FnMut(TraceEntry)) {
        let withheld = self.withheld.take().unwrap_or_default();
        let text: Vec<u8> = withheld.iter().map(|heard| heard.byte & 0x7F).collect();
        let verdict = &withheld[text.len() - verdict_length(&text)..];
        if let Some(first) = verdict.first() {
            let bytes = verdict.iter().map(|heard| heard.byte).collect();
            sink(TraceEntry { at: first.at, event: TraceEvent::Received(bytes) });
        }
    }
}

/// P1, or the P2 of other tools.
fn is_password(bytes: &[u8]) -> bool {
    parse_command(bytes).is_some_and(|(letters, _)| letters.starts_with('P'))
}

/// Of the ACK, NAK, sign-off or error message that `text` ends with.
fn verdict_length(text: &[u8]) -> usize {
    let sign_off = HostCommand::SignOff.encode();
    let is_error = |message: &[u8]| match message {
        [STX, b'(', b'E', b'R', rest @ .., b')', ETX, _] => {
            rest.iter().all(|byte| b"ROR0123456789".contains(byte))
        }
        _ => false,
    };
    let error = (0..text.len()).find(|start| is_error(&text[*start..]));
    match (text, error) {
        (_, Some(start)) => text.len() - start,
        _ if text.ends_with(&sign_off) => sign_off.len(),
        // After ETX it is the BCC of a damaged echo.
        ([.., ETX, _], _) => 0,
        ([.., ACK | NAK], _) => 1,
        _ => 0,
    }
}
