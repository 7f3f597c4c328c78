//! What IEC 62056-21 limits on the line: the reaction time, the gaps between characters, and
//! their parity.

use std::time::Duration;

use meterhop_port::Line;
use meterhop_port::trace::{EchoFilter, HeardByte, LineSetting, TraceEntry, TraceEvent};
use meterhop_reader::{HostMessage, IdentificationFinder, replies_fast};

pub const LATEST_REPLY: Duration = Duration::from_millis(1500);
pub(crate) const LONGEST_GAP: Duration = Duration::from_millis(1500);
const EARLIEST_REPLY: Duration = Duration::from_millis(200);
const EARLIEST_FAST_REPLY: Duration = Duration::from_millis(20);
/// A character is seen only once it has arrived, which takes 33 ms at 300 baud, and a USB adapter
/// may hold it for 16 ms more.
pub(crate) const RESOLUTION: Duration = Duration::from_millis(50);

/// What one entry of a trace shows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Marks {
    /// How many of its bytes are our own.
    pub echo: usize,
    /// From the end of our message to the first character of the reply, if that is in this entry.
    pub reaction: Option<Duration>,
    /// The silence before it, if it goes on with a telegram.
    pub gap: Option<Duration>,
    pub parity_errors: usize,
    /// Whether it belongs to a text protocol.
    pub is_text: bool,
}

#[derive(Clone, Copy)]
struct Telegram {
    has_parity: bool,
    is_asked: bool,
    /// When its next character is due.
    due_at: Duration,
}

#[derive(Default)]
pub struct Timing {
    echo: EchoFilter,
    line: Option<LineSetting>,
    /// When our message had left, and whether it was the request, until the reply begins.
    asked: Option<(Duration, bool)>,
    telegram: Option<Telegram>,
    /// When the latest telegram of a text protocol began.
    pub(crate) began_at: Option<Duration>,
    finder: IdentificationFinder,
    /// Whether the line under way began with `!`.
    is_in_last_line: bool,
    is_fast: bool,
    previous: u8,
}

impl Timing {
    /// The least reaction time that the meter may have. Behind a gateway it cannot be measured.
    pub fn earliest_reply(&self) -> Option<Duration> {
        self.line.map(|_| if self.is_fast { EARLIEST_FAST_REPLY } else { EARLIEST_REPLY })
    }

    pub fn push(&mut self, entry: &TraceEntry) -> Marks {
        let mut marks = Marks::default();
        match &entry.event {
            TraceEvent::Line(setting) => {
                self.line = Some(*setting);
                if setting.data_bits == 8 {
                    self.asked = None;
                    self.telegram = None;
                }
            }
            TraceEvent::Sent(bytes) => {
                self.echo.handle_sent(entry.at, bytes, &mut |_| {});
                let message = HostMessage::parse(bytes);
                let is_control =
                    matches!(bytes.first().map(|byte| byte & 0x7F), Some(1 | 6 | 0x15));
                let is_request = matches!(message, HostMessage::Request { .. });
                marks.is_text = is_request || is_control;
                let sign_on = LineSetting::new(Line::seven_bit(300), false);
                let line = self.line.or((message != HostMessage::Other).then_some(sign_on));
                let on_wire = line.map_or(Duration::ZERO, |line| line.time_of(bytes.len()));
                self.asked = marks.is_text.then_some((entry.at + on_wire, is_request));
                self.telegram = None;
            }
            TraceEvent::Received(bytes) => {
                let mut heard = Vec::new();
                for (index, byte) in bytes.iter().enumerate() {
                    let at = entry.at + self.time_of(index);
                    self.echo.handle_received(at, &[*byte], &mut |byte| heard.push(byte));
                }
                heard.into_iter().for_each(|byte| self.take(byte, &mut marks));
            }
        }
        marks
    }

    fn time_of(&self, count: usize) -> Duration {
        self.line.map_or(Duration::ZERO, |line| line.time_of(count))
    }

    fn take(&mut self, HeardByte { at, byte: raw, is_echo }: HeardByte, marks: &mut Marks) {
        if is_echo {
            marks.echo += 1;
            marks.is_text |= self.asked.is_some();
            return;
        }
        let byte = raw & 0x7F;
        // Noise before the reply, as from the change of speed, is not the reply.
        let starts_reply = |(_, is_request): &mut (Duration, bool)| match byte {
            b'/' => *is_request,
            0x15 => true,
            _ => !*is_request && matches!(byte, 1 | 2 | 6),
        };
        if let Some((sent_at, _)) = self.asked.take_if(starts_reply) {
            marks.reaction = Some(at.saturating_sub(sent_at));
            self.begin(at, raw > 0x7F, true);
        }
        let is_seven_bit = self.line.is_some_and(|line| line.data_bits == 7);
        let due_at = at + self.time_of(1);
        // A port that checks parity gives NUL for a character that fails.
        let mut has_bad_parity = raw == 0 && is_seven_bit;
        if let Some(telegram) = &mut self.telegram {
            marks.is_text = true;
            marks.gap = marks.gap.max(Some(at.saturating_sub(telegram.due_at)));
            telegram.due_at = due_at;
            has_bad_parity |= match telegram.has_parity {
                true => raw.count_ones() % 2 == 1,
                false => telegram.is_asked && raw > 0x7F,
            };
        }
        marks.parity_errors += usize::from(has_bad_parity);
        self.follow_text(at, raw, marks);
    }

    fn begin(&mut self, at: Duration, has_parity: bool, is_asked: bool) {
        self.telegram = Some(Telegram { has_parity, is_asked, due_at: at });
        self.began_at = Some(at);
    }

    fn follow_text(&mut self, at: Duration, raw: u8, marks: &mut Marks) {
        let byte = raw & 0x7F;
        let previous = std::mem::replace(&mut self.previous, byte);
        let is_asked = self.telegram.is_some_and(|telegram| telegram.is_asked);
        let ends_last_line = self.is_in_last_line && byte == b'\n';
        if previous == b'\n' || byte == b'/' {
            self.is_in_last_line = byte == b'!';
        }
        if let Some(found) = self.finder.push(raw) {
            self.is_fast = replies_fast(&found.text);
            marks.is_text = true;
            if !is_asked {
                self.begin(at, found.raw[0] > 0x7F, false);
            }
        } else if ends_last_line && !is_asked
            || matches!(previous, 3 | 4)
            || matches!(byte, 6 | 0x15)
        {
            self.telegram = None;
        }
    }
}
