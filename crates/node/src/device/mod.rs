//! One device: its profile, its clock, its metering and its uplink scheduler.

mod actions;
mod metering;
mod recent;
mod report;

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_engine::{Direction, Input, Now, Pairing, Profile, ProfileKind, SourceAction};
use meterhop_link::News;
use meterhop_metering::{LocalCalendar, SharedMetering};
use meterhop_store::{Lane, StoreError};
use serde_json::Value;
use tracing::Span;
use tracing::span::EnteredSpan;

use crate::identity::OrphanedMessages;
use crate::links::UplinkRoute;
use crate::scheduler::{NetworkTerms, SchedulerEvent, StaggerSlot, UplinkScheduler, UplinkStep};
use crate::time::{NetworkTimeVerdict, Timekeeper};
use crate::write_buffer::WriteBuffer;
use crate::{DeviceConfig, Moment};
use recent::Recent;

pub(crate) struct EndDevice {
    name: String,
    span: Span,
    kind: &'static ProfileKind,
    profile: Box<dyn Profile>,
    /// The profile's stored state, until the start.
    saved: Option<String>,
    time: Timekeeper,
    /// A local device has none.
    pub(crate) scheduler: Option<UplinkScheduler>,
    random: fastrand::Rng,
    requests: VecDeque<SourceAction>,
    recent: Recent,
    /// Its head and the outputs share it. A device that reads no meter has none.
    pub(crate) metering: Option<SharedMetering>,
    /// The history may have changed under the metering's sums.
    is_tally_stale: bool,
}

/// What a device takes from the node when it is loaded.
pub(crate) struct Surroundings<'a> {
    pub(crate) terms: NetworkTerms,
    pub(crate) calendar: &'a LocalCalendar,
    /// Its predecessor's, whose head goes on running.
    pub(crate) metering: Option<SharedMetering>,
}

impl EndDevice {
    pub(crate) fn load(
        config: DeviceConfig,
        Surroundings { terms, calendar, metering }: Surroundings<'_>,
        moment: Moment,
        buffer: &mut WriteBuffer,
        mut random: fastrand::Rng,
    ) -> Result<EndDevice, StoreError> {
        let DeviceConfig { name, kind, profile, meter, mac, .. } = config;
        let time = Timekeeper::load(&name, moment, buffer)?;
        let scheduler =
            mac.map(|mac| UplinkScheduler::load(&name, mac, terms, moment, buffer, random.u64(..)));
        let mut scheduler = scheduler.transpose()?;
        if let Some(scheduler) = &mut scheduler {
            scheduler.expect_time(time.network_gives_time());
        }
        let mut device = EndDevice {
            span: tracing::error_span!("device", name),
            saved: buffer.text(&format!("{}/{name}", kind.name))?,
            name,
            kind,
            profile,
            time,
            scheduler,
            random,
            requests: VecDeque::new(),
            recent: Recent::default(),
            metering,
            is_tally_stale: true,
        };
        if let (Some(settings), None) = (meter, &device.metering) {
            device.metering = Some(device.load_metering(settings, calendar, moment, buffer)?);
            device.count_despite_failure(moment, buffer);
        }
        Ok(device)
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Whether `config` has the same name, profile and LoRaWAN settings. The profile's own keys are
    /// not compared.
    pub(crate) fn is_configured_like(&self, config: &DeviceConfig, terms: NetworkTerms) -> bool {
        let has_same_place = match (&self.scheduler, &config.mac) {
            (Some(scheduler), Some(mac)) => scheduler.is_configured_like(mac, terms),
            (scheduler, mac) => scheduler.is_none() && mac.is_none(),
        };
        self.name == config.name && self.kind.name == config.kind.name && has_same_place
    }

    /// Its metering, if `config` is for the same meter under the same rules.
    pub(crate) fn metering_for(&self, config: &DeviceConfig) -> Option<SharedMetering> {
        let identity = self.scheduler.as_ref().map(UplinkScheduler::identity);
        let is_same = |metering: &SharedMetering| {
            identity == config.identity()
                && config.meter == Some(metering.read(|each| *each.settings()))
        };
        self.metering.clone().filter(is_same)
    }

    pub(crate) fn now(&self, moment: Moment) -> Now {
        self.time.peek(moment)
    }

    pub(crate) fn key(&self, what: &str) -> String {
        format!("{what}/{}", self.name)
    }

    /// Puts the device's name before what is logged, once.
    fn enter_span(&self) -> Option<EnteredSpan> {
        (Span::current() != self.span).then(|| self.span.clone().entered())
    }

    pub(crate) fn start(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.start(moment, buffer);
        }
        // The profile is about to drop a pairing that an earlier release kept in its state.
        self.save_metering(moment, buffer);
        let saved = self.saved.take();
        self.with_profile(moment.monotonic, moment, buffer, |profile, context| {
            profile.start(saved.as_deref(), context)
        });
    }

    pub(crate) fn tell(&mut self, input: Input<'_>, moment: Moment, buffer: &mut WriteBuffer) {
        self.tell_of(input, moment.monotonic, moment, buffer);
    }

    /// What the profile makes of `input` gets the time at which that was heard.
    pub(crate) fn tell_of(
        &mut self,
        input: Input<'_>,
        heard_at: Duration,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) {
        self.with_profile(heard_at, moment, buffer, |profile, context| {
            profile.handle(input, context)
        });
    }

    pub(crate) fn control(
        &mut self,
        words: &[&str],
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) -> Result<Value, String> {
        self.with_profile(moment.monotonic, moment, buffer, |profile, context| {
            profile.control(words, context)
        })
    }

    pub(crate) fn adopt(
        &mut self,
        orphans: &OrphanedMessages,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) -> Result<(), String> {
        let scheduler = self.scheduler.as_mut().ok_or("a local device sends nothing")?;
        // They may go ahead of a message that is half sent.
        scheduler.start_over(moment, buffer);
        orphans.hand_to(&self.name, buffer);
        Ok(())
    }

    pub(crate) fn take_news(&mut self, news: &News, moment: Moment, buffer: &mut WriteBuffer) {
        let _span = self.enter_span();
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.take_news(news, moment, buffer);
        }
        self.take_scheduler_events(moment, buffer);
    }

    fn is_profile_due(&self, now: Now) -> bool {
        self.profile.deadline(now).is_some_and(|time| time <= now.monotonic)
    }

    pub(crate) fn run_timers(
        &mut self,
        place: StaggerSlot,
        route: Option<UplinkRoute<'_>>,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) {
        let _span = self.enter_span();
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.run_timers(route, moment, buffer);
        }
        self.take_scheduler_events(moment, buffer);
        let now = self.time.now(moment, buffer);
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.note_clock(now.is_known);
        }
        if self.is_profile_due(now) {
            if let Some(scheduler) = &mut self.scheduler {
                let is_on_air = route.is_some_and(|route| route.offer.times_windows());
                scheduler.stagger(place.delay(is_on_air, &mut self.random), moment);
            }
            self.tell(Input::Timer, moment, buffer);
        }
        self.serve_metering(moment, buffer);
    }

    pub(crate) fn next_step(
        &mut self,
        route: Option<UplinkRoute<'_>>,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) -> UplinkStep {
        let _span = self.enter_span();
        self.scheduler
            .as_mut()
            .map_or(UplinkStep::Idle, |scheduler| scheduler.next_step(route, moment, buffer))
    }

    pub(crate) fn pairing(&self) -> Pairing {
        self.metering.as_ref().map_or(Pairing::Off, |metering| metering.read(Pairing::of))
    }

    pub(crate) fn poll_request(&mut self) -> Option<SourceAction> {
        self.requests.pop_front()
    }

    pub(crate) fn deadline(&self, moment: Moment) -> Option<Duration> {
        let of_scheduler = self.scheduler.as_ref().and_then(UplinkScheduler::deadline);
        self.profile.deadline(self.time.peek(moment)).into_iter().chain(of_scheduler).min()
    }

    fn take_network_time(&mut self, unix_ms: i64, moment: Moment, buffer: &mut WriteBuffer) {
        if let (NetworkTimeVerdict::NotBefore(time), Some(scheduler)) =
            (self.time.offer(unix_ms, moment, buffer), &mut self.scheduler)
        {
            scheduler.postpone_time(time);
        }
    }

    fn take_scheduler_events(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        while let Some(event) = self.scheduler.as_mut().and_then(UplinkScheduler::poll_event) {
            match event {
                SchedulerEvent::Joined => self.tell(Input::Joined, moment, buffer),
                SchedulerEvent::Downlink { port, payload } => {
                    self.tell(Input::Downlink { port, payload: &payload }, moment, buffer);
                    self.recent.add(self.time.peek(moment), Direction::Down, port, payload);
                }
                SchedulerEvent::Time { unix_ms } => {
                    self.time.note_whether_network_gives_time(true);
                    self.take_network_time(unix_ms, moment, buffer);
                }
                SchedulerEvent::NoTime => {
                    self.time.note_whether_network_gives_time(false);
                    self.tell(Input::NoNetworkTime, moment, buffer);
                }
                SchedulerEvent::Delivered { message, port, bytes } => {
                    self.recent.add(self.time.peek(moment), Direction::Up, port, bytes);
                    // A message with a maximum age has no time field.
                    if message.max_age_ms.is_none() && message.lane != Lane::Urgent {
                        self.time.note_sent(message.stamp, moment, buffer);
                    }
                    if message.profile == self.kind.name {
                        self.tell(Input::Delivered(message.kind), moment, buffer);
                    }
                }
            }
        }
    }

    fn save_profile(&self, buffer: &mut WriteBuffer) {
        buffer.put_text(self.key(self.kind.name), self.profile.snapshot());
    }

    pub(crate) fn save_changes(&mut self, buffer: &mut WriteBuffer) {
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.save_changes(buffer);
        }
        self.time.save_changes(buffer);
    }

    pub(crate) fn stop(
        &mut self,
        route: Option<UplinkRoute<'_>>,
        moment: Moment,
        buffer: &mut WriteBuffer,
    ) {
        // A calendar does not catch up at the start, so what is due by now must be on its way.
        if self.is_profile_due(self.now(moment)) {
            self.tell(Input::Timer, moment, buffer);
        }
        self.serve_metering(moment, buffer);
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.stop(route, moment, buffer);
        }
        self.save_all(moment, buffer);
    }

    pub(crate) fn save_all(&mut self, moment: Moment, buffer: &mut WriteBuffer) {
        self.is_tally_stale = true;
        self.save_metering(moment, buffer);
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.save_all(buffer);
        }
        self.time.save(buffer);
        self.save_profile(buffer);
    }
}
