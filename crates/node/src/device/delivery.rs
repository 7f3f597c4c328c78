//! A message's way out of the outbox, by either link.

use std::time::Duration;

use meterhop_engine::{Direction, Input, Message, Piece, Progress, Wire, profile_kind};
use meterhop_store::{Change, Queued};

use super::{Device, World};
use crate::Moment;
use crate::journal::to_json;

/// A reading that leaves within this time still passes for a current one.
const LATE_AFTER: Duration = Duration::from_secs(60);

/// The piece that is under way.
pub(super) struct Sending {
    pub(super) message: Queued,
    wire: Wire,
    pub(super) piece: Piece,
    pub(super) confirmed: bool,
}

/// `None` across a reboot, when it cannot be known.
pub(super) fn age(message: &Queued, moment: Moment) -> Option<Duration> {
    let millis = u64::try_from(moment.monotonic_ms() - message.stamp.monotonic_ms).ok();
    millis.filter(|_| message.stamp.boot == moment.boot).map(Duration::from_millis)
}

pub(super) fn is_late(message: &Queued, moment: Moment) -> bool {
    age(message, moment).is_none_or(|age| age > LATE_AFTER)
}

pub(super) fn is_stale(message: &Queued, moment: Moment) -> bool {
    message
        .max_age_ms
        .is_some_and(|most| age(message, moment).is_none_or(|age| age.as_millis() as i64 > most))
}

/// By the profile that made the message, which may no longer be the device's.
pub(super) fn render(queued: &Queued, unix_ms: i64, moment: Moment) -> Wire {
    let (port, body) = (queued.port, queued.body.clone());
    let Ok(kind) = profile_kind(&queued.profile) else { return Wire::Whole { port, bytes: body } };
    let unix = (unix_ms / 1000).clamp(0, u32::MAX.into()) as u32;
    (kind.render)(
        &Message::new(queued.kind, port, body, queued.confirmed),
        unix,
        is_late(queued, moment),
    )
}

impl Sending {
    pub(super) fn new(message: Queued, room: usize, moment: Moment) -> Sending {
        let progress = message.progress.as_deref().and_then(|text| serde_json::from_str(text).ok());
        let wire = render(&message, message.stamp.unix_ms, moment);
        Sending { piece: wire.piece(progress, room), wire, confirmed: message.confirmed, message }
    }

    fn store_progress(&self, progress: Progress, world: &mut World) {
        let progress = Some(to_json(&progress));
        if progress != self.message.progress {
            world.journal.change(Change::Progress(self.message.id, progress));
        }
    }
}

impl Device {
    /// The message to send next, once those too stale to send are gone.
    pub(super) fn front(&mut self, world: &mut World) -> Option<Queued> {
        let now = world.moment.monotonic;
        while self.queued > 0 {
            let message = world.journal.read(now, |store| store.front(&self.name))??;
            if !is_stale(&message, world.moment) {
                return Some(message);
            }
            tracing::info!("a message for port {} has become too old to send", message.port);
            self.remove(message.id, world);
            world.journal.commit(now);
        }
        None
    }

    pub(super) fn remove(&mut self, id: i64, world: &mut World) {
        world.journal.change(Change::Remove(id));
        self.queued = self.queued.saturating_sub(1);
        self.air_copies.forget(id);
    }

    pub(super) fn begin_sending(&mut self, sending: Sending, world: &mut World) {
        if let Some(progress) = sending.piece.sending {
            sending.store_progress(progress, world);
        }
        self.sending = Some(sending);
    }

    pub(super) fn piece_arrived(&mut self, world: &mut World) {
        let Some(sending) = self.sending.take() else { return };
        self.stop_backing_off();
        if let Some(progress) = sending.piece.delivered {
            return sending.store_progress(progress, world);
        }
        let Sending { message, wire, .. } = sending;
        let (port, bytes) = wire.into_whole();
        tracing::debug!("delivered {} bytes on port {port}", bytes.len());
        if !message.stamp.is_timed && message.stamp.boot != world.moment.boot {
            tracing::warn!(
                "delivered a message with a guessed time: the machine rebooted before its clock was ever set"
            );
        }
        self.remove(message.id, world);
        self.delivered += 1;
        self.recent.add(self.peek_now(world), Direction::Up, port, bytes);
        if message.profile == self.kind.name {
            self.tell(Input::Delivered(message.kind), world);
        }
    }

    pub(crate) fn stop_backing_off(&mut self) {
        (self.failures, self.retry_at) = (0, Duration::ZERO);
    }
}
