//! Plays the meter's side of a trace, with its faults and its timing, in an endless loop.

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_port::Line;
use meterhop_port::trace::{
    CharacterTimes, EchoFilter, HeardByte, LineSetting, TraceEntry, TraceEvent,
};
use meterhop_reader::HostMessage;

use crate::Peripheral;
use crate::meter::survey;
use crate::uart::Uart;

const LONGEST_MESSAGE: usize = 256;
const SIGN_ON: Line = Line::seven_bit(300);
/// Between the end of a pushing meter's trace and its start.
const LOOP_PAUSE: Duration = Duration::from_secs(1);
/// A longer silence lies between two telegrams.
const END_OF_BURST: Duration = Duration::from_millis(200);

/// A message of the host, and each byte of the meter with its time since the host began it.
#[derive(Clone, Default)]
struct Step {
    cue: Vec<u8>,
    replies: Vec<(Duration, u8)>,
}

/// A setting of the line, with the meter's bytes while it held.
type Stretch = (Option<LineSetting>, Vec<(Duration, u8)>);

/// A trace with the echo taken out.
#[derive(Default)]
struct Script {
    /// The first has no cue.
    steps: Vec<Step>,
    has_echo: bool,
    stretches: Vec<Stretch>,
}

enum Role {
    /// It answers each request as the trace's next request was answered.
    Answering {
        steps: Vec<Step>,
        next: usize,
    },
    Pushing {
        bytes: Vec<(Duration, u8)>,
        line: Line,
        next_round_at: Duration,
    },
}

pub struct TracePlayer {
    role: Role,
    /// Whether the head hears what it sends. It does if it did in the trace.
    pub echoes: bool,
    from_host: Uart,
    to_host: Uart,
    /// The message that the host is writing, and when it began.
    heard: (Duration, Vec<u8>),
    /// These reach the host as they were recorded, whatever its line is set to.
    due: VecDeque<(Duration, u8)>,
}

impl Script {
    fn of(entries: Vec<TraceEntry>) -> Script {
        let mut timed = Vec::new();
        let mut times = CharacterTimes::default();
        entries.into_iter().for_each(|entry| times.push(entry, &mut |entry| timed.push(entry)));
        times.finish(Duration::MAX, &mut |entry| timed.push(entry));
        let mut script = Script { steps: vec![Step::default()], ..Script::default() };
        script.stretches.push((None, Vec::new()));
        let mut echo = EchoFilter::default();
        let mut cue_at = Duration::ZERO;
        for TraceEntry { at, event } in timed {
            let mut take = |heard| script.add(cue_at, heard);
            match event {
                TraceEvent::Received(bytes) => echo.handle_received(at, &bytes, &mut take),
                TraceEvent::Sent(bytes) => {
                    echo.handle_sent(at, &bytes, &mut take);
                    if HostMessage::parse(&bytes) != HostMessage::WakeUp {
                        cue_at = at;
                        script.steps.push(Step { cue: bytes, replies: Vec::new() });
                    }
                }
                TraceEvent::Line(setting) => match script.stretches.last() {
                    Some((last, _)) if *last == Some(setting) => {}
                    _ => script.stretches.push((Some(setting), Vec::new())),
                },
            }
        }
        script
    }

    fn add(&mut self, cue_at: Duration, HeardByte { at, byte, is_echo }: HeardByte) {
        self.has_echo |= is_echo;
        if let (Some(step), Some((_, stretch)), false) =
            (self.steps.last_mut(), self.stretches.last_mut(), is_echo)
        {
            step.replies.push((at.saturating_sub(cue_at), byte));
            stretch.push((at, byte));
        }
    }

    /// The stretch in which a meter sends unasked. What was heard at other rates is the search's
    /// own garbage.
    fn take_pushed(&mut self) -> Option<Stretch> {
        let is_asked = self.steps.iter().any(|step| is_request(&step.cue));
        let pushes = |(_, bytes): &Stretch| {
            let bytes: Vec<u8> = bytes.iter().map(|(_, byte)| *byte).collect();
            survey(&bytes).0.is_some_and(|protocol| !protocol.is_polled())
        };
        let longest = self.stretches.iter().enumerate().filter(|(_, own)| !is_asked || pushes(own));
        let (index, _) = longest.max_by_key(|(_, own)| (pushes(own), own.1.len()))?;
        Some(self.stretches.swap_remove(index))
    }
}

fn is_request(bytes: &[u8]) -> bool {
    matches!(HostMessage::parse(bytes), HostMessage::Request { .. })
}

fn masked(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().map(|byte| byte & 0x7F).collect()
}

/// Whether the answer to `recorded` also answers `heard`. Some meters do not say which register
/// they answer for, so a read command must be the very same.
fn is_same_cue(recorded: &[u8], heard: &[u8]) -> bool {
    use HostMessage::{OptionSelect, Request};
    match (HostMessage::parse(recorded), HostMessage::parse(heard)) {
        (Request { .. }, Request { .. }) => true,
        (OptionSelect { is_programming: one, .. }, OptionSelect { is_programming: other, .. }) => {
            one == other
        }
        _ => {
            let is_password = |bytes| masked(bytes).starts_with(b"\x01P");
            masked(recorded) == heard || is_password(recorded) && is_password(heard)
        }
    }
}

/// One round of a pushing meter, from 0 on.
fn round_of(mut bytes: Vec<(Duration, u8)>) -> Vec<(Duration, u8)> {
    let start = bytes.first().map_or(Duration::ZERO, |(at, _)| *at);
    bytes.iter_mut().for_each(|(at, _)| *at -= start);
    bytes
}

impl TracePlayer {
    pub fn new(entries: Vec<TraceEntry>) -> TracePlayer {
        let mut script = Script::of(entries);
        let mut to_host = Uart::default();
        let mut due = VecDeque::new();
        let role = match script.take_pushed() {
            Some((setting, bytes)) => {
                to_host.sends_parity_bit =
                    setting.is_some_and(|s| (s.data_bits, s.parity) == (8, 'E'));
                let baud = setting.map_or(9600, |setting| setting.baud);
                let line = match setting {
                    Some(LineSetting { data_bits: 7, .. }) => Line::seven_bit(baud),
                    _ => Line::eight_bit(baud),
                };
                Role::Pushing { bytes: round_of(bytes), line, next_round_at: Duration::ZERO }
            }
            None => {
                due.extend(&script.steps[0].replies);
                Role::Answering { steps: script.steps, next: 0 }
            }
        };
        let (from_host, heard) = Default::default();
        TracePlayer { role, echoes: script.has_echo, from_host, to_host, heard, due }
    }

    fn hear(&mut self, now: Duration, byte: u8) {
        let (began_at, message) = &mut self.heard;
        if message.is_empty() {
            *began_at = now;
        }
        message.extend(Some(byte & 0x7F).filter(|byte| *byte != 0 || !message.is_empty()));
        if matches!(message[..], [.., b'\n'] | [0x01, .., 0x03, _])
            || message.len() > LONGEST_MESSAGE
        {
            self.answer();
        }
    }

    fn answer(&mut self) {
        let (began_at, message) = std::mem::take(&mut self.heard);
        let Role::Answering { steps, next } = &mut self.role else { return };
        // Any message but a request belongs to the dialogue under way.
        let is_within = |index: &usize| is_request(&message) || !is_request(&steps[*index].cue);
        let ahead = (*next..steps.len()).take_while(is_within);
        let behind = (0..*next).rev().take_while(is_within).collect::<Vec<usize>>();
        let is_same = |index: &usize| is_same_cue(&steps[*index].cue, &message);
        let is_single = message.len() == 1;
        let mut candidates =
            ahead.chain(behind.into_iter().rev()).take(if is_single { 1 } else { usize::MAX });
        let Some(index) = candidates.find(is_same) else { return };
        *next = index + 1;
        self.due =
            steps[index].replies.iter().map(|(after, byte)| (began_at + *after, *byte)).collect();
    }
}

impl Peripheral for TracePlayer {
    fn exchange(&mut self, now: Duration, written: &[u8], host: Option<Line>) -> Vec<u8> {
        self.from_host.send(now, written, host.unwrap_or(SIGN_ON));
        match written {
            // The ACK or NAK for a block. That of an option select message has more behind it.
            [byte] if matches!(byte & 0x7F, 0x06 | 0x15) && self.heard.1.is_empty() => {
                self.heard = (now, vec![byte & 0x7F]);
                self.answer();
            }
            _ => written.iter().for_each(|byte| self.hear(now, *byte)),
        }
        let mut output = self.from_host.take(now, host);
        output.retain(|_| self.echoes);
        if let Role::Pushing { bytes, line, next_round_at } = &mut self.role
            && *next_round_at <= now
        {
            bytes.iter().for_each(|(after, byte)| self.to_host.send(now + *after, &[*byte], *line));
            let pauses = bytes.windows(2).map(|pair| pair[1].0 - pair[0].0);
            let pause = pauses.rev().find(|pause| *pause >= END_OF_BURST).unwrap_or(LOOP_PAUSE);
            *next_round_at = self.to_host.idle_at().max(now) + pause;
        }
        output.extend(self.to_host.take(now, host));
        while let Some((_, byte)) = self.due.pop_front_if(|(at, _)| *at <= now) {
            output.push(byte);
        }
        output
    }

    fn set_host_parity(&mut self, is_even: bool) {
        self.to_host.listener_expects_parity_bit = Some(is_even);
    }

    fn deadline(&self) -> Option<Duration> {
        let own = match self.role {
            Role::Pushing { next_round_at, .. } => Some(next_round_at),
            Role::Answering { .. } => self.due.front().map(|(at, _)| *at),
        };
        [own, self.from_host.deadline(), self.to_host.deadline()].into_iter().flatten().min()
    }
}
