//! The data link: from a stream of bytes to whole APDUs, however they are framed and segmented.

use super::hdlc::LLC;
use super::segments::{ApduSegment, SegmentBuffer};
use super::{bare, batch, blocks, cipher, explain_frames, hdlc, notification};
use crate::field::Exhibit;
use crate::scan::FrameScan;
use crate::{Fault, mbus};

/// In the CI field, whose low four bits count the segments.
const MBUS_LAST: u8 = 0x10;
/// STSAP and DTSAP, which start the data of each M-Bus frame (Green Book §10.5.4.6).
const MBUS_PORTS: [u8; 2] = [0x01, 0x67];
/// The most that lies between the LLC and a message: the header of a general block.
const LOOK_BACK: usize = 12;

pub(super) struct Apdu<'a> {
    pub(super) bytes: &'a [u8],
    /// Whether it came in frames whose checksums held.
    pub(super) is_checked: bool,
}

pub(super) type ApduSink<'a> = &'a mut dyn FnMut(Result<Apdu<'_>, Fault>);
pub(super) type ExhibitSink<'a> = &'a mut dyn FnMut(Exhibit);

#[derive(Default)]
pub(super) struct DlmsDataLink {
    buffer: Vec<u8>,
    /// The offset of the first byte in the buffer that has not been scanned.
    start: usize,
    /// How many bytes have been passed over since the last message, or since the first byte.
    skipped: usize,
    reassembler: ApduReassembler,
    /// A meter that uses frames sends no bare APDUs. What looks like one is the inside of a damaged
    /// frame.
    has_seen_frames: bool,
    is_locked_on: bool,
    /// The offset of the buffer in the stream, if the fields are to be shown.
    explains_at: Option<usize>,
}

#[derive(Default)]
struct ApduReassembler {
    segments: SegmentBuffer,
    blocks: SegmentBuffer,
}

impl ApduReassembler {
    fn take_hdlc(&mut self, frame: hdlc::HdlcFrame<'_>, sink: ApduSink<'_>) {
        let (number, data) = match (frame.data.strip_prefix(&LLC), self.segments.expected()) {
            // The next notification of a batch may start just where a segment does.
            (Some(_), Some(expected)) if batch::split(self.segments.so_far()).is_some() => {
                (expected, frame.data)
            }
            (Some(data), _) => (0, data),
            (None, Some(expected)) => (expected, frame.data),
            (None, None) if frame.data.first() == Some(&blocks::GENERAL_BLOCK_TRANSFER) => {
                (0, frame.data)
            }
            (None, None) => return,
        };
        self.take(ApduSegment { number, is_last: frame.is_last, data }, sink);
    }

    fn take_mbus(&mut self, frame: mbus::MbusLongFrame<'_>, sink: ApduSink<'_>) {
        match frame.data.get(MBUS_PORTS.len()..).filter(|_| frame.ci < 2 * MBUS_LAST) {
            Some(data) => {
                let number = (frame.ci & 0x0F).into();
                let is_last = frame.ci & MBUS_LAST != 0;
                self.take(ApduSegment { number, is_last, data }, sink);
            }
            None => sink(Err(Fault::Malformed)),
        }
    }

    fn take(&mut self, segment: ApduSegment<'_>, sink: ApduSink<'_>) {
        let mut report = |fault| sink(Err(fault));
        let mut apdu = self.segments.push(segment, &mut report);
        if let Some(block @ [blocks::GENERAL_BLOCK_TRANSFER, ..]) = apdu {
            let Some(block) = blocks::parse(block) else { return report(Fault::Malformed) };
            apdu = self.blocks.push(block, &mut report);
        }
        if let Some(bytes) = apdu {
            sink(Ok(Apdu { bytes, is_checked: true }));
        }
    }

    fn abandon(&mut self) -> bool {
        let had_segments = self.segments.abandon();
        let had_blocks = self.blocks.abandon();
        had_segments || had_blocks
    }
}

/// Hands a whole frame to `take`.
fn taken<T>(scan: FrameScan<T>, take: impl FnOnce(T)) -> FrameScan<()> {
    match scan {
        FrameScan::Whole { frame, length } => FrameScan::Whole { frame: take(frame), length },
        FrameScan::No => FrameScan::No,
        FrameScan::Maybe => FrameScan::Maybe,
        FrameScan::Begun => FrameScan::Begun,
        FrameScan::Damaged => FrameScan::Damaged,
    }
}

impl DlmsDataLink {
    pub(super) fn new(explains: bool) -> DlmsDataLink {
        DlmsDataLink { explains_at: explains.then_some(0), ..DlmsDataLink::default() }
    }

    pub(super) fn push(&mut self, bytes: &[u8], sink: ApduSink<'_>, show: ExhibitSink<'_>) {
        // A frame is shown with its closing flag, which must be there by then.
        for chunk in bytes.chunks(if self.explains_at.is_some() { usize::MAX } else { 1024 }) {
            self.buffer.extend_from_slice(chunk);
            self.scan(false, sink, show);
        }
    }

    pub(super) fn finish(&mut self, sink: ApduSink<'_>, show: ExhibitSink<'_>) {
        self.scan(true, sink, show);
        if self.reassembler.abandon() {
            sink(Err(Fault::Cut));
        }
        self.buffer.clear();
        self.start = 0;
        self.skipped = 0;
        self.is_locked_on = false;
    }

    /// One byte left in the buffer does not count: it is the closing flag of the last HDLC frame.
    pub(super) fn is_in_apdu(&self) -> bool {
        self.buffer.len() > self.start + 1
            || self.reassembler.segments.expected().or(self.reassembler.blocks.expected()).is_some()
    }

    pub(super) fn is_locked_on(&self) -> bool {
        self.is_locked_on
    }

    fn scan(&mut self, is_end: bool, sink: ApduSink<'_>, show: ExhibitSink<'_>) {
        while self.start < self.buffer.len() {
            if let Some(offset) = self.explains_at {
                let (bytes, offset) = (&self.buffer[self.start..], offset + self.start);
                let frame = explain_frames::frame(bytes, offset, is_end, self.may_be_bare());
                frame.into_iter().for_each(&mut *show);
            }
            self.start += match self.scan_here(sink) {
                FrameScan::Maybe if !is_end => break,
                FrameScan::Begun if !is_end => {
                    self.is_locked_on = true;
                    break;
                }
                FrameScan::No | FrameScan::Maybe => {
                    self.is_locked_on = false;
                    self.skipped = self.skipped.saturating_add(1);
                    1
                }
                FrameScan::Whole { length, .. } => {
                    self.is_locked_on = true;
                    self.skipped = 0;
                    length
                }
                // It may have lost bytes, so the next one may start within it.
                broken => {
                    self.reassembler.abandon();
                    sink(Err(if broken == FrameScan::Begun {
                        Fault::Cut
                    } else {
                        Fault::Checksum
                    }));
                    1
                }
            };
        }
        let spent = self.start.saturating_sub(LOOK_BACK);
        self.buffer.drain(..spent);
        self.start -= spent;
        self.explains_at = self.explains_at.map(|offset| offset + spent);
    }

    /// Whether an APDU without a frame may start at the next byte.
    fn may_be_bare(&self) -> bool {
        let (before, bytes) = self.buffer.split_at(self.start);
        matches!(bytes[0], cipher::GENERAL_GLO_CIPHERING | notification::DATA_NOTIFICATION)
            && !self.has_seen_frames
            && !is_within_frame(before, self.skipped)
    }

    fn scan_here(&mut self, sink: ApduSink<'_>) -> FrameScan<()> {
        let may_be_bare = self.may_be_bare();
        let bytes = &self.buffer[self.start..];
        let reassembler = &mut self.reassembler;
        let framed = match bytes[0] {
            hdlc::FLAG => taken(hdlc::scan(bytes), |frame| reassembler.take_hdlc(frame, sink)),
            mbus::START => taken(mbus::scan(bytes, mbus::BROADCAST), |frame| {
                reassembler.take_mbus(frame, sink)
            }),
            _ if may_be_bare => {
                return taken(bare::scan(bytes), |bytes| {
                    sink(Ok(Apdu { bytes, is_checked: false }))
                });
            }
            _ => return FrameScan::No,
        };
        self.has_seen_frames |= !matches!(framed, FrameScan::No | FrameScan::Maybe);
        framed
    }
}

/// Whether what follows `before` is the inside of a frame whose header was damaged or missed.
fn is_within_frame(before: &[u8], skipped: usize) -> bool {
    let recent = &before[before.len().saturating_sub(LOOK_BACK)..];
    // A log may start each message at its LLC, with nothing of a frame before that.
    let has_llc = skipped > LLC.len() && recent.windows(LLC.len()).any(|window| window == LLC);
    has_llc || recent.ends_with(&MBUS_PORTS)
}
