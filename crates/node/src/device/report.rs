//! A device's part of the status.

use std::collections::VecDeque;

use meterhop_engine::{Direction, Link, Now, SourceKind};

use super::delivery::age;
use super::{Device, World};
use crate::status::seconds;
use crate::{Activity, DeviceStatus};

const RECENT_MESSAGES: usize = 12;
const LONGEST_KEPT: usize = 1024;

/// The last messages in both directions, newest first.
#[derive(Default)]
pub(super) struct Recent(VecDeque<(i64, Direction, u8, Vec<u8>)>);

impl Recent {
    pub(super) fn add(&mut self, now: Now, direction: Direction, port: u8, bytes: Vec<u8>) {
        self.0.push_front((
            now.unix(),
            direction,
            port,
            if bytes.len() <= LONGEST_KEPT { bytes } else { Vec::new() },
        ));
        self.0.truncate(RECENT_MESSAGES);
    }
}

impl Device {
    pub(crate) fn status(&self, world: &World) -> DeviceStatus {
        let now = self.peek_now(world);
        let summary = self.profile.summary(now);
        let oldest = world.journal.store().oldest(&self.name).ok().flatten();
        let activity = self.recent.0.iter().map(|(time, direction, port, bytes)| Activity {
            time: *time,
            direction: if *direction == Direction::Up { "up" } else { "down" },
            port: *port,
            hex: hex::encode(bytes),
            decoded: (self.kind.describe)(*direction, *port, bytes)
                .ok()
                .filter(|_| !bytes.is_empty()),
        });
        DeviceStatus {
            name: self.name.clone(),
            profile: self.kind.name,
            reads_a_meter: self.kind.source == SourceKind::Meter,
            time: now.unix(),
            time_known: now.is_known,
            joined: self.mac.is_active(),
            link: match self.link() {
                Link::Active => "active",
                Link::Joining => "joining",
                Link::Inactive => "inactive",
            },
            dev_addr: self.mac.dev_addr().map(hex::encode),
            data_rate: self.mac.data_rate().index(),
            frame_counter: self.mac.next_counter(),
            queued: self.queued,
            oldest_queued_seconds: oldest.map(|message| {
                let by_clock = (now.unix_ms - message.stamp.unix_ms).max(0) as u64 / 1000;
                age(&message, world.moment).map_or(by_clock, |age| age.as_secs())
            }),
            delivered: self.delivered,
            next_event_seconds: summary.next.as_ref().map(|(_, wait)| wait.as_secs()),
            next_event: summary.next.map(|(event, _)| event),
            fair_use_airtime_left_seconds: self
                .fair_use
                .as_ref()
                .map(|f| seconds(f.airtime_left(now.monotonic))),
            fair_use_downlinks_left: self
                .fair_use
                .as_ref()
                .map(|f| f.downlinks_left(now.monotonic)),
            details: summary.details,
            activity: activity.collect(),
        }
    }
}
