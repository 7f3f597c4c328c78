//! What one device publishes, and when.

use std::time::Duration;

use meterhop_metering::{Consumption, MeterView, Succession, SumQuality, Sums};
use meterhop_obis::{Decimal, Medium, Readout};
use serde_json::{Map, Value};

use super::config::MqttConfig;
use super::discovery::{Discovery, label, withdraw};
use super::measure::{SensorQuantity, SensorValue};
use super::names::segment;
use super::packets::PacketBuffer;
use super::registry::RegistryEntry;
use crate::direction::DIRECTIONS;

const MOST_TOPICS: usize = 512;
/// A meter's interval varies a little. With a throttle of 5 s, a telegram after 4.98 s must pass.
const THROTTLE_SLACK: Duration = Duration::from_millis(200);
/// Home Assistant subscribes to a sensor's topic a moment after the discovery message, and misses a
/// value that comes sooner. So the values are repeated after `REPEAT_AFTER`, unless a telegram has
/// been published `SUBSCRIBED_AFTER` or more after that message.
const SUBSCRIBED_AFTER: Duration = Duration::from_secs(2);
const REPEAT_AFTER: Duration = Duration::from_secs(5);

/// What a device needs in order to publish once.
pub(super) struct DeviceTurn<'a> {
    pub(super) now: Duration,
    pub(super) config: &'a MqttConfig,
    /// The topic of the daemon's will.
    pub(super) status: &'a str,
    pub(super) entry: &'a mut RegistryEntry,
    pub(super) meter: &'a MeterView,
    /// If the entry knows an earlier meter, this one counts as its successor.
    pub(super) succession: &'a Succession,
    pub(super) packets: &'a mut PacketBuffer,
}

impl DeviceTurn<'_> {
    fn discovery(&mut self) -> Option<Discovery<'_>> {
        Some(Discovery {
            prefix: self.config.discovery_prefix.as_deref()?,
            status: self.status,
            entry: self.entry,
            serial_number: self.succession.id(),
            packets: self.packets,
        })
    }
}

/// The sums that the meter has and the configuration wants.
fn sums_of(turn: &DeviceTurn<'_>) -> Vec<(SensorQuantity, Consumption)> {
    let of_direction = |(direction, sums): (_, Option<Sums>)| {
        sums.map(|sums| {
            [
                (SensorQuantity::Today(direction), sums.today),
                (SensorQuantity::Month(direction), sums.month),
            ]
        })
    };
    let all = DIRECTIONS.into_iter().zip(turn.meter.sums).filter_map(of_direction).flatten();
    all.filter(|(quantity, _)| turn.config.wants(quantity.selector())).collect()
}

/// A value that has been announced on this connection.
struct Sensor {
    quantity: SensorQuantity,
    kind: (Option<u8>, Medium),
    topic: String,
    /// If the meter has been replaced: the id of the new one, and a topic for its values alone.
    later: Option<(String, String)>,
    sent: Option<Decimal>,
    /// In which round it was last looked at.
    round: u64,
}

/// Which values a round publishes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Round {
    /// The latest telegram's values, and older ones that have not been published yet.
    Latest,
    All,
    /// Only values that have never been published. They need not wait for the throttle.
    Missing,
    /// Those, and the sums that have changed by being worked out anew.
    Recounted,
}

#[derive(Default)]
pub(super) struct DevicePublisher {
    sensors: Vec<Sensor>,
    is_introduced: bool,
    is_online: Option<bool>,
    /// The source's revision at the last turn.
    revision: Option<u64>,
    /// The readout that was last published.
    edition: Option<u64>,
    /// [`MeterView::recounts`] at the last round.
    recounts: u64,
    /// What was last published under `quality`.
    qualities: Vec<(SensorQuantity, SumQuality)>,
    due_at: Option<Duration>,
    announced_at: Option<Duration>,
    midnight: Option<Duration>,
    rounds: u64,
    /// Whether the entry may differ from what the registry on disk has.
    pub(super) has_changed_entry: bool,
    /// What was last published under `problems`.
    pub(super) problems: String,
    /// Whether the meter was overdue at the last turn.
    was_overdue: bool,
}

impl DevicePublisher {
    /// Publishes what is due.
    pub(super) fn take_turn(&mut self, turn: &mut DeviceTurn<'_>) {
        let meter = turn.meter;
        let is_revised =
            self.revision != Some(meter.revision) || self.was_overdue != meter.is_overdue;
        self.revision = Some(meter.revision);
        self.was_overdue = meter.is_overdue;
        if is_revised {
            self.introduce(turn);
        }
        if self.is_online != Some(meter.is_read) {
            self.is_online = Some(meter.is_read);
            let topic = format!("{}/status", turn.entry.base);
            turn.packets.retain(&topic, if meter.is_read { "online" } else { "offline" });
        }
        if !meter.is_read {
            self.announced_at = None;
            self.midnight = None;
        } else if let Some(round) = self.round(turn, is_revised) {
            self.publish(turn, round);
        }
    }

    /// When the device needs a turn even if no telegram comes.
    pub(super) fn deadline(&self, meter: &MeterView) -> Option<Duration> {
        // A meter that pushes brings the next turn by itself.
        let is_waiting = self.is_online == Some(true)
            && self.edition != Some(meter.edition)
            && !meter.line.is_pushing;
        let times = [
            meter.line.overdue_at().filter(|_| !self.was_overdue),
            self.due_at.filter(|_| is_waiting),
            self.announced_at.map(|time| time + REPEAT_AFTER),
            self.midnight,
        ];
        times.into_iter().flatten().min()
    }

    fn round(&self, turn: &DeviceTurn<'_>, is_revised: bool) -> Option<Round> {
        let has_come = |time: Duration| turn.now >= time;
        if self.announced_at.is_some_and(|time| has_come(time + REPEAT_AFTER)) {
            return Some(Round::All);
        }
        let is_new = self.edition != Some(turn.meter.edition) && self.due_at.is_none_or(has_come);
        let is_due = is_new || self.midnight.is_some_and(has_come);
        if is_due {
            Some(Round::Latest)
        } else if self.recounts != turn.meter.recounts {
            Some(Round::Recounted)
        } else {
            is_revised.then_some(Round::Missing)
        }
    }

    /// Follows a change of meter. On the first call, it also removes the sensors that `values` no
    /// longer selects.
    fn introduce(&mut self, turn: &mut DeviceTurn<'_>) {
        if let (None, Some(first)) = (&turn.entry.first_meter, turn.succession.first()) {
            turn.entry.first_meter = Some(first.to_owned());
            self.has_changed_entry = true;
        }
        let later = turn.succession.later(None);
        if turn.meter.edition > 0 && turn.entry.later_meter.as_deref() != later {
            turn.entry.later_meter = later.map(str::to_owned);
            self.has_changed_entry = true;
            withdraw(turn.entry, turn.packets, |announced| {
                SensorQuantity::from_key(&announced.key)
                    .is_some_and(|each| each.channel().is_none())
            });
            self.sensors = Vec::new();
            self.due_at = None;
        }
        if !self.is_introduced {
            self.is_introduced = true;
            withdraw(turn.entry, turn.packets, |announced| {
                let quantity = SensorQuantity::from_key(&announced.key);
                quantity.is_some_and(|quantity| !turn.config.wants(quantity.selector()))
            });
            if let Some(mut discovery) = turn.discovery() {
                discovery.problem_sensor();
            }
            self.has_changed_entry = true;
        }
    }

    fn publish(&mut self, turn: &mut DeviceTurn<'_>, round: Round) {
        self.rounds += 1;
        self.recounts = turn.meter.recounts;
        if matches!(round, Round::Latest | Round::All) {
            self.edition = Some(turn.meter.edition);
            self.due_at = Some(turn.now + turn.config.throttle.saturating_sub(THROTTLE_SLACK));
            self.announced_at.take_if(|time| turn.now >= *time + SUBSCRIBED_AFTER);
        }
        let Some(readout) = turn.meter.shown() else { return };
        for measure in readout.records.iter().filter_map(|record| SensorValue::of(record, &readout))
        {
            self.offer(turn, &measure, round, &readout);
        }
        let sums = sums_of(turn);
        self.publish_qualities(turn, &sums);
        for (quantity, sum) in sums {
            if let Some(wh) = sum.watt_hours(turn.meter.settings.factor) {
                self.offer(turn, &SensorValue::energy(quantity, wh), round, &readout);
            }
        }
        if round != Round::Missing {
            self.midnight = turn.meter.midnight.filter(|_| !turn.meter.line.is_pushing);
        }
    }

    /// It goes ahead of the sums that it speaks of.
    fn publish_qualities(
        &mut self,
        turn: &mut DeviceTurn<'_>,
        sums: &[(SensorQuantity, Consumption)],
    ) {
        let qualities = || sums.iter().map(|(quantity, sum)| (*quantity, sum.quality));
        if !sums.is_empty() && !qualities().eq(self.qualities.iter().copied()) {
            self.qualities = qualities().collect();
            let fields: Map<String, Value> = qualities()
                .map(|(quantity, quality)| (quantity.key(), quality.name().into()))
                .collect();
            turn.packets.retain(&format!("{}/quality", turn.entry.base), Value::from(fields));
        }
    }

    fn offer(
        &mut self,
        turn: &mut DeviceTurn<'_>,
        measure: &SensorValue<'_>,
        round: Round,
        readout: &Readout,
    ) {
        if !turn.config.wants(measure.quantity.selector()) {
            return;
        }
        let code = measure.record.and_then(|record| record.obis);
        let is_withheld = turn.meter.withheld().any(|withheld| Some(withheld) == code);
        let is_held = measure.record.is_some_and(|record| readout.age(record).is_some());
        let rounds = self.rounds;
        let Some(sensor) = self.sensor(turn, measure, is_withheld) else { return };
        let is_wanted = match round {
            Round::All => true,
            Round::Latest => !is_held || sensor.sent != Some(measure.value),
            Round::Recounted if measure.record.is_none() => sensor.sent != Some(measure.value),
            Round::Missing | Round::Recounted => sensor.sent.is_none(),
        };
        sensor.round = rounds;
        if is_wanted && !is_withheld {
            sensor.sent = Some(measure.value);
            turn.packets.publish(&sensor.topic, measure.value);
            if let Some((_, topic)) = &sensor.later {
                turn.packets.publish(topic, measure.value);
            }
        }
    }

    /// Finds the value's sensor, and announces it if it is new or has changed. `None` if the value
    /// is to be skipped, as when this round has had its code already.
    fn sensor(
        &mut self,
        turn: &mut DeviceTurn<'_>,
        measure: &SensorValue<'_>,
        is_withheld: bool,
    ) -> Option<&mut Sensor> {
        let quantity = measure.quantity;
        let kind = (measure.base_unit, measure.medium);
        let later = turn.succession.later(quantity.channel());
        if let Some(index) = self.sensors.iter().position(|sensor| sensor.quantity == quantity) {
            let sensor = &self.sensors[index];
            if sensor.round == self.rounds {
                return None;
            }
            let meter = sensor.later.as_ref().map(|(meter, _)| meter.as_str());
            if is_withheld || (sensor.kind, meter) == (kind, later) {
                return self.sensors.get_mut(index);
            }
            self.sensors.swap_remove(index);
        } else if self.sensors.len() >= MOST_TOPICS || is_withheld && later.is_some() {
            return None;
        }
        let topic = format!("{}/{}", turn.entry.base, quantity.key());
        let meter = later.map(str::to_owned);
        let later = meter.map(|meter| {
            let own_topic = format!("{topic}/{}", segment(&label(&meter)));
            (meter, own_topic)
        });
        if let Some(mut discovery) = turn.discovery() {
            match &later {
                Some((meter, own_topic)) => discovery.sensor(measure, own_topic, Some(meter)),
                None => discovery.sensor(measure, &topic, None),
            }
            self.announced_at = Some(turn.now);
            self.has_changed_entry = true;
        }
        self.sensors.push(Sensor { quantity, kind, topic, later, sent: None, round: 0 });
        self.sensors.last_mut()
    }
}
