//! A device's side of the network: it takes messages, and tells what became of them.
//!
//! It knows neither the profile nor which link it has, only what that link offers.

mod ack_wait;
mod backoff;
mod clearance;
mod copies;
mod device_time_req;
mod exchange;
mod expected_link;
mod handover;
mod outbox;
mod plan;
mod proof;
mod shortage;
mod stagger;
mod stored_mac;
mod troubles;
mod uplink;

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_engine::{Link, Now};
use meterhop_link::{Frame, Offer, Signal, Ticket};
use meterhop_lorawan::{Channel, Config};
use meterhop_store::{Backlog, Edit, Lane, Queued, StoreError};

use crate::Moment;
use crate::fair_use::{DownlinkNeed, FairUse};
use crate::links::{Reachability, UplinkRoute};
use crate::write_buffer::WriteBuffer;
use ack_wait::AckWait;
use backoff::Backoff;
use copies::Copies;
use device_time_req::DeviceTimeReq;
use expected_link::ExpectedLink;
use outbox::DeviceOutbox;
use proof::{DeliveryProof, UplinkCandidate};
pub(crate) use shortage::AirtimeLimit;
use shortage::AirtimeShortage;
use stagger::Stagger;
pub(crate) use stagger::StaggerSlot;
use stored_mac::StoredMac;

/// What the configuration says of the network, for all devices alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NetworkTerms {
    pub(crate) reachability: Reachability,
    pub(crate) has_fair_use: bool,
}

/// What a device does next.
pub(crate) enum UplinkStep {
    Send(Frame),
    /// Ask again then.
    Wait(Duration),
    /// Nothing, until something happens.
    Idle,
}

impl UplinkStep {
    fn until(time: Option<Duration>) -> UplinkStep {
        time.map_or(UplinkStep::Idle, UplinkStep::Wait)
    }
}

/// What the device's profile or clock must learn.
pub(crate) enum SchedulerEvent {
    Joined,
    Downlink {
        port: u8,
        payload: Vec<u8>,
    },
    Time {
        unix_ms: i64,
    },
    NoTime,
    /// It has left the queue, in this form.
    Delivered {
        message: Queued,
        port: u8,
        bytes: Vec<u8>,
    },
}

/// The one transmission that a link is handling for this device.
#[derive(Clone, Copy)]
struct FrameInFlight {
    ticket: Ticket,
    offer: Offer,
    is_copy: bool,
    /// The link is yet to send it, or still listens for its answer.
    is_with_link: bool,
    receipt_at: Option<Duration>,
}

/// The uplink whose exchange is under way, through all its NbTrans transmissions.
#[derive(Clone, Copy)]
struct PendingUplink {
    fcnt: u32,
    demands_answer: bool,
    /// The piece of a message that it carries, and the priority of getting an answer to it.
    data: Option<(UplinkCandidate, Option<DownlinkNeed>)>,
}

pub(crate) struct UplinkScheduler {
    terms: NetworkTerms,
    session: StoredMac,
    outbox: DeviceOutbox,
    copies: Copies,
    device_time_req: DeviceTimeReq,
    fair_use: Option<FairUse>,
    shortage: Option<AirtimeShortage>,
    /// When the last downlink for the application came.
    downlink_at: Option<Duration>,
    ack_wait: AckWait,
    backoff: Backoff,
    stagger: Stagger,
    proof: DeliveryProof,
    expected_link: Option<ExpectedLink>,
    in_flight: Option<FrameInFlight>,
    pending_uplink: Option<PendingUplink>,
    has_link: bool,
    /// The last genuine downlink came outside the windows.
    is_mistuned: bool,
    signal: Option<Signal>,
    has_missed_receipt: bool,
    events: VecDeque<SchedulerEvent>,
}

impl UplinkScheduler {
    pub(crate) fn load(
        name: &str,
        mac: Config,
        terms: NetworkTerms,
        moment: Moment,
        buffer: &mut WriteBuffer,
        seed: u64,
    ) -> Result<UplinkScheduler, StoreError> {
        let fair_use = terms.has_fair_use.then(|| FairUse::load(name, moment, buffer));
        Ok(UplinkScheduler {
            terms,
            session: StoredMac::load(mac, buffer, seed)?,
            outbox: DeviceOutbox::new(name),
            copies: Copies::default(),
            device_time_req: DeviceTimeReq::default(),
            fair_use: fair_use.transpose()?,
            shortage: None,
            downlink_at: None,
            ack_wait: AckWait::default(),
            backoff: Backoff::default(),
            stagger: Stagger::default(),
            proof: DeliveryProof::default(),
            expected_link: None,
            in_flight: None,
            pending_uplink: None,
            has_link: false,
            is_mistuned: false,
            signal: None,
            has_missed_receipt: false,
            events: VecDeque::new(),
        })
    }

    pub(crate) fn is_configured_like(&self, mac: &Config, terms: NetworkTerms) -> bool {
        self.terms == terms && self.session.mac.config() == mac
    }

    pub(crate) fn identity(&self) -> String {
        self.session.mac.config().activation.identity()
    }

    pub(crate) fn link(&self) -> Link {
        match (self.session.mac.is_active(), self.session.mac.is_joining()) {
            (true, _) => Link::Active,
            (_, true) => Link::Joining,
            _ => Link::Inactive,
        }
    }

    pub(crate) fn queued(&self) -> u64 {
        self.outbox.queued
    }

    pub(crate) fn recount(&mut self, queued: &[Backlog], unproven: &[Backlog]) {
        self.outbox.recount(queued, unproven);
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.proof.deadline()
    }

    pub(crate) fn class_c_channel(&self) -> Option<Channel> {
        self.session.mac.class_c_channel()
    }

    pub(crate) fn enqueue(&mut self, message: Queued, buffer: &mut WriteBuffer) {
        if message.lane != Lane::Held && self.terms.reachability.has_stand_in {
            self.copies.add(message.id);
        }
        self.outbox.add(message, buffer);
    }

    /// What is queued from now on waits this long.
    pub(crate) fn stagger(&mut self, delay: Duration, moment: Moment) {
        self.stagger.begin(delay, moment);
    }

    pub(crate) fn release(&mut self, port: u8, moment: Moment, buffer: &mut WriteBuffer) {
        let device = self.outbox.device.clone();
        if self.terms.reachability.has_stand_in {
            self.copies.add_held(&device, moment, buffer);
        }
        buffer.change(Edit::Release { device, port });
    }

    pub(crate) fn start_over(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        self.outbox.start_over(moment, buffer);
    }

    pub(crate) fn activate(&mut self, now: Duration) {
        self.session.mac.activate(now);
    }

    pub(crate) fn rejoin(&mut self, now: Duration) -> Result<(), String> {
        if !self.session.mac.rejoin(now) {
            return Err("an ABP device does not join".to_owned());
        }
        self.outbox.sending = None;
        self.pending_uplink = None;
        self.backoff.reset();
        Ok(())
    }

    pub(crate) fn reset_downlink_counter(&mut self) -> Result<(), String> {
        let is_abp = self.session.mac.reset_downlink_counter();
        if !is_abp {
            return Err("an OTAA device needs `rejoin` instead".to_owned());
        }
        self.backoff.reset();
        Ok(())
    }

    pub(crate) fn deactivate(&mut self) {
        self.session.mac.deactivate();
        self.outbox.sending = None;
        self.in_flight = None;
        self.pending_uplink = None;
    }

    pub(crate) fn ask_time(&mut self, now: Now) {
        if self.terms.reachability.hears_downlinks {
            self.device_time_req.begin(now);
        }
    }

    /// Whether the network has given the time when it was last asked, in this run or before.
    pub(crate) fn expect_time(&mut self, network_gives_time: bool) {
        self.device_time_req.is_expected = network_gives_time;
    }

    pub(crate) fn note_clock(&mut self, is_known: bool) {
        self.device_time_req.is_clock_known = is_known;
    }

    /// The network's time was not believed: readings wait for a better one until then.
    pub(crate) fn postpone_time(&mut self, until: Duration) {
        self.device_time_req.postpone(until);
    }

    /// Frames take another link from now on, or none.
    pub(crate) fn switch_to(&mut self, route: Option<UplinkRoute<'_>>, now: Duration) {
        self.check_expected_link(route, now);
        self.shortage = None;
        let hears_downlinks = route.is_some_and(|route| route.offer.hears_downlinks);
        if self.has_link {
            self.proof.lose_link(now);
        }
        self.has_link = hears_downlinks;
        if let Some(route) = route.filter(|_| hears_downlinks) {
            self.session.mac.set_on_air(route.offer.air.is_some(), now);
            self.ack_wait = AckWait::default();
            self.backoff.reset();
            self.copies.abandon_current();
        }
    }

    /// Whether a frame has gone without its link's receipt, since this was last asked.
    pub(crate) fn take_missed_receipt(&mut self) -> bool {
        std::mem::take(&mut self.has_missed_receipt)
    }

    pub(crate) fn poll_event(&mut self) -> Option<SchedulerEvent> {
        self.events.pop_front()
    }

    pub(crate) fn save_changes(&mut self, buffer: &mut WriteBuffer) {
        self.session.save_changes(buffer);
    }

    pub(crate) fn save_all(&mut self, buffer: &mut WriteBuffer) {
        self.session.save(buffer);
    }
}
