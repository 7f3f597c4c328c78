//! The frames in programming mode: ACK, NAK, a command from SOH on, or data from STX on
//! (IEC 62056-21 §6.3.5 to §6.3.12). Data may be of any length, so none of it is kept here.

use crate::Fault;

pub(super) const SOH: u8 = 0x01;
pub(super) const STX: u8 = 0x02;
pub(super) const ETX: u8 = 0x03;
const EOT: u8 = 0x04;
pub(super) const ACK: u8 = 0x06;
pub(super) const NAK: u8 = 0x15;

/// What one byte is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    /// It is outside of any message.
    Stray(u8),
    Ack,
    Nak,
    StartOfCommand,
    CommandLetter(u8),
    /// The STX within a command.
    StartOfOperand,
    StartOfData,
    Text(u8),
    EndOfText,
    Check(BlockCheck),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct BlockCheck {
    /// False after EOT, which says that another block follows.
    pub(super) is_last: bool,
    pub(super) computed: u8,
    pub(super) fault: Option<Fault>,
}

#[derive(Clone, Copy, Default)]
enum FramerState {
    #[default]
    Outside,
    Command,
    Text,
    Check {
        is_last: bool,
    },
}

#[derive(Default)]
pub(super) struct MessageFramer {
    /// An editor may have turned CR LF into LF.
    pub(super) is_saved: bool,
    state: FramerState,
    bcc: u8,
    /// What the CRs that are missing would have added to the BCC.
    lost_returns: u8,
    previous: u8,
    has_parity: bool,
    parity_failed: bool,
}

impl MessageFramer {
    pub(super) fn is_in_message(&self) -> bool {
        !matches!(self.state, FramerState::Outside)
    }

    pub(super) fn abandon(&mut self) {
        self.state = FramerState::Outside;
    }

    pub(super) fn push(&mut self, raw: u8) -> Piece {
        let byte = raw & 0x7F;
        let previous = std::mem::replace(&mut self.previous, byte);
        let computed = self.bcc;
        self.bcc ^= byte;
        self.parity_failed |= if self.has_parity { raw.count_ones() % 2 == 1 } else { raw != byte };
        let (state, piece) = match (self.state, byte) {
            (FramerState::Check { is_last }, _) => {
                let fault = self.fault(byte, computed);
                (FramerState::Outside, Piece::Check(BlockCheck { is_last, computed, fault }))
            }
            (FramerState::Command, STX) => (FramerState::Text, Piece::StartOfOperand),
            (_, SOH) => self.start(raw, FramerState::Command, Piece::StartOfCommand),
            // The meter does not start again within a message, but a file may go on with another.
            (FramerState::Text, STX) if !self.is_saved => {
                self.parity_failed = true;
                (self.state, Piece::Text(byte))
            }
            (_, STX) => self.start(raw, FramerState::Text, Piece::StartOfData),
            (FramerState::Outside, ACK) => (self.state, Piece::Ack),
            (FramerState::Outside, NAK) => (self.state, Piece::Nak),
            (FramerState::Outside, _) => (self.state, Piece::Stray(byte)),
            (_, ETX | EOT) => (FramerState::Check { is_last: byte == ETX }, Piece::EndOfText),
            (FramerState::Command, _) => (self.state, Piece::CommandLetter(byte)),
            (FramerState::Text, _) => {
                // A port that checks parity gives NUL for a character that fails.
                self.parity_failed |= byte == 0;
                if byte == b'\n' && previous != b'\r' {
                    self.lost_returns ^= b'\r';
                }
                (self.state, Piece::Text(byte))
            }
        };
        self.state = state;
        piece
    }

    /// SOH and STX have an odd number of ones, so bit 7 shows whether parity was left in.
    fn start(&mut self, raw: u8, state: FramerState, piece: Piece) -> (FramerState, Piece) {
        let is_saved = self.is_saved;
        *self = MessageFramer { is_saved, has_parity: raw > 0x7F, ..MessageFramer::default() };
        (state, piece)
    }

    fn fault(&self, sent: u8, computed: u8) -> Option<Fault> {
        let holds = sent == computed || self.is_saved && sent == computed ^ self.lost_returns;
        self.parity_failed.then_some(Fault::Parity).or((!holds).then_some(Fault::Checksum))
    }
}
