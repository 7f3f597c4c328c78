//! Cutting a message into frames, in steps that can be stored and resumed.

use meterhop_protocol::imst::{port, segment_header};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Wire {
    /// One frame, never cut.
    Whole { port: u8, bytes: Vec<u8> },
    /// On the plain `port` if it fits and `may_be_plain`, else in segments on its twin.
    Segmented { port: u8, bytes: Vec<u8>, may_be_plain: bool },
    /// Frames that each stand alone: the head, and as many objects as fit.
    Split { port: u8, head: Vec<u8>, objects: Vec<Vec<u8>> },
}

/// How far a message has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// Bytes, or objects, that have been delivered.
    done: usize,
    number: u8,
    /// The length of a segment that may have been heard. It must never be cut anew: the receiver
    /// would drop the new cut as a repeat and splice the rest onto the old one.
    in_flight: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    pub port: u8,
    pub payload: Vec<u8>,
    /// What to store before sending it.
    pub sending: Option<Progress>,
    /// Where to go on after its delivery. `None` after the last piece.
    pub delivered: Option<Progress>,
}

impl Wire {
    /// The next frame. It exceeds `room` only where it cannot be cut.
    pub fn piece(&self, progress: Option<Progress>, room: usize) -> Piece {
        let Progress { done, number, in_flight } = progress.unwrap_or_default();
        let single = |port: u8, bytes: &[u8]| Piece {
            port,
            payload: bytes.to_vec(),
            sending: None,
            delivered: None,
        };
        match self {
            Wire::Whole { port, bytes } => single(*port, bytes),
            Wire::Segmented { port, bytes, may_be_plain: true }
                if progress.is_none() && bytes.len() <= room =>
            {
                single(*port, bytes)
            }
            Wire::Segmented { port, bytes, .. } => {
                let rest = bytes.get(done..).unwrap_or_default();
                let length = in_flight.unwrap_or(room.max(2) - 1).min(rest.len());
                let is_last = length == rest.len();
                let next = Progress {
                    done: done + length,
                    number: number.wrapping_add(1),
                    in_flight: None,
                };
                Piece {
                    port: port + port::SEGMENTED,
                    payload: [&[segment_header(number, is_last)], &rest[..length]].concat(),
                    sending: (done > 0 || !is_last).then_some(Progress {
                        done,
                        number,
                        in_flight: Some(length),
                    }),
                    delivered: (!is_last).then_some(next),
                }
            }
            Wire::Split { port, head, objects } => {
                let (mut payload, mut next) = (head.clone(), done);
                while let Some(object) =
                    objects.get(next).filter(|o| next == done || payload.len() + o.len() <= room)
                {
                    payload.extend(object);
                    next += 1;
                }
                let delivered = (next < objects.len())
                    .then_some(Progress { done: next, ..Progress::default() });
                Piece { port: *port, payload, sending: progress, delivered }
            }
        }
    }

    /// The plain port, and the message as if it had fitted one frame.
    pub fn into_whole(self) -> (u8, Vec<u8>) {
        match self {
            Wire::Whole { port, bytes } | Wire::Segmented { port, bytes, .. } => (port, bytes),
            Wire::Split { port, head, objects } => (port, [head, objects.concat()].concat()),
        }
    }

    /// Every frame, for a link that acknowledges nothing.
    pub fn pieces(&self, room: usize) -> Vec<Piece> {
        let next = |last: &Piece| last.delivered.map(|progress| self.piece(Some(progress), room));
        std::iter::successors(Some(self.piece(None, room)), next).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segment_in_flight_keeps_its_cut_when_the_room_shrinks() {
        let wire = Wire::Segmented {
            port: 5,
            bytes: (0..=255).cycle().take(400).collect(),
            may_be_plain: true,
        };
        let first = wire.piece(None, 242);
        assert_eq!(wire.piece(first.sending, 51), first);
        let second = wire.piece(first.delivered, 51);
        assert_eq!(
            (second.port, second.payload.len(), &second.payload[..2]),
            (69, 51, &[1, 241][..])
        );
    }

    #[test]
    fn split_frames_repeat_the_head() {
        let wire = Wire::Split {
            port: 5,
            head: vec![9],
            objects: vec![vec![1, 1], vec![2, 2], vec![3; 6]],
        };
        let payloads: Vec<_> = wire.pieces(5).into_iter().map(|piece| piece.payload).collect();
        assert_eq!(payloads, [vec![9, 1, 1, 2, 2], vec![9, 3, 3, 3, 3, 3, 3]]);
    }
}
