//! The frames of one device, turned into messages.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

use meterhop_engine::{Direction, ProfileKind};
use meterhop_protocol::imst::{Reassembler, Segment};
use serde_json::{Map, Value, json};

use super::events::Uplink;

const REMEMBERED: usize = 256;

#[derive(Default)]
struct Port {
    reassembler: Reassembler,
    /// Frames went missing within the message under way. They may have been retries, but
    /// segment numbers cannot rule out the end of one message and the start of the next.
    has_hole: bool,
    is_skipping: bool,
}

pub(super) struct Stream {
    kind: &'static ProfileKind,
    direction: Direction,
    ports: BTreeMap<u8, Port>,
    seen: VecDeque<u64>,
    last: Uplink,
}

impl Stream {
    pub(super) fn new(kind: &'static ProfileKind, direction: Direction) -> Stream {
        Stream {
            kind,
            direction,
            ports: BTreeMap::new(),
            seen: VecDeque::new(),
            last: Uplink::default(),
        }
    }

    fn is_repeat(&mut self, identity: impl Hash) -> bool {
        let mut hasher = DefaultHasher::new();
        identity.hash(&mut hasher);
        let is_repeat = self.seen.contains(&hasher.finish());
        if !is_repeat {
            self.seen.push_front(hasher.finish());
            self.seen.truncate(REMEMBERED);
        }
        is_repeat
    }

    fn line(&self, port: u8, body: Value) -> Value {
        let Uplink { device, counter, received_at, .. } = &self.last;
        let device = Some(device).filter(|device| !device.is_empty());
        let origin =
            json!({"device": device, "received_at": received_at, "f_cnt": counter, "port": port});
        let fields = [origin, body]
            .into_iter()
            .flat_map(|part| part.as_object().cloned().unwrap_or_default());
        fields.filter(|(_, value)| !value.is_null()).collect::<Map<String, Value>>().into()
    }

    pub(super) fn push(&mut self, uplink: &Uplink) -> Vec<Value> {
        let Uplink { port, payload, session, counter, .. } = uplink;
        if counter.is_some() && self.is_repeat((session, counter, payload)) {
            return Vec::new();
        }
        let last = std::mem::replace(&mut self.last, uplink.clone());
        let missing = counter
            .zip(last.counter)
            .filter(|_| *session == last.session)
            .map_or(0, |(now, before)| now.saturating_sub(before).saturating_sub(1));
        let mut lines = Vec::new();
        if missing > 0 {
            lines.push(
                json!({"type": "gap", "reason": "frame counter jumped", "missing_frames": missing}),
            );
            self.ports.values_mut().for_each(|port| {
                port.has_hole |= missing > 1 && port.reassembler.unfinished().is_some()
            });
        }
        match (self.kind.plain_port)(*port) {
            Some(plain) => lines.extend(self.take_segment(plain, uplink)),
            None if *port == 0 && counter.is_some() => {}
            None => lines.extend(self.message(*port, payload)),
        }
        lines.into_iter().map(|body| self.line(*port, body)).collect()
    }

    fn take_segment(&mut self, plain: u8, uplink: &Uplink) -> Vec<Value> {
        let port = self.ports.entry(uplink.port).or_default();
        let segment = port.reassembler.push(&uplink.payload);
        let was_skipping = std::mem::replace(&mut port.is_skipping, segment == Segment::Orphan);
        let is_lost = port.reassembler.take_abandoned() || port.is_skipping && !was_skipping;
        port.has_hole &= !is_lost;
        let mut lines = Vec::from_iter(
            is_lost.then(|| json!({"type": "gap", "reason": "a message lacks segments"})),
        );
        if let Segment::Complete(bytes) = segment {
            let has_hole = std::mem::take(&mut port.has_hole);
            lines.extend(self.message(plain, &bytes).map(|mut message| {
                message["may_be_spliced"] = json!(has_hole.then_some(true));
                message
            }));
        }
        lines
    }

    /// Delivery is at least once. Only a message that holds its time can be told from an equal new one.
    fn message(&mut self, port: u8, bytes: &[u8]) -> Option<Value> {
        let described = (self.kind.describe)(self.direction, port, bytes);
        let message = described.unwrap_or_else(
            |error| json!({"type": "error", "error": error, "hex": hex::encode(bytes)}),
        );
        let has_time = message.get("time").or(message.get("records")).is_some();
        (!(has_time && self.last.counter.is_some() && self.is_repeat((port, bytes))))
            .then_some(message)
    }

    /// The messages whose last segment never came.
    pub(super) fn finish(self) -> Vec<Value> {
        let unfinished = self
            .ports
            .iter()
            .filter_map(|(port, state)| Some((*port, state.reassembler.unfinished()?)));
        let describe = |(port, bytes): (u8, &[u8])| {
            let so_far = (self.kind.plain_port)(port)
                .and_then(|plain| (self.kind.describe)(self.direction, plain, bytes).ok());
            self.line(
                port,
                json!({"type": "incomplete", "hex": hex::encode(bytes), "so_far": so_far}),
            )
        };
        unfinished.map(describe).collect()
    }
}
