//! The Holley LoRaWAN meters. "Requirement n" refers to their protocol description.

mod deferred;
mod records;
mod settings;
mod shortfall;
mod timers;

use std::time::Duration;

use meterhop_config::{Problem, Section, format_duration};
use meterhop_health::{Loss, Trouble};
use meterhop_metering::{Sample, Sender};
use meterhop_obis::{ReadFailure, Readout, Record};
use meterhop_protocol::holley::{MeterControl, MeterReading, registers_of};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::losses::ProfileLosses;
use crate::pairing::PairingMirror;
use crate::setting::{RemoteSetting, load, save};
use crate::{
    Action, Context, Direction, Downlink, Input, Link, Message, Now, Profile, ProfileKind,
    SourceAction, SourceKind, Summary, Traffic, Wire,
};
use deferred::{DeferredReading, Fresh};
use records::MrmLayout;
use settings::{HolleyDialect, HolleySettings};
use shortfall::MrmShortfall;
use timers::{Reason, Timers, period};

pub(crate) static BES334C: ProfileKind = ProfileKind {
    encode: |words, _| encode(words, false),
    ..kind("holley-bes334c", |section| build(section, false))
};
pub(crate) static DTZ541: ProfileKind = kind("holley-dtz541", |section| build(section, true));

const DEFAULT_PORT: u8 = 15;
/// A message has no time stamp, so the back end dates it by its arrival. One that has waited for
/// longer than the shortest interval would be given the wrong time.
const MAX_AGE: Duration = Duration::from_secs(5 * 60);

type Built = Result<Box<dyn Profile>, Problem>;

const fn kind(name: &'static str, build: fn(&Section<'_>) -> Built) -> ProfileKind {
    ProfileKind {
        name,
        source: SourceKind::Meter,
        is_class_c: true,
        build,
        render: |message, _, _| Wire::Whole { port: message.port, bytes: message.body.clone() },
        encode: |words, _| encode(words, true),
        describe: |direction, _, payload| {
            let json = match direction {
                Direction::Up => MeterReading::decode(payload).map(|message| message.describe()),
                Direction::Down => MeterControl::decode(payload).map(|message| message.describe()),
            };
            json.map_err(|error| error.to_string())
        },
        plain_port: |_| None,
    }
}

fn encode(words: &[&str], is_dtz541: bool) -> Result<Vec<Downlink>, String> {
    let payload =
        settings::parse_request(words, HolleyDialect::Specification, is_dtz541, true)?.encode();
    Ok(vec![Downlink { port: DEFAULT_PORT, payload }])
}

/// What is stored. Release 0.1 stored the settings alone.
#[derive(Clone, Serialize, Deserialize)]
struct HolleyState {
    #[serde(flatten)]
    settings: RemoteSetting<HolleySettings>,
    /// What the last message with values could not carry.
    #[serde(default)]
    shortfalls: Vec<MrmShortfall>,
    /// The reading that was under way. The first one after the start takes its place.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    owed: Option<Reason>,
}

/// The reading under way.
#[derive(Clone, Copy)]
struct PendingReading {
    reason: Reason,
    /// When an interval asked for it, if one did.
    due_at: Option<Duration>,
}

struct Holley {
    /// The BES334C's registers, or the DTZ541's record 2.
    values: MrmLayout,
    dialect: HolleyDialect,
    port: u8,
    max_join_delay: Duration,
    is_silent_when_off: bool,
    has_uplinks: bool,
    state: HolleyState,
    pairing: PairingMirror,
    losses: ProfileLosses,
    join_at: Option<Duration>,
    timers: Timers,
    pending: Option<PendingReading>,
    deferred: DeferredReading,
}

fn build(section: &Section<'_>, is_dtz541: bool) -> Built {
    let dialect = if is_dtz541 {
        HolleyDialect::read(section, HolleyDialect::Specification)?
    } else {
        HolleyDialect::Specification
    };
    let control = settings::read_control(section, dialect, true)?;
    let mut configured =
        dialect.defaults().changed_by(control, dialect).unwrap_or(dialect.defaults());
    let values = if is_dtz541 {
        configured.record = section.number("record", 1..=2)?.unwrap_or(2);
        let has_whole_watts = section.flag("whole_watts")?.unwrap_or(false);
        MrmLayout::Record2 { power_exponent: if has_whole_watts { 0 } else { -1 } }
    } else {
        let choices = [("1", 1), ("2", 2), ("4", 4), ("5", 5), ("6", 6)];
        MrmLayout::Registers { qualifier: section.choice("qualifier", &choices)?.unwrap_or(1) }
    };
    let max_join_delay =
        section.duration("max_join_delay", Duration::ZERO..=Duration::from_secs(86400))?;
    Ok(Box::new(Holley {
        values,
        dialect,
        port: section.number("port", 1..=223)?.unwrap_or(DEFAULT_PORT),
        max_join_delay: max_join_delay.unwrap_or(Duration::from_secs(600)),
        is_silent_when_off: section.flag("silent_when_off")?.unwrap_or(false),
        state: HolleyState {
            settings: RemoteSetting::new(configured),
            shortfalls: Vec::new(),
            owed: None,
        },
        has_uplinks: true,
        pairing: PairingMirror::default(),
        losses: ProfileLosses::default(),
        join_at: None,
        timers: Timers::default(),
        pending: None,
        deferred: DeferredReading::default(),
    }))
}

impl Holley {
    fn begin(&mut self, context: &mut Context) {
        let first = self.timers.begin(self.state.settings.current, context.now.monotonic);
        if let Some(reason) = first.filter(|_| !self.is_silent()).max(self.state.owed.take()) {
            self.read(PendingReading { reason, due_at: None }, context);
        }
    }

    fn is_silent(&self) -> bool {
        self.is_silent_when_off && !self.state.settings.current.sends_readings
    }

    fn run_timers(&mut self, context: &mut Context) {
        let settings = self.state.settings.current;
        let now = context.now.monotonic;
        if self.join_at.take_if(|time| *time <= now).is_some() {
            context.act(Action::Activate);
        }
        if self.deferred.take_retry(now) {
            context.act(Action::Source(SourceAction::Read));
        }
        if let Some(due) = self.timers.take_due(settings, now).filter(|_| !self.is_silent()) {
            let waiting_since = self.pending.and_then(|pending| pending.due_at);
            let is_overtaken = waiting_since.is_some_and(|since| now >= since + MAX_AGE / 2);
            self.miss_readings(due.skipped + u64::from(is_overtaken));
            self.read(PendingReading { reason: due.reason, due_at: Some(now) }, context);
        }
    }

    /// Counts missed readings as a loss, unless readings are turned off.
    fn miss_readings(&mut self, count: u64) {
        if self.state.settings.current.sends_readings {
            self.losses.miss_readings(count);
        }
    }

    fn read(&mut self, pending: PendingReading, context: &mut Context) {
        let earlier = self.pending.unwrap_or(pending);
        let reason = pending.reason.max(earlier.reason);
        let due_at = pending.due_at.or(earlier.due_at);
        self.pending = Some(PendingReading { reason, due_at });
        context.act(Action::Source(SourceAction::Read));
    }

    fn apply(&mut self, control: MeterControl, context: &mut Context) -> Result<(), String> {
        let settings = self.state.settings.current.changed_by(control, self.dialect);
        let settings = settings.ok_or("the unconfirmed interval is under 5 minutes")?;
        if control.record().is_some() && self.dialect == HolleyDialect::Specification {
            tracing::warn!(
                "a downlink has a header of the DTZ541 manual, but its interval counts in 15 minutes; for minutes, set dialect = \"manual\""
            );
        }
        self.state.settings.current = settings;
        if !settings.sends_readings && self.deferred.reason != Some(Reason::SendNow) {
            self.deferred.reason = None;
        }
        context.act(Action::Save);
        self.timers.restart(control, context.now.monotonic);
        if control.header & MeterControl::SEND_NOW != 0 {
            self.read(PendingReading { reason: Reason::SendNow, due_at: None }, context);
        }
        self.run_timers(context);
        Ok(())
    }

    fn layout(&self, reason: Reason) -> MrmLayout {
        let settings = self.state.settings.current;
        match self.values {
            _ if !settings.sends_readings && reason != Reason::SendNow => MrmLayout::HeaderOnly,
            MrmLayout::Record2 { .. } if settings.record == 1 => MrmLayout::Record1,
            values => values,
        }
    }

    fn take_sample(&mut self, outcome: Result<&Sample, ReadFailure>, context: &mut Context) {
        match (outcome, self.pending.take()) {
            (Ok(sample), pending) if sample.sender != Sender::OtherMeter => {
                self.send_values(&sample.readout, pending.map(|pending| pending.reason), context);
            }
            (_, None) => {}
            (Ok(_), Some(pending)) => self.send(&records::NOT_OK, pending.reason, MAX_AGE, context),
            (Err(_), Some(pending)) => {
                self.miss_readings(pending.due_at.is_some().into());
                self.send(&records::NOT_OK, pending.reason, MAX_AGE, context);
            }
        }
    }

    fn send_values(&mut self, readout: &Readout, due: Option<Reason>, context: &mut Context) {
        let reason = due.max(self.deferred.reason.take());
        let Some(reason) = reason.filter(|_| self.has_uplinks) else { return };
        let layout = self.layout(reason);
        if layout.has_energy() && self.deferred.postpones(reason, readout, context.now.monotonic) {
            if let Some(reason) = due {
                self.send(&MeterReading { ok: true, ..records::NOT_OK }, reason, MAX_AGE, context);
            }
            return;
        }
        let fresh = Fresh::of(readout);
        let mut shortfalls = Vec::new();
        let message = records::message(&fresh.readout, layout, &mut shortfalls);
        for new in shortfalls.iter().filter(|new| !self.state.shortfalls.contains(new)) {
            tracing::error!("{}", new.trouble());
        }
        self.state.shortfalls = shortfalls;
        self.send(&message, reason, MAX_AGE - fresh.age, context);
    }

    fn send(&self, message: &MeterReading, reason: Reason, life: Duration, context: &mut Context) {
        let confirmed = reason >= Reason::Confirmed;
        context.act(Action::Send(Message {
            attempts: confirmed.then_some(u16::from(self.state.settings.current.retries) + 1),
            max_age: Some(life),
            ..Message::new(0, self.port, message.encode(), confirmed)
        }));
    }

    fn details(&self) -> Map<String, Value> {
        let settings = self.state.settings.current;
        let interval =
            |minutes: u64| period(minutes).map_or_else(|| "off".to_owned(), format_duration).into();
        Map::from_iter([
            ("send_readings".to_owned(), settings.sends_readings.into()),
            ("unconfirmed_interval".to_owned(), interval(settings.unconfirmed_minutes)),
            ("confirmed_interval".to_owned(), interval(settings.confirmed_minutes)),
            ("retries".to_owned(), settings.retries.into()),
            ("paired_meter".to_owned(), json!(self.pairing.id())),
        ])
    }

    fn next(&self) -> Option<(&'static str, Duration)> {
        let timers = [
            ("join", self.join_at),
            ("confirmed reading", self.timers.confirmed_at),
            ("reading", self.timers.unconfirmed_at),
        ];
        timers
            .into_iter()
            .filter_map(|(name, time)| Some((name, time?)))
            .min_by_key(|(_, time)| *time)
    }
}

impl Profile for Holley {
    fn start(&mut self, saved: Option<&str>, context: &mut Context) {
        if let Some(saved) = load::<HolleyState>(saved, &mut self.losses) {
            self.state.settings.restore(saved.settings, "set of intervals and retries");
            self.state.shortfalls = saved.shortfalls;
            self.state.owed = saved.owed;
        }
        context.act(Action::Save);
        if context.link == Link::Active {
            return self.begin(context);
        }
        let delay = Duration::from_secs(context.random % (self.max_join_delay.as_secs() + 1));
        self.join_at = Some(context.now.monotonic + delay);
        self.run_timers(context);
    }

    fn handle(&mut self, input: Input<'_>, context: &mut Context) {
        match input {
            Input::Timer => self.run_timers(context),
            Input::Joined => self.begin(context),
            Input::Sample(outcome) => self.take_sample(outcome, context),
            Input::Downlink { payload, .. } => {
                let control = MeterControl::decode(payload).map_err(|error| error.to_string());
                if let Err(reason) = control.and_then(|control| self.apply(control, context)) {
                    tracing::warn!("ignored a downlink: {reason}");
                }
            }
            _ => {}
        }
    }

    fn control(&mut self, words: &[&str], context: &mut Context) -> Result<Value, String> {
        if words == ["clear", "pairing"] {
            self.pairing.clear();
            context.act(Action::Save);
            return Ok(self.details().into());
        }
        if words.iter().any(|word| word.starts_with("dialect")) {
            return Err("the dialect of a running device is that of its configuration".to_owned());
        }
        self.apply(
            settings::parse_request(
                words,
                self.dialect,
                false,
                self.state.settings.current.sends_readings,
            )?,
            context,
        )?;
        Ok(self.details().into())
    }

    fn deadline(&self, _: Now) -> Option<Duration> {
        self.next().map(|(_, time)| time).into_iter().chain(self.deferred.deadline()).min()
    }

    fn snapshot(&self) -> String {
        let under_way = self.pending.map(|pending| pending.reason).max(self.deferred.reason);
        save(&HolleyState { owed: self.state.owed.max(under_way), ..self.state.clone() })
    }

    fn summary(&self, now: Now) -> Summary {
        let next =
            self.next().map(|(name, time)| (name.to_owned(), time.saturating_sub(now.monotonic)));
        Summary { next, details: self.details() }
    }

    fn troubles(&self) -> Vec<Trouble> {
        let shortfalls =
            self.state.shortfalls.iter().filter(|_| self.has_uplinks && !self.is_silent());
        shortfalls.map(|shortfall| shortfall.trouble()).collect()
    }

    fn take_losses(&mut self) -> Vec<Loss> {
        self.losses.take()
    }

    /// A message has fixed registers, so the history keeps all.
    fn wanted_values(&self, readout: &Readout) -> Option<Vec<Record>> {
        (self.pending.is_some() || self.deferred.is_answered_by(readout)).then(Vec::new)
    }

    fn pairing_mirror(&mut self) -> Option<&mut PairingMirror> {
        Some(&mut self.pairing)
    }

    fn drop_uplinks(&mut self) {
        self.has_uplinks = false;
    }

    fn traffic(&self) -> Vec<Traffic> {
        let bytes = match self.values {
            MrmLayout::Registers { qualifier } => {
                1 + 3 * registers_of(qualifier).map_or(0, <[_]>::len)
            }
            _ => 51,
        };
        let intervals = [
            (self.state.settings.current.unconfirmed_minutes, false),
            (self.state.settings.current.confirmed_minutes, true),
        ];
        let running = intervals.into_iter().filter(|(minutes, _)| *minutes > 0);
        running
            .map(|(minutes, confirmed)| Traffic {
                per_day: 1440.0 / minutes as f64,
                bytes,
                confirmed,
            })
            .collect()
    }
}
