//! The node's end of the heads, one for each device.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use meterhop_engine::SourceAction;
use meterhop_node::{Input, Moment, Node};
use meterhop_outputs::Board;

use super::host::DaemonHost;
use super::telegram_line::rtl_wmbus_line;
use crate::config::{Fingerprint, HeadConfig, HeadKind};
use crate::head::{
    DesiredState, HeadReporter, HeadStart, MeterHead, ReceiverHead, SourceEvent, SourceMessage,
};

enum PreparedHead {
    Meter(Box<HeadStart<MeterHead>>),
    Receiver(Box<HeadStart<ReceiverHead>>),
}

struct HeadSlot {
    device: Arc<str>,
    fingerprint: Fingerprint,
    desired: DesiredState,
    /// What the head was last told.
    instructed: DesiredState,
    /// The head itself, until it is started.
    prepared: Option<PreparedHead>,
}

impl HeadSlot {
    fn prepare(config: HeadConfig, index: usize, node: &Node, board: &Board) -> HeadSlot {
        let HeadConfig { name, source, hardware, fingerprint } = config;
        let device = Arc::<str>::from(name);
        let reporter =
            HeadReporter::new(Arc::clone(&device), source, node.metering(index), board.clone());
        let prepared = match hardware {
            HeadKind::Meter(config) => PreparedHead::Meter(Box::new(MeterHead::prepare(
                reporter,
                *config,
                node.source_note(index),
            ))),
            HeadKind::Receiver(config) => {
                PreparedHead::Receiver(Box::new(ReceiverHead::prepare(reporter, config)))
            }
        };
        let desired = DesiredState::default();
        HeadSlot { device, fingerprint, desired, instructed: desired, prepared: Some(prepared) }
    }

    fn is_for(&self, config: &HeadConfig) -> bool {
        *self.device == config.name && self.fingerprint == config.fingerprint
    }

    fn take_request(&mut self, action: SourceAction, host: &mut impl DaemonHost) {
        let desired = &mut self.desired;
        match action {
            SourceAction::Read => desired.reads += 1,
            SourceAction::Tune(tuning) => desired.tuning = Some(tuning),
            SourceAction::Listen(mode) => {
                desired.mode = mode;
                desired.is_outputting = false;
            }
            SourceAction::Led(led) => desired.led = Some(led),
            SourceAction::Output(telegram, mode) => {
                let line = rtl_wmbus_line(&telegram, mode, host.moment().system_ms / 1000);
                host.output_telegram(&self.device, line);
                desired.is_outputting = true;
            }
        }
    }

    fn instruct(&mut self, host: &mut impl DaemonHost) {
        match self.prepared.take() {
            Some(PreparedHead::Meter(start)) => host.start_head(*start, self.desired),
            Some(PreparedHead::Receiver(start)) => host.start_head(*start, self.desired),
            None if self.instructed != self.desired => {
                host.instruct_head(&self.device, self.desired)
            }
            None => {}
        }
        self.instructed = self.desired;
    }
}

#[derive(Default)]
pub(super) struct Heads {
    /// In the order of the node's devices.
    slots: Vec<HeadSlot>,
    /// The index of each device in `slots`.
    positions: BTreeMap<Arc<str>, usize>,
}

impl Heads {
    /// The devices that have a head, which after [`Heads::keep_only`] are the untouched ones.
    pub(super) fn running(&self) -> BTreeSet<&str> {
        self.slots.iter().map(|slot| &*slot.device).collect()
    }

    /// Stops every head that is not in `staying` with the same settings, and gives the node their
    /// last messages. [`Heads::arrange`] must follow, unless the daemon is ending.
    pub(super) fn keep_only<H: DaemonHost>(
        &mut self,
        staying: &[HeadConfig],
        node: &mut Node,
        host: &mut H,
        moment: impl Fn(&H) -> Moment,
    ) {
        let staying: BTreeMap<&str, &HeadConfig> =
            staying.iter().map(|config| (config.name.as_str(), config)).collect();
        let stays =
            |slot: &HeadSlot| staying.get(&*slot.device).is_some_and(|config| slot.is_for(config));
        for slot in self.slots.iter().filter(|slot| !stays(slot)) {
            host.stop_head(&slot.device);
        }
        // Deliver what waits before the reload goes on, as a device's name may be another meter's
        // afterwards.
        for message in host.take_waiting_messages() {
            self.deliver(message, node, moment(host));
        }
        self.take_requests(node, host);
        self.slots.retain(stays);
        self.positions.clear();
    }

    /// Prepares a head for each of the node's devices that has none.
    pub(super) fn arrange(&mut self, configs: Vec<HeadConfig>, node: &Node, board: &Board) {
        let mut kept: BTreeMap<Arc<str>, HeadSlot> =
            self.slots.drain(..).map(|slot| (Arc::clone(&slot.device), slot)).collect();
        for (index, config) in configs.into_iter().enumerate() {
            let slot = kept.remove(config.name.as_str()).filter(|slot| slot.is_for(&config));
            self.slots.push(slot.unwrap_or_else(|| HeadSlot::prepare(config, index, node, board)));
        }
        self.positions = self.slots.iter().map(|slot| Arc::clone(&slot.device)).zip(0..).collect();
        let devices: Vec<&str> = self.slots.iter().map(|slot| &*slot.device).collect();
        board.keep_only(&devices);
    }

    fn take_requests(&mut self, node: &mut Node, host: &mut impl DaemonHost) {
        while let Some((index, action)) = node.poll_request() {
            self.slots[index].take_request(action, host);
        }
    }

    /// Passes on what the node wants. A new head starts only now, so that it knows what is wanted
    /// before its first byte arrives.
    pub(super) fn instruct(&mut self, node: &mut Node, host: &mut impl DaemonHost) {
        self.take_requests(node, host);
        for slot in &mut self.slots {
            slot.instruct(host);
        }
    }

    pub(super) fn deliver(&self, message: SourceMessage, node: &mut Node, moment: Moment) {
        let Some(&index) = self.positions.get(&message.device) else {
            return;
        };
        match message.event {
            SourceEvent::Metered => node.take(moment, Input::Metered(index)),
            SourceEvent::Telegram(telegram, heard_at) => {
                node.take(moment, Input::HeardTelegram(index, &telegram, heard_at))
            }
            SourceEvent::Note(note) => node.take(moment, Input::SourceNote(index, note)),
            SourceEvent::Loss(loss) => node.take(moment, Input::Loss(index, loss)),
        }
    }
}
