//! Gathers what the meter has sent, and what else happened on the line between its bytes.

use meterhop_bench::{Observation, ReadingEvent};
use meterhop_port::trace::{EchoFilter, HeardByte, TraceEvent, TraceItem, spaced_hex, spelled};
use meterhop_reader::{HostMessage, unwrap_capture};

/// A year of a load profile is half of this. Its fields take some forty times as much memory.
pub(super) const LARGEST_STREAM: usize = 4 << 20;
const MOST_REMARKS: usize = 100_000;

#[derive(Default)]
pub(super) struct MeterStream {
    echo: EchoFilter,
    gathered: Gathered,
}

#[derive(Default)]
struct Gathered {
    bytes: Vec<u8>,
    /// Each with the offset of the byte that follows it.
    remarks: Vec<(usize, String)>,
    has_remarked_echo: bool,
}

impl Gathered {
    fn take(&mut self, HeardByte { byte, is_echo, .. }: HeardByte) {
        if !is_echo {
            self.bytes.push(byte);
        } else if !std::mem::replace(&mut self.has_remarked_echo, true) {
            self.remark("the head's echo of it is left out".to_owned());
        }
    }

    fn remark(&mut self, text: String) {
        self.remarks.push((self.bytes.len(), text));
    }
}

impl MeterStream {
    pub(super) fn is_full(&self) -> bool {
        self.gathered.bytes.len() >= LARGEST_STREAM || self.gathered.remarks.len() >= MOST_REMARKS
    }

    pub(super) fn observe(&mut self, observation: &Observation<ReadingEvent>) {
        let Observation::Trace(TraceItem::Entry(entry)) = observation else { return };
        if self.is_full() {
            return;
        }
        let gathered = &mut self.gathered;
        match &entry.event {
            TraceEvent::Received(bytes) => {
                self.echo.handle_received(entry.at, bytes, &mut |heard| gathered.take(heard));
            }
            TraceEvent::Line(setting) => gathered.remark(format!("the line is set to {setting}")),
            TraceEvent::Sent(bytes) => {
                self.echo.handle_sent(entry.at, bytes, &mut |heard| gathered.take(heard));
                gathered.has_remarked_echo = false;
                gathered.remark(
                    match (HostMessage::parse(bytes), bytes.first().map(|byte| byte & 0x7F)) {
                        (HostMessage::WakeUp, _) => format!("sent {} NULs: wake-up", bytes.len()),
                        (HostMessage::Other, Some(0x01 | 0x06 | 0x15)) => {
                            format!("sent {}", spelled(bytes))
                        }
                        (message, _) => match message.meaning() {
                            Some(meaning) => format!("sent {}: {meaning}", spelled(bytes)),
                            None => format!("sent {}", spaced_hex(bytes)),
                        },
                    },
                );
            }
        }
    }

    /// A capture `is_saved` in any form, which is undone.
    pub(super) fn finish(mut self, is_saved: bool) -> (Vec<u8>, Vec<(usize, String)>) {
        self.echo.finish(&mut |heard| self.gathered.take(heard));
        let Gathered { bytes: saved, mut remarks, .. } = self.gathered;
        if !is_saved {
            return (saved, remarks);
        }
        let bytes = unwrap_capture(&saved);
        let remark =
            "the file is a dump, a log or a paste; the offsets count the bytes that it stands for";
        remarks.extend((bytes != saved).then(|| (0, remark.to_owned())));
        (bytes, remarks)
    }
}
