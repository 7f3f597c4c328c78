//! The frames around DLMS, field by field.

use super::axdr::AxdrCursor;
use super::blocks::{self, GENERAL_BLOCK_TRANSFER};
use super::explain_apdu::{Outcome, apdu};
use super::hdlc::{self, FLAG, HdlcHeader, LLC};
use super::segments::ApduSegment;
use super::{bare, cipher};
use crate::checksum::x25;
use crate::field::{Exhibit, Walk};
use crate::mbus::{self, BROADCAST};
use crate::scan::FrameScan;

/// The frame that starts here, once the link has its verdict on it. The message of a frame that is
/// not sound is shown too, as far as it goes.
pub(super) fn frame(bytes: &[u8], offset: usize, is_end: bool, may_be_bare: bool) -> Vec<Exhibit> {
    fn is_sound<T>(scan: FrameScan<T>, is_end: bool) -> Option<bool> {
        scan.is_decided(is_end).then_some(matches!(scan, FrameScan::Whole { .. }))
    }
    let mut walk = Walk::new(bytes, offset);
    let shown = match bytes[0] {
        FLAG => is_sound(hdlc::scan(bytes), is_end).map(|sound| (sound, hdlc_frame(&mut walk))),
        mbus::START => is_sound(mbus::scan(bytes, BROADCAST), is_end).map(|sound| {
            let mut content = &[][..];
            mbus::explain(&mut walk, |walk| content = mbus_data(walk));
            (sound, content)
        }),
        _ if may_be_bare => {
            let scan = bare::scan(bytes);
            let length = match scan {
                FrameScan::Whole { length, .. } => length,
                _ => cipher::announced_length(bytes).unwrap_or(bytes.len()).min(bytes.len()),
            };
            is_sound(scan, is_end).map(|sound| {
                walk.content(length, "APDU", "without a frame");
                (sound, &bytes[..length])
            })
        }
        _ => None,
    };
    match shown {
        None => Vec::new(),
        Some((true, _)) => vec![walk.into_exhibit()],
        Some((false, content)) => {
            let inner = apdu(content, &Outcome::default()).into_iter();
            [walk.into_exhibit()].into_iter().chain(inner.filter(|_| !content.is_empty())).collect()
        }
    }
}

/// Returns the start of a message, if the frame holds one.
fn hdlc_frame<'a>(walk: &mut Walk<'a>) -> &'a [u8] {
    let bytes = walk.rest();
    let Ok(HdlcHeader { addresses, data_start, length, is_last }) = HdlcHeader::parse(bytes) else {
        return &[];
    };
    walk.field(1, "flag", "start of an HDLC frame");
    let more = if is_last { "" } else { ", and another segment follows" };
    walk.field(2, "frame format", format!("type 3, {} bytes{more}", length - 1));
    walk.field(addresses[0], "destination", "");
    walk.field(addresses[1], "source", "");
    walk.field(1, "control", "");
    walk.checksum("HCS", &x25(&bytes[1..data_start - 2]));
    let mut content = &[][..];
    walk.within(length - 2 - data_start, |walk| {
        let is_first = walk.rest().starts_with(&LLC);
        if is_first {
            walk.field(LLC.len(), "LLC", "");
        }
        content = segment(walk, is_first);
    });
    match bytes.get(1..length - 2).filter(|_| bytes.len() >= length) {
        Some(covered) => _ = walk.checksum("FCS", &x25(covered)),
        None => walk.fail("the frame is cut off"),
    }
    if walk.rest().first() == Some(&FLAG) {
        walk.field(1, "flag", "end of the frame");
    }
    content
}

/// From the CI field on.
fn mbus_data<'a>(walk: &mut Walk<'a>) -> &'a [u8] {
    let ci = walk.rest().first().copied().unwrap_or_default();
    let last = if ci & 0x10 == 0 { "" } else { ", the last" };
    walk.field(1, "CI", format!("segment {}{last}", ci & 0x0F));
    walk.field(2, "STSAP, DTSAP", "");
    segment(walk, ci & 0x0F == 0)
}

fn segment<'a>(walk: &mut Walk<'a>, mut is_first: bool) -> &'a [u8] {
    if let Some(ApduSegment { number, is_last, data }) = blocks::parse(walk.rest()) {
        walk.field(1, "tag", "general block transfer");
        walk.field(1, "block control", if is_last { "the last block" } else { "more follow" });
        walk.field(2, "block number", (u32::from(number) + 1).to_string());
        walk.field(2, "acknowledged block", "");
        let mut cursor = AxdrCursor(walk.rest());
        let _ = cursor.length();
        walk.field(walk.rest().len() - cursor.0.len(), "length", data.len().to_string());
        is_first = number == 0;
    }
    let content = walk.rest();
    if !content.is_empty() {
        walk.content(
            content.len(),
            "information",
            "part of a message, which follows its last frame",
        );
    }
    if is_first && content.first() != Some(&GENERAL_BLOCK_TRANSFER) { content } else { &[] }
}
