//! A device's part of the status, and its problems.

use meterhop_engine::SourceKind;
use meterhop_health::Trouble;
use meterhop_link::Offer;
use meterhop_metering::Metering;

use super::EndDevice;
use crate::airtime::Load;
use crate::links::UplinkRoute;
use crate::write_buffer::WriteBuffer;
use crate::{DeviceStatus, Moment};

impl EndDevice {
    pub(crate) fn troubles(
        &self,
        route: Option<UplinkRoute<'_>>,
        moment: Moment,
        buffer: &WriteBuffer,
    ) -> Vec<Trouble> {
        let now = self.time.peek(moment);
        let other_meter = self
            .metering
            .as_ref()
            .and_then(|metering| metering.read(Metering::other_meter_trouble));
        let mut troubles: Vec<Trouble> =
            other_meter.into_iter().chain(self.profile.troubles()).collect();
        troubles.extend(self.time.trouble(moment));
        if let Some(scheduler) = &self.scheduler {
            troubles.extend(scheduler.session_trouble(route));
            troubles.extend(scheduler.shortage_trouble(moment.monotonic, buffer));
            // A device that relays wM-Bus holds its records on purpose.
            if self.kind.source == SourceKind::Meter {
                troubles.extend(scheduler.backlog_trouble(now, moment, buffer));
            }
        }
        troubles.into_iter().map(|trouble| trouble.of(&self.name)).collect()
    }

    pub(crate) fn has_late_message(&self, moment: Moment, buffer: &WriteBuffer) -> bool {
        self.scheduler.as_ref().is_some_and(|scheduler| scheduler.has_late_message(moment, buffer))
    }

    /// What its queue asks of this link, and what its calendar does in a day.
    pub(crate) fn loads(
        &self,
        offer: Offer,
        moment: Moment,
        buffer: &WriteBuffer,
    ) -> Option<[Load; 2]> {
        let scheduler = self.scheduler.as_ref()?;
        let rate = scheduler.rate_on(offer);
        let traffic = self.profile.traffic();
        // A real message is a better measure than the profile's estimate.
        let Some(next) = scheduler.next_load(rate, moment, buffer) else {
            let daily = traffic.iter().map(|traffic| Load::of_traffic(traffic, rate)).sum();
            return Some([Load::default(), daily]);
        };
        let messages_a_day = traffic.iter().map(|traffic| traffic.per_day).sum();
        Some([scheduler.queued() as f64, messages_a_day].map(|count| next.times(count)))
    }

    pub(crate) fn status(&self, moment: Moment, buffer: &WriteBuffer) -> DeviceStatus {
        let now = self.time.peek(moment);
        let summary = self.profile.summary(now);
        let mut status = DeviceStatus {
            name: self.name.clone(),
            profile: if self.scheduler.is_none() && self.metering.is_some() {
                "local"
            } else {
                self.kind.name
            },
            reads_a_meter: self.kind.source == SourceKind::Meter,
            time: now.unix(),
            time_known: now.is_known,
            next_event_seconds: summary.next.as_ref().map(|(_, wait)| wait.as_secs()),
            next_event: summary.next.map(|(event, _)| event),
            details: summary.details,
            activity: self.recent.activity(self.kind),
            link: "local",
            ..DeviceStatus::default()
        };
        if let Some(scheduler) = &self.scheduler {
            scheduler.describe(&mut status, now, moment, buffer);
        }
        status
    }
}
