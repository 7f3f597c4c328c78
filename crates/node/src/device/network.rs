//! A device's traffic with the network server.

use std::time::Duration;

use meterhop_engine::{Direction, Input, Now};
use meterhop_lorawan::{Downlink, Event, FRAME_OVERHEAD, Next, Transmission, Uplink};
use meterhop_store::{Change, Lane, Queued};

use super::delivery::Sending;
use super::{Device, World};

const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(300);
const LONGEST_OPTIONS: usize = 15;
/// With a clock that is known, a request for the time waits this long for an uplink to ride on.
const WAIT_FOR_A_RIDE: Duration = Duration::from_secs(20);
/// Unanswered requests until the network counts as giving no time, if it never has and if it has.
const TIME_TRIES: [u8; 2] = [4, 32];
/// How long readings then still wait for the application server to give the time.
const WAIT_FOR_APPLICATION: Duration = Duration::from_secs(7);

/// The attempt to learn the time from the network.
#[derive(Default)]
pub(super) struct TimeQuest {
    /// From when it is worth an uplink of its own. `None` while the time is not wanted.
    probe_at: Option<Duration>,
    tries: u8,
    hold_until: Duration,
}

impl TimeQuest {
    pub(super) fn begin(&mut self, now: Now) {
        let wait = if now.is_known { WAIT_FOR_A_RIDE } else { Duration::ZERO };
        self.probe_at.get_or_insert(now.monotonic + wait);
    }

    /// Whether the message should wait, because its time is a guess that may soon be corrected.
    fn holds(&self, message: &Queued, world: &World) -> bool {
        let is_correctable = !message.stamp.is_timed && message.stamp.boot == world.moment.boot;
        is_correctable
            && message.lane == Lane::Normal
            && (self.probe_at.is_some() || world.moment.monotonic < self.hold_until)
    }
}

impl Device {
    /// Sends what may be sent now. Returns when to come back.
    pub(crate) fn send_by_network(&mut self, world: &mut World) -> Option<Duration> {
        let now = world.moment.monotonic;
        let gateway_ready_at = world.links.gateway.as_ref()?.ready_at();
        let next = self.mac.next();
        let ready_at = match (next, gateway_ready_at) {
            (Next::Wait(time), _) | (Next::Repeat(time), None) => return Some(time),
            (Next::Nothing, _) | (_, None) => return None,
            (Next::Join(time) | Next::Repeat(time), Some(gateway)) => time.max(gateway),
            (Next::Send(time), Some(gateway)) => time.max(gateway).max(self.retry_at),
        };
        if ready_at > now {
            let has_work =
                self.queued > 0 || self.time_quest.probe_at.or(self.mac.owes_uplink_at()).is_some();
            return Some(ready_at).filter(|_| has_work || !matches!(next, Next::Send(_)));
        }
        let _span = self.span.clone().entered();
        let frame = match next {
            Next::Send(_) => self.next_uplink(world),
            Next::Join(_) => self.within_fair_use(now, 0).and_then(|()| self.join(now)),
            _ => self
                .within_fair_use(now, self.mac.data_rate().max_payload())
                .and_then(|()| self.mac.repeat(now).ok_or(None)),
        };
        match frame {
            Ok(frame) => self.push(&frame, world),
            Err(come_back_at) => return come_back_at,
        }
        self.send_by_network(world)
    }

    fn within_fair_use(&self, now: Duration, length: usize) -> Result<(), Option<Duration>> {
        let airtime =
            self.mac.data_rate().fitting(length).airtime(FRAME_OVERHEAD + LONGEST_OPTIONS + length);
        match self.fair_use.as_ref().map(|fair_use| fair_use.free_at(now, airtime)) {
            Some(time) if time > now => Err(Some(time)),
            _ => Ok(()),
        }
    }

    fn join(&mut self, now: Duration) -> Result<Transmission, Option<Duration>> {
        const JOINS_UNTIL_HINT: u32 = 4;
        let Some(frame) = self.mac.join(now) else {
            tracing::error!(
                "all 65,536 DevNonces of this DevEUI are used; give the device a new one"
            );
            return Err(None);
        };
        self.failures += 1;
        match self.failures {
            1 => tracing::info!("joining"),
            JOINS_UNTIL_HINT => tracing::warn!(
                "the server does not accept the join; check there that the gateway EUI is registered, and the DevEUI, JoinEUI and key"
            ),
            _ => {}
        }
        Ok(frame)
    }

    /// The error says when there may be something to send.
    fn next_uplink(&mut self, world: &mut World) -> Result<Transmission, Option<Duration>> {
        let now = world.moment.monotonic;
        let message = self.front(world).filter(|message| !self.time_quest.holds(message, world));
        let sending = message
            .map(|message| Sending::new(message, self.mac.data_rate().max_payload(), world.moment));
        let may_confirm =
            self.fair_use.as_ref().is_none_or(|fair_use| fair_use.allows_acknowledgement(now));
        let (probe_at, owed_at) = (self.time_quest.probe_at, self.mac.owes_uplink_at());
        let is_due = |time: Option<Duration>| time.is_some_and(|time| time <= now);
        let mut uplink = Uplink { payload: None, confirmed: false, asks_time: probe_at.is_some() };
        match sending {
            Some(mut sending) if !self.mac.must_answer_first(sending.piece.payload.len()) => {
                self.within_fair_use(now, sending.piece.payload.len())?;
                sending.confirmed &= may_confirm;
                uplink = Uplink {
                    payload: Some((sending.piece.port, &sending.piece.payload)),
                    confirmed: sending.confirmed,
                    ..uplink
                };
                let frame = self.mac.send(now, uplink).ok_or(None)?;
                self.begin_sending(sending, world);
                return Ok(frame);
            }
            Some(_) => {}
            None if is_due(probe_at) => uplink.confirmed = may_confirm,
            None if is_due(owed_at) => {}
            None => {
                let hold_until = Some(self.time_quest.hold_until).filter(|time| *time > now);
                return Err([probe_at, owed_at, hold_until].into_iter().flatten().min());
            }
        }
        self.within_fair_use(now, 0)?;
        self.mac.send(now, uplink).ok_or(None)
    }

    fn push(&mut self, frame: &Transmission, world: &mut World) {
        let now = world.moment.monotonic;
        self.push_token = world.links.gateway.as_mut().map(|gateway| gateway.push(now, frame));
        self.frames_sent += 1;
        if let Some(fair_use) = &mut self.fair_use {
            fair_use.book_uplink(now, frame.channel.data_rate.airtime(frame.bytes.len()));
        }
        self.save_fair_use(world);
    }

    fn save_fair_use(&self, world: &mut World) {
        if let Some(fair_use) = &self.fair_use {
            world.journal.put_allowances(self.key("fair-use"), world.moment, &fair_use.0);
        }
    }

    pub(crate) fn handle_pushed(&mut self, token: u16, world: &mut World) {
        if self.push_token.take_if(|awaited| *awaited == token).is_some() {
            let _span = self.span.clone().entered();
            self.mac.handle_heard(world.moment.monotonic);
            if self.sending.as_ref().is_some_and(|sending| !sending.confirmed) {
                self.piece_arrived(world);
            }
        }
    }

    pub(crate) fn handle_downlink(&mut self, downlink: &Downlink, world: &mut World) {
        let Some(events) = self.mac.handle_downlink(world.moment.monotonic, downlink) else {
            return;
        };
        if let (Some(fair_use), false) = (&mut self.fair_use, events.contains(&Event::Misplaced)) {
            fair_use.book_downlink(world.moment.monotonic);
            self.save_fair_use(world);
        }
        self.take_mac_events(events, world);
    }

    /// Repeats that cannot go out, as the server is away, are given up.
    pub(super) fn end_exchange(&mut self, world: &mut World) {
        let can_repeat =
            world.links.gateway.as_ref().is_some_and(|gateway| gateway.ready_at().is_some());
        if !can_repeat || !matches!(self.mac.next(), Next::Repeat(_)) {
            let events = self.mac.handle_timeout(world.moment.monotonic);
            self.take_mac_events(events, world);
        }
    }

    fn take_mac_events(&mut self, events: Vec<Event>, world: &mut World) {
        for event in events {
            let _span = self.span.clone().entered();
            match event {
                Event::Joined => {
                    tracing::info!(
                        "joined as {}",
                        hex::encode(self.mac.dev_addr().unwrap_or_default())
                    );
                    self.stop_backing_off();
                    self.tell(Input::Joined, world);
                }
                Event::Data { port, payload } => {
                    tracing::info!("downlink on port {port}: {}", hex::encode(&payload));
                    self.stop_backing_off();
                    self.tell(Input::Downlink { port, payload: &payload }, world);
                    self.recent.add(self.peek_now(world), Direction::Down, port, payload);
                }
                Event::Time { unix_ms, at } => {
                    (self.time_quest, self.clock.network_gives_time) = (TimeQuest::default(), true);
                    self.set_time(
                        unix_ms + (world.moment.monotonic - at).as_millis() as i64,
                        true,
                        world,
                    );
                }
                Event::NoTime => self.give_up_on_time(world),
                Event::Finished { acknowledged, heard, asked_time } => {
                    self.finish_exchange(acknowledged, heard, asked_time, world)
                }
                Event::SessionLost => {
                    tracing::warn!(
                        "the server no longer answers this session, so the device joins again"
                    );
                    self.stop_backing_off();
                }
                Event::Misplaced => {
                    tracing::warn!(
                        "ignored a downlink outside the receive windows; check that `class`, and for ABP `rx1_delay` and `rx2_data_rate`, match the server's"
                    );
                }
            }
        }
    }

    fn give_up_on_time(&mut self, world: &mut World) {
        if self.time_quest.probe_at.is_some() {
            tracing::info!("the network server gives no time");
            self.time_quest = TimeQuest {
                hold_until: world.moment.monotonic + WAIT_FOR_APPLICATION,
                ..TimeQuest::default()
            };
            self.clock.network_gives_time = false;
            self.tell(Input::NoNetworkTime, world);
        }
    }

    fn finish_exchange(
        &mut self,
        acknowledged: bool,
        heard: bool,
        asked_time: bool,
        world: &mut World,
    ) {
        let now = world.moment.monotonic;
        self.push_token = None;
        if let (Some(gateway), false) = (&mut world.links.gateway, heard) {
            gateway.doubt(now);
        }
        if asked_time && heard {
            self.time_quest.tries += u8::from(self.time_quest.probe_at.is_some());
            if self.time_quest.tries >= TIME_TRIES[usize::from(self.clock.network_gives_time)] {
                self.give_up_on_time(world);
            }
        }
        let Some(Sending { message, confirmed, .. }) = &self.sending else {
            if asked_time && !heard {
                self.back_off(now);
            }
            return;
        };
        let has_arrived = if *confirmed { acknowledged } else { heard };
        if has_arrived {
            return self.piece_arrived(world);
        }
        match (message.id, message.attempts) {
            (id, Some(0 | 1)) => {
                tracing::warn!(
                    "a message went unacknowledged as often as its retries allow, and is given up"
                );
                self.remove(id, world);
            }
            (id, Some(left)) => world.journal.change(Change::Attempts(id, left - 1)),
            (_, None) => self.back_off(now),
        }
        self.sending = None;
    }

    fn back_off(&mut self, now: Duration) {
        self.failures += 1;
        self.retry_at =
            now + Duration::from_millis(250 << self.failures.min(12)).min(LONGEST_RETRY_PAUSE);
    }
}
