//! A device's queue, and a message's way out of it, piece by piece.

use std::time::Duration;

use meterhop_engine::{Message, Now, Piece, Progress, Wire, profile_kind};
use meterhop_health::{Loss, codes, counted};
use meterhop_link::Offer;
use meterhop_store::{Backlog, Edit, Lane, Queued, Store};

use crate::Moment;
use crate::write_buffer::{WriteBuffer, to_json};

/// A reading that leaves within this time still passes for a current one.
pub(super) const LATE_AFTER: Duration = Duration::from_secs(60);

/// Each commit waits for the card, and a backlog can have a hundred thousand messages.
const STALE_IN_A_COMMIT: usize = 1024;

/// The piece that is under way.
pub(super) struct PieceInFlight {
    pub(super) message: Queued,
    wire: Wire,
    pub(super) piece: Piece,
    pub(super) confirmed: bool,
}

/// `None` across a reboot, when it cannot be known.
fn age(message: &Queued, moment: Moment) -> Option<Duration> {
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

/// Whether it asks for the time or tells it. Such a message holds no data, and soon becomes
/// worthless.
fn is_passing(message: &Queued) -> bool {
    message.max_age_ms.is_some() && message.lane == Lane::Urgent
}

fn progress_of(message: &Queued) -> Option<Progress> {
    serde_json::from_str(message.progress.as_deref()?).ok()
}

/// By the profile that made the message, which may no longer be the device's.
pub(super) fn render(queued: &Queued, unix_ms: i64, moment: Moment) -> Wire {
    let port = queued.port;
    let body = queued.body.clone();
    let Ok(kind) = profile_kind(&queued.profile) else { return Wire::Whole { port, bytes: body } };
    let unix = (unix_ms / 1000).clamp(0, u32::MAX.into()) as u32;
    (kind.render)(
        &Message::new(queued.kind, port, body, queued.confirmed),
        unix,
        is_late(queued, moment),
    )
}

impl PieceInFlight {
    /// A segment that may have been heard already keeps its length, even if `room` has shrunk
    /// since. Our own gateway then sends it at the data rate that it needs. On the air that rate
    /// may be out of range, so the message is segmented anew.
    pub(super) fn new(message: Queued, room: usize, offer: Offer, moment: Moment) -> PieceInFlight {
        let progress = progress_of(&message);
        let wire = render(&message, message.stamp.unix_ms, moment);
        let mut piece = wire.piece(progress, room);
        if piece.payload.len() > room && offer.air.is_some() {
            piece = wire.piece(progress.map(Progress::cut_anew), room);
        }
        PieceInFlight { piece, wire, confirmed: message.confirmed, message }
    }

    fn store_progress(&self, progress: Progress, buffer: &mut WriteBuffer) {
        let progress = Some(to_json(&progress));
        if progress != self.message.progress {
            buffer.change(Edit::Progress(self.message.id, progress));
        }
    }
}

/// A message whose last piece has arrived.
pub(super) struct Arrived {
    pub(super) message: Queued,
    pub(super) wire: Wire,
}

pub(super) struct DeviceOutbox {
    pub(super) device: String,
    /// Held messages included.
    pub(super) queued: u64,
    pub(super) unproven: u64,
    pub(super) delivered: u64,
    pub(super) sending: Option<PieceInFlight>,
    /// The half-sent message, if pieces of it have gone without proof.
    unproven_pieces_of: Option<i64>,
}

impl DeviceOutbox {
    pub(super) fn new(device: &str) -> DeviceOutbox {
        DeviceOutbox {
            device: device.to_owned(),
            queued: 0,
            unproven: 0,
            delivered: 0,
            sending: None,
            unproven_pieces_of: None,
        }
    }

    /// Both lists are in the order of the names.
    pub(super) fn recount(&mut self, queued: &[Backlog], unproven: &[Backlog]) {
        let own = |all: &[Backlog]| {
            let found = all.binary_search_by(|backlog| backlog.device.cmp(&self.device));
            found.map_or(0, |index| all[index].count)
        };
        self.queued = own(queued);
        self.unproven = own(unproven);
    }

    pub(super) fn has_unproven_pieces(&self) -> bool {
        self.unproven_pieces_of.is_some()
    }

    pub(super) fn drop_unproven(&mut self, buffer: &mut WriteBuffer) {
        self.unproven_pieces_of = None;
        if self.unproven > 0 {
            self.unproven = 0;
            buffer.change(Edit::DropUnproven(self.device.clone()));
        }
    }

    pub(super) fn requeue_unproven(&mut self, buffer: &mut WriteBuffer) {
        if let Some(id) = self.unproven_pieces_of.take() {
            buffer.change(Edit::Progress(id, None));
            self.sending = None;
        }
        let count = std::mem::take(&mut self.unproven);
        if count > 0 {
            tracing::info!("queued {} again, with no proof of delivery", counted(count, "message"));
            buffer.change(Edit::RequeueUnproven(self.device.clone()));
            self.queued += count;
        }
    }

    /// Queues the unproven messages again at a start. It does not rely on the counts, which cannot
    /// be read while the disk fails.
    pub(super) fn resend_unproven_at_start(
        &mut self,
        has_fair_use: bool,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) {
        let front = buffer.read(moment.monotonic, |store| store.front(&self.device)).flatten();
        let half_sent =
            front.filter(|front| front.progress.is_some() && (has_fair_use || !front.confirmed));
        if let Some(message) = half_sent {
            buffer.change(Edit::Progress(message.id, None));
        }
        buffer.change(Edit::RequeueUnproven(self.device.clone()));
        self.queued += std::mem::take(&mut self.unproven);
    }

    pub(super) fn add(&mut self, message: Queued, buffer: &mut WriteBuffer) {
        buffer.change(Edit::Enqueue(message));
        self.queued += 1;
    }

    /// The message to send next, once those too stale to send are gone.
    pub(super) fn front(&mut self, moment: Moment, buffer: &mut WriteBuffer) -> Option<Queued> {
        while self.queued > 0 {
            let message = buffer.read(moment.monotonic, |store| store.front(&self.device))??;
            if !is_stale(&message, moment) {
                return Some(message);
            }
            self.drop_stale(moment, buffer)?;
            buffer.commit(moment.monotonic);
        }
        None
    }

    /// `None` if the store fails, or has none after all.
    fn drop_stale(&mut self, moment: Moment, buffer: &mut WriteBuffer) -> Option<()> {
        let stale = buffer.read(moment.monotonic, |store| {
            store.front_while(&self.device, STALE_IN_A_COMMIT, |each| is_stale(each, moment))
        });
        let stale = stale.filter(|stale| !stale.is_empty())?;
        tracing::info!("too old to send: {}", counted(stale.len() as u64, "message"));
        let lost = stale.iter().filter(|message| !is_passing(message)).count() as u64;
        if lost > 0 {
            let fate = "too old to send before delivery was proven, as a Holley's carry no time";
            let remedy = "take the readings from `meterhop export`";
            buffer.lose(Some(&self.device), Loss::new(codes::TOO_OLD, lost, fate, remedy));
        }
        for message in stale {
            self.remove(message.id, buffer);
        }
        Some(())
    }

    fn remove(&mut self, id: i64, buffer: &mut WriteBuffer) {
        buffer.change(Edit::Remove(id));
        self.queued = self.queued.saturating_sub(1);
    }

    pub(super) fn begin_sending(&mut self, sending: PieceInFlight, buffer: &mut WriteBuffer) {
        if let Some(progress) = sending.piece.sending {
            sending.store_progress(progress, buffer);
        }
        self.sending = Some(sending);
    }

    /// Counts a failed attempt at the piece in flight. Says whether its message has a limit on
    /// attempts. Such attempts follow one another without a pause.
    pub(super) fn count_attempt(&mut self, buffer: &mut WriteBuffer) -> bool {
        let Some(PieceInFlight { message, .. }) = self.sending.take() else { return false };
        match message.attempts {
            Some(0 | 1) => {
                let fate = "given up, unacknowledged as often as `retries` allows";
                let remedy = "take the readings from `meterhop export`, and check the link";
                buffer.lose(Some(&self.device), Loss::new(codes::GIVEN_UP, 1, fate, remedy));
                self.remove(message.id, buffer);
            }
            Some(left) => buffer.change(Edit::Attempts(message.id, left - 1)),
            None => {}
        }
        message.attempts.is_some()
    }

    /// Sends a half-sent message from its start, as the back end can no longer join its segments.
    pub(super) fn start_over(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        if let Some(half_sent) = self.front(moment, buffer).filter(|front| front.progress.is_some())
        {
            buffer.change(Edit::Progress(half_sent.id, None));
            self.sending = None;
        }
    }

    /// Nothing ties the segments of one session to those of the next, so a careful back end does
    /// not join them.
    pub(super) fn begin_session(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        // An answer may have gone ahead of the oldest message.
        for read in [Store::front, Store::oldest] {
            if let Some(Some(message)) =
                buffer.read(moment.monotonic, |store| read(store, &self.device))
                && let Some(progress) = progress_of(&message).filter(|now| now.is_amid_segments())
            {
                buffer.change(Edit::Progress(message.id, Some(to_json(&progress.cut_anew()))));
            }
        }
    }

    /// Returns the message, if that was its last piece. With `awaits_proof` it is kept.
    pub(super) fn piece_arrived(
        &mut self,
        awaits_proof: bool,
        buffer: &mut WriteBuffer,
    ) -> Option<Arrived> {
        let sending = self.sending.take()?;
        if let Some(progress) = sending.piece.delivered {
            sending.store_progress(progress, buffer);
            if awaits_proof {
                self.unproven_pieces_of = Some(sending.message.id);
            }
            return None;
        }
        // Earlier pieces that went unconfirmed still need proof, even if the last was confirmed.
        let awaits_proof = awaits_proof || self.has_unproven_pieces();
        self.unproven_pieces_of = None;
        if awaits_proof && !is_passing(&sending.message) {
            buffer.change(Edit::MarkUnproven(sending.message.id));
            self.queued = self.queued.saturating_sub(1);
            self.unproven += 1;
        } else {
            self.remove(sending.message.id, buffer);
        }
        self.delivered += 1;
        Some(Arrived { message: sending.message, wire: sending.wire })
    }

    pub(super) fn oldest_age(
        &self,
        now: Now,
        moment: Moment,
        buffer: &WriteBuffer,
    ) -> Option<Duration> {
        let oldest = (self.queued > 0).then(|| buffer.store().oldest(&self.device))?.ok()??;
        let by_clock = Duration::from_millis((now.unix_ms - oldest.stamp.unix_ms).max(0) as u64);
        Some(age(&oldest, moment).unwrap_or(by_clock))
    }
}
