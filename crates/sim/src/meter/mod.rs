//! A meter behind an optical head.

mod fault;
mod household;
mod master;
mod programming;
mod replay;

use std::time::Duration;

use meterhop_port::Line;

use crate::Peripheral;
use crate::uart::Uart;
pub use fault::MeterFault;
use master::Master;
pub use programming::Archive;
use programming::ProgrammingMode;
pub(crate) use replay::survey;

const AMIS: Line = Line::eight_bit(9600);
const SIGN_ON: Line = Line::seven_bit(300);
/// By their baud rate identification in mode C (IEC 62056-21 §6.3.14).
const RATES: [u32; 7] = [300, 600, 1200, 2400, 4800, 9600, 19200];
const ACK_TIMEOUT: Duration = Duration::from_millis(1800);

type Telegrams = Box<dyn FnMut(Duration) -> Vec<u8> + Send>;

/// How a polled meter behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignOn {
    /// Without the slash. Its fourth character decides the mode and the rate.
    pub identification: String,
    /// The only request it answers, from the slash to the `!`. `None` takes any.
    pub request: Option<String>,
    /// How many NULs must come before the request.
    pub wake_up_nuls: usize,
    /// Whether it answers a burst of NULs with ACK, and is then awake.
    pub wakes_fast: bool,
    /// How long it takes to answer.
    #[doc(alias = "reaction time")]
    pub reaction: Duration,
    /// Above this rate the optical link fails.
    pub max_working_baud: u32,
    /// Whether it sends at 300 baud when mode C's acknowledgement does not come.
    pub sends_without_ack: bool,
}

impl SignOn {
    /// A well-behaved meter.
    pub fn new(identification: &str) -> SignOn {
        SignOn {
            identification: identification.to_owned(),
            request: None,
            wake_up_nuls: 0,
            wakes_fast: false,
            reaction: Duration::from_millis(250),
            max_working_baud: u32::MAX,
            sends_without_ack: true,
        }
    }
}

enum Behaviour {
    Pushes { line: Line, interval: Duration, next_at: Duration },
    Answers { sign_on: SignOn, ack_until: Option<Duration> },
    Searches(Master),
}

/// A [`Peripheral`] that pushes telegrams, answers requests or searches for a listener.
pub struct Meter {
    behaviour: Behaviour,
    telegrams: Telegrams,
    /// Whether the head hears what it sends.
    pub echoes: bool,
    /// `None` for a meter without programming mode.
    #[doc(hidden)]
    pub archive: Option<Archive>,
    programming: Option<ProgrammingMode>,
    fault: Option<MeterFault>,
    from_host: Uart,
    to_host: Uart,
    heard: Vec<u8>,
}

impl Meter {
    fn new(behaviour: Behaviour, telegrams: Telegrams) -> Meter {
        Meter {
            behaviour,
            telegrams,
            echoes: false,
            archive: None,
            programming: None,
            fault: None,
            from_host: Uart::default(),
            to_host: Uart::default(),
            heard: Vec::new(),
        }
    }

    /// `telegrams` gets the time since the meter was switched on.
    pub fn pushing(
        line: Line,
        interval: Duration,
        telegrams: impl FnMut(Duration) -> Vec<u8> + Send + 'static,
    ) -> Meter {
        Meter::new(
            Behaviour::Pushes { line, interval, next_at: Duration::ZERO },
            Box::new(telegrams),
        )
    }

    /// `blocks` gives what follows the identification.
    pub fn polled(
        sign_on: SignOn,
        blocks: impl FnMut(Duration) -> Vec<u8> + Send + 'static,
    ) -> Meter {
        Meter::new(Behaviour::Answers { sign_on, ack_until: None }, Box::new(blocks))
    }

    /// An AMIS meter on its line of 9600 8E1. A real one searches once a minute, and once it is
    /// answered sends each second.
    pub fn searching(
        search_interval: Duration,
        interval: Duration,
        frames: impl FnMut(Duration) -> Vec<u8> + Send + 'static,
    ) -> Meter {
        let master = Master::new(search_interval, interval);
        Meter::new(Behaviour::Searches(master), Box::new(frames)).with_even_parity()
    }

    /// The same meter with a parity bit after its eight data bits.
    pub fn with_even_parity(mut self) -> Meter {
        self.to_host.sends_parity_bit = true;
        self
    }

    fn hear(&mut self, now: Duration, byte: u8) {
        let Behaviour::Answers { sign_on, ack_until } = &mut self.behaviour else { return };
        if let Some(mode) = &mut self.programming {
            if let Some(reply) = mode.hear(now, byte & 0x7F) {
                self.to_host.send(now + mode.line.time_of(1) + sign_on.reaction, &reply, mode.line);
                mode.leaves_at += self.to_host.idle_at() - now;
            }
            return;
        }
        self.heard.push(byte & 0x7F);
        self.heard.drain(..self.heard.len().saturating_sub(2048));
        let nuls = self.heard.iter().filter(|byte| **byte == 0).count();
        if byte == 0 && sign_on.wakes_fast && nuls == sign_on.wake_up_nuls {
            self.to_host.send(now + SIGN_ON.time_of(1), &[0x06], SIGN_ON);
        }
        if byte & 0x7F != b'\n' {
            return;
        }
        let line = std::mem::take(&mut self.heard);
        let reply_at = now + SIGN_ON.time_of(1) + sign_on.reaction;
        if let (
            [.., 0x06, b'0', digit @ b'0'..=b'6', mode @ (b'0' | b'1'), b'\r', b'\n'],
            Some(_),
        ) = (&line[..], ack_until.take())
        {
            return self.take_option(reply_at, RATES[usize::from(digit - b'0')], *mode == b'1');
        }
        let Some(slash) = line.iter().rposition(|byte| *byte == b'/') else { return };
        let request = line[slash..].trim_ascii_end();
        let is_awake =
            line[..slash].iter().filter(|byte| **byte == 0).count() >= sign_on.wake_up_nuls;
        let is_for_us = sign_on
            .request
            .as_ref()
            .map_or(request.starts_with(b"/?") && request.ends_with(b"!"), |own| {
                own.as_bytes() == request
            });
        if !is_awake || !is_for_us || self.to_host.idle_at() > now + SIGN_ON.time_of(2) {
            return;
        }
        self.to_host.send(reply_at, format!("/{}\r\n", sign_on.identification).as_bytes(), SIGN_ON);
        let data_at = self.to_host.idle_at() + sign_on.reaction;
        match sign_on.identification.as_bytes().get(3) {
            Some(b'0'..=b'9') => *ack_until = Some(self.to_host.idle_at() + ACK_TIMEOUT),
            Some(letter @ b'A'..=b'F') => {
                let baud = RATES[usize::from(letter - b'A') + 1];
                self.send_block(data_at, baud);
            }
            _ => self.send_block(data_at, 300),
        }
    }

    fn take_option(&mut self, at: Duration, baud: u32, is_programming: bool) {
        match &self.archive {
            _ if self.fault == Some(MeterFault::Nak) => self.to_host.send(at, &[0x15], SIGN_ON),
            Some(archive) if is_programming => {
                let line = Line::seven_bit(baud);
                self.programming = Some(ProgrammingMode::new(at, archive.clone(), line));
                self.to_host.send(at, &ProgrammingMode::prompt(), line);
            }
            _ => self.send_block(at, baud),
        }
    }

    fn send_block(&mut self, at: Duration, baud: u32) {
        let works = !matches!(&self.behaviour, Behaviour::Answers { sign_on, .. } if baud > sign_on.max_working_baud);
        let baud = match self.fault {
            Some(MeterFault::WrongSpeed) => 2 * baud,
            _ => baud + u32::from(!works),
        };
        let mut block = (self.telegrams)(at);
        if self.fault == Some(MeterFault::Cut) {
            block.truncate(block.len() / 2);
        }
        self.to_host.send(at, &block, Line::seven_bit(baud));
    }
}

impl Peripheral for Meter {
    fn exchange(&mut self, now: Duration, written: &[u8], host: Option<Line>) -> Vec<u8> {
        self.programming.take_if(|mode| mode.leaves_at <= now);
        let own = self.programming.as_ref().map_or(SIGN_ON, |mode| mode.line);
        let usual = if matches!(self.behaviour, Behaviour::Searches(_)) { AMIS } else { own };
        self.from_host.send(now, written, host.unwrap_or(usual));
        // A host that changes speed while its characters are still on the wire garbles them.
        let mut output = self.from_host.take(now, host);
        if let Behaviour::Searches(master) = &mut self.behaviour {
            let understood = output.iter().filter(|_| host.is_none_or(|host| host == AMIS));
            understood.for_each(|byte| master.hear(now, *byte));
        }
        for byte in output.iter().filter(|_| host.is_none_or(|host| host.baud == own.baud)) {
            self.hear(now, *byte);
        }
        output.retain(|_| self.echoes);
        match &mut self.behaviour {
            Behaviour::Pushes { line, interval, next_at } if *next_at <= now => {
                self.to_host.send(now, &(self.telegrams)(now), *line);
                *next_at = (*next_at + *interval).max(self.to_host.idle_at());
            }
            Behaviour::Answers { sign_on, ack_until }
                if ack_until.is_some_and(|time| time <= now) =>
            {
                *ack_until = None;
                if sign_on.sends_without_ack {
                    self.send_block(now, 300);
                }
            }
            Behaviour::Searches(master) if master.next_at <= now => {
                let frame = if master.take_turn(now) {
                    (self.telegrams)(now)
                } else {
                    master::SND_NKE.to_vec()
                };
                self.to_host.send(now, &frame, AMIS);
                master.handle_sent(self.to_host.idle_at());
            }
            _ => {}
        }
        output.extend(self.to_host.take(now, host));
        output
    }

    fn set_host_parity(&mut self, is_even: bool) {
        self.to_host.listener_expects_parity_bit = Some(is_even);
    }

    fn deadline(&self) -> Option<Duration> {
        let own = match self.behaviour {
            Behaviour::Pushes { next_at, .. } => Some(next_at),
            Behaviour::Answers { ack_until, .. } => ack_until,
            Behaviour::Searches(Master { next_at, .. }) => Some(next_at),
        };
        [own, self.from_host.deadline(), self.to_host.deadline()].into_iter().flatten().min()
    }
}
