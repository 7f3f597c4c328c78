//! The device's state machine: what it may do next, and how an exchange ends.

mod receive;
mod send;

use std::time::Duration;

use crate::state::Session;
use crate::windows::Listening;
use crate::{Activation, Channel, Config, Counters, DataRate, State};

/// So many uplinks in a row that the gateway took and the server had to answer, and did not.
const SILENCE_UNTIL_REJOIN: u8 = 8;
/// A server has answered by then if it is going to. The windows stay open in case it is slow.
const AFTER_UNCONFIRMED: Duration = Duration::from_millis(500);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmission {
    pub bytes: Vec<u8>,
    pub channel: Channel,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Uplink<'a> {
    /// Port and bytes. `None` is a frame for the MAC's own sake.
    pub payload: Option<(u8, &'a [u8])>,
    pub confirmed: bool,
    pub asks_time: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Joined,
    Data {
        port: u8,
        payload: Vec<u8>,
    },
    /// It was `unix_ms` at the monotonic time `at`.
    Time {
        unix_ms: i64,
        at: Duration,
    },
    /// The server answered a request for the time without it.
    NoTime,
    /// The last uplink is over. `heard` means that at least the gateway's server took it.
    Finished {
        acknowledged: bool,
        heard: bool,
        asked_time: bool,
    },
    SessionLost,
    /// A genuine downlink came outside the device's windows.
    Misplaced,
}

/// What the caller may do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Nothing,
    /// Call [`Mac::handle_timeout`] then.
    Wait(Duration),
    /// Call [`Mac::join`] from then on.
    Join(Duration),
    /// Call [`Mac::repeat`] from then on.
    Repeat(Duration),
    /// [`Mac::send`] may be called from then on.
    Send(Duration),
}

struct Exchange {
    bytes: Vec<u8>,
    data_rate: DataRate,
    counter: u32,
    confirmed: bool,
    asked_time: bool,
    demands_answer: bool,
    repeats_left: u8,
    heard: bool,
    ends_at: Duration,
}

struct Joining {
    since: Duration,
    tries: u32,
}

/// Store [`Mac::state`] whenever it has changed, and before the frame that changed it leaves.
pub struct Mac {
    config: Config,
    state: State,
    random: fastrand::Rng,
    is_off: bool,
    joining: Option<Joining>,
    exchange: Option<Exchange>,
    listening: Listening,
    quiet_until: Duration,
    last_frequency: u32,
    owes_ack: bool,
    has_new_answers: bool,
    owes_uplink_at: Option<Duration>,
    unanswered: u8,
}

impl Mac {
    /// A device with a session is active at once. One without waits for [`Mac::activate`].
    pub fn new(config: Config, saved: State, floor: Counters, seed: u64) -> Mac {
        Mac {
            state: saved.resume(&config, floor),
            config,
            random: fastrand::Rng::with_seed(seed),
            is_off: false,
            joining: None,
            exchange: None,
            listening: Listening::default(),
            quiet_until: Duration::ZERO,
            last_frequency: 0,
            owes_ack: false,
            has_new_answers: false,
            owes_uplink_at: None,
            unanswered: 0,
        }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    fn session(&self) -> Option<&Session> {
        self.state.session.as_ref().filter(|session| !self.is_off && !session.is_lost)
    }

    pub fn is_active(&self) -> bool {
        self.session().is_some()
    }

    pub fn is_joining(&self) -> bool {
        self.joining.is_some()
    }

    pub fn dev_addr(&self) -> Option<[u8; 4]> {
        self.session().map(|session| session.keys.dev_addr)
    }

    pub fn next_counter(&self) -> u32 {
        self.state.next_uplink
    }

    pub fn data_rate(&self) -> DataRate {
        self.session().map_or(self.config.data_rate, |session| session.radio.data_rate)
    }

    /// When an uplink is due even without data, for an acknowledgement, answers or FPending.
    pub fn owes_uplink_at(&self) -> Option<Duration> {
        self.owes_uplink_at
    }

    pub fn activate(&mut self, now: Duration) {
        self.is_off = false;
        if !self.is_active() && self.joining.is_none() {
            self.listening.close_all();
            self.joining = Some(Joining { since: now, tries: 0 });
        }
    }

    /// Falls silent and deaf, but keeps the session.
    pub fn deactivate(&mut self) {
        (self.is_off, self.joining, self.exchange) = (true, None, None);
        self.listening.close_all();
    }

    pub fn next(&self) -> Next {
        match &self.exchange {
            Some(exchange) if exchange.repeats_left > 0 => {
                Next::Repeat(exchange.ends_at.max(self.quiet_until))
            }
            Some(exchange) => Next::Wait(exchange.ends_at),
            None if self.is_joining() => Next::Join(self.quiet_until),
            None if self.is_active() => Next::Send(self.quiet_until),
            None => Next::Nothing,
        }
    }

    /// The gateway's server has taken the last transmission.
    pub fn handle_heard(&mut self, now: Duration) {
        if let Some(exchange) = &mut self.exchange {
            exchange.heard = true;
            if !exchange.demands_answer && exchange.repeats_left == 0 {
                exchange.ends_at = exchange.ends_at.min(now + AFTER_UNCONFIRMED);
            }
        }
    }

    /// Ends the exchange if its time is up, without the repeats that are left.
    pub fn handle_timeout(&mut self, now: Duration) -> Vec<Event> {
        let Some(exchange) = self.exchange.take_if(|exchange| exchange.ends_at <= now) else {
            return Vec::new();
        };
        let Exchange { heard, asked_time, demands_answer, .. } = exchange;
        let mut events = vec![Event::Finished { acknowledged: false, heard, asked_time }];
        self.unanswered = self.unanswered.saturating_add((heard && demands_answer).into());
        if let (Activation::Otaa { .. }, Some(session)) =
            (&self.config.activation, &mut self.state.session)
            && self.unanswered >= SILENCE_UNTIL_REJOIN
        {
            session.is_lost = true;
            self.activate(now);
            events.push(Event::SessionLost);
        }
        events
    }
}
