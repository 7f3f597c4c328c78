//! TIC field by field. Each line has its own checksum, so every line is shown, also after the one
//! that has dropped its frame.

use super::frame::{ETX, STX};
use super::group::{LONGEST_LINE, checksum_of, label_of, parse};
use super::pasted::{has_known_label, is_group, is_id_line, parse_pasted};
use crate::field::{Walk, named, value_of};
use crate::mask::has_mask;
use crate::{Decoded, StatusWord};

/// Keeps what the decoder has passed over, and where it gave each verdict.
#[derive(Default)]
pub(super) struct TicExplainer {
    stream: Vec<u8>,
    verdicts: Vec<(usize, Decoded)>,
}

fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n' | STX | ETX)
}

fn line_of(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().position(|byte| is_line_end(*byte)).unwrap_or(bytes.len())]
}

fn starts_frame(bytes: &[u8]) -> bool {
    let bytes = &bytes[..bytes.len().min(LONGEST_LINE)];
    let bytes = bytes.strip_prefix(&[STX]).unwrap_or(bytes).trim_ascii_start();
    let line = String::from_utf8_lossy(line_of(bytes));
    is_id_line(&line) || has_known_label(&line) && is_group(&line)
}

impl TicExplainer {
    /// Takes the decoder's findings for this byte, to give them back after their fields.
    pub(super) fn push(&mut self, byte: Option<u8>, findings: Vec<Decoded>) {
        self.verdicts.extend(findings.into_iter().map(|finding| (self.stream.len(), finding)));
        self.stream.extend(byte);
    }

    pub(super) fn finish(self, out: &mut Vec<Decoded>) {
        if self.verdicts.is_empty() {
            return;
        }
        let text: Vec<u8> = self.stream.iter().map(|byte| byte & 0x7F).collect();
        let mut verdicts = self.verdicts.into_iter().peekable();
        let mut at = 0;
        while at < text.len() {
            let is_line_start = at == 0 || is_line_end(text[at - 1]) || text[at] == STX;
            if !(is_line_start && starts_frame(&text[at..])) {
                at += 1;
                continue;
            }
            // A frame that lacks its ETX has its verdict within the first line of the next.
            let first_line = 2 + line_of(text[at..].trim_ascii_start()).len() + at;
            let lacks_verdict = |out: &[Decoded]| matches!(out.last(), Some(Decoded::Shown(_)));
            while let Some((_, verdict)) = verdicts.next_if(|(place, _)| {
                *place <= at || *place <= first_line && text[at] != STX && lacks_verdict(out)
            }) {
                out.push(verdict);
            }
            let mut walk = Walk::new(&text[at..], at);
            frame(&mut walk);
            let has_parity = self.stream[at..at + walk.at()].iter().filter(|b| **b > 0x7F).count()
                * 4
                > walk.at();
            for field in &mut walk.fields {
                let is_bad =
                    |byte: &u8| if has_parity { byte.count_ones() % 2 == 1 } else { *byte > 0x7F };
                field.fail_if(
                    self.stream[field.range.clone()].iter().any(is_bad),
                    "a parity bit is wrong",
                );
            }
            at += walk.at().max(1);
            out.push(walk.into_exhibit().into());
        }
        out.extend(verdicts.map(|(_, verdict)| verdict));
    }
}

fn frame(walk: &mut Walk<'_>) {
    if walk.rest()[0] == STX {
        walk.field(1, "STX", "start of the frame");
    }
    let mut is_standard = false;
    let mut has_begun = false;
    loop {
        let blanks = walk.rest().len() - walk.rest().trim_ascii_start().len();
        match walk.fields.is_empty() && blanks > 0 {
            true => _ = walk.field(blanks, "line end", ""),
            false => walk.extend(blanks),
        }
        let bytes = line_of(walk.rest());
        let line = String::from_utf8_lossy(bytes);
        match walk.rest().first() {
            Some(&ETX) => {
                walk.field(1, "ETX", "end of the frame");
                return;
            }
            None | Some(&STX) => break,
            _ if has_begun && is_id_line(&line) => break,
            _ => {}
        }
        has_begun = true;
        is_standard |= line.starts_with("ADSC");
        group(walk, &line, is_standard);
    }
    if let Some(last) = walk.fields.last_mut() {
        last.quirk_if(true, "no ETX follows, so only its lines can show that the frame is whole");
    }
}

/// A sound line, outside of any frame.
pub(super) fn fragment(walk: &mut Walk<'_>) -> bool {
    let bytes = line_of(&walk.rest()[..walk.rest().len().min(LONGEST_LINE)]);
    let line = str::from_utf8(bytes).ok().filter(|line| parse(line).is_ok());
    line.map(|line| group(walk, line, line.contains('\t'))).is_some()
}

fn group(walk: &mut Walk<'_>, line: &str, is_standard: bool) {
    let Some(label) = label_of(line) else {
        walk.field(line.len(), "rest", "").fail_if(true, "this is no information group");
        return;
    };
    let read = parse_pasted(line, is_standard);
    if read.is_err() && is_id_line(line) && has_mask(line) {
        walk.field(line.len(), "label", label).quirk_if(true, "the number is masked, and left out");
        return;
    }
    let record = read.as_ref().ok().and_then(Option::as_ref).map(|group| &group.record);
    let code =
        record.and_then(|record| record.obis).map(|obis| named(&obis.to_string(), Some(obis)));
    walk.field(
        label.len() + 1,
        "label",
        code.map_or(label.to_owned(), |code| format!("{label}: {code}")),
    );
    let rest = &line[label.len() + 1..];
    let sums = checksum_of(line).filter(|_| rest.len() >= 2);
    let is_as_sent = parse(line).is_ok();
    let sums = sums.filter(|_| is_as_sent || read.is_err());
    let data = &rest[..rest.len() - usize::from(sums.is_some())];
    walk.field(data.len(), "data", record.map_or_else(|| data.trim().to_owned(), value_of))
        .with_status(record.and_then(StatusWord::of_record))
        .quirk_if(
            record.is_some() && !is_as_sent,
            "its checksum holds once the blanks are put back",
        )
        .quirk_if(
            matches!(read, Ok(None)),
            "it is damaged, but measures nothing and is passed over",
        )
        .fail_if(read.is_err() && sums.is_none_or(|[sent, own]| sent == own), "it is malformed");
    if let Some([_, computed]) = sums {
        walk.checksum("checksum", &[computed]);
    }
}
