//! A device's traffic through the concentrator: everything if that is the only link, and else a
//! copy of each new message while the server is away.

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_engine::Piece;
use meterhop_forwarder::Gateway;
use meterhop_lorawan::FRAME_OVERHEAD;
use meterhop_store::Change;

use super::delivery::{Sending, is_late, is_stale, render};
use super::{Device, World};

/// When the duty cycle cannot keep up, the newest messages matter most. All stay queued.
const MOST_COPIES: u16 = 128;

#[derive(Default)]
pub(super) struct AirCopies {
    /// Messages of this run that are neither delivered nor copied.
    waiting: VecDeque<i64>,
    pieces: VecDeque<Piece>,
}

impl AirCopies {
    pub(super) fn add(&mut self, id: i64, world: &World) {
        if world.links.gateway.is_some() && world.links.concentrator.is_some() {
            self.waiting.push_back(id);
            self.waiting.drain(..self.waiting.len().saturating_sub(MOST_COPIES.into()));
        }
    }

    pub(super) fn add_held(&mut self, device: &str, world: &mut World) {
        let held =
            world.journal.read(world.moment.monotonic, |store| store.held(device, MOST_COPIES));
        held.into_iter().flatten().for_each(|id| self.add(id, world));
    }

    pub(super) fn forget(&mut self, id: i64) {
        self.waiting.retain(|waiting| *waiting != id);
    }
}

impl Device {
    /// Sends what may be sent now. Returns when to come back.
    pub(crate) fn send_by_air(&mut self, world: &mut World) -> Option<Duration> {
        let (now, concentrator) = (world.moment.monotonic, world.links.concentrator.as_ref()?);
        let usual_rate = concentrator.data_rate();
        concentrator.ready_at(now, usual_rate, 0).filter(|_| self.mac.can_send_by_air())?;
        let _span = self.span.clone().entered();
        let (piece, sending) = match world.links.gateway.as_ref().map(Gateway::is_reachable) {
            None => {
                let sending =
                    Sending::new(self.front(world)?, usual_rate.max_payload(), world.moment);
                (sending.piece.clone(), Some(sending))
            }
            Some(Some(false)) => (self.next_copy(usual_rate.max_payload(), world)?, None),
            Some(_) => {
                self.air_copies.pieces.clear();
                return None;
            }
        };
        let (concentrator, rate) =
            (world.links.concentrator.as_mut()?, usual_rate.fitting(piece.payload.len()));
        let ready_at = concentrator.ready_at(now, rate, FRAME_OVERHEAD + piece.payload.len())?;
        if ready_at > now {
            return Some(ready_at);
        }
        concentrator.transmit(now, rate, self.mac.frame_for_air(piece.port, &piece.payload)?);
        world.links.on_air = Some(self.index);
        self.frames_sent += 1;
        self.begin_sending(sending?, world);
        None
    }

    fn next_copy(&mut self, room: usize, world: &mut World) -> Option<Piece> {
        let moment = world.moment;
        while self.air_copies.pieces.is_empty() {
            let id = self.air_copies.waiting.pop_front()?;
            let message = world.journal.read(moment.monotonic, |store| store.message(id))?;
            let Some(message) = message.filter(|message| !is_stale(message, moment)) else {
                continue;
            };
            // The server's copy will get the true time, and this one must not contradict it.
            let awaits_time = !message.stamp.is_timed && self.clock.network_gives_time;
            if awaits_time && is_late(&message, moment) {
                continue;
            }
            let unix_ms = if awaits_time { 0 } else { message.stamp.unix_ms };
            self.air_copies.pieces = render(&message, unix_ms, moment).pieces(room).into();
            // The back end will have lost the thread of a message that was half sent to the server.
            if let Some(half_sent) = self.front(world).filter(|front| front.progress.is_some()) {
                world.journal.change(Change::Progress(half_sent.id, None));
                self.sending = None;
            }
        }
        self.air_copies.pieces.front().cloned()
    }

    pub(crate) fn handle_aired(&mut self, was_sent: bool, world: &mut World) {
        let _span = self.span.clone().entered();
        match (world.links.gateway.is_some(), was_sent) {
            (true, true) => drop(self.air_copies.pieces.pop_front()),
            (true, false) => {}
            (false, true) => self.piece_arrived(world),
            (false, false) => self.sending = None,
        }
    }
}
