//! What every head does alike: telling the metering, the board, the log and the node what happens.

use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use meterhop_health::{Trouble, codes};
use meterhop_metering::{Metering, SharedMetering};
use meterhop_outputs::Board;
use meterhop_port::{Notice, PortError, Source};

use super::contract::{Head, HeadAction, HeadStart, SourceEvent};

const DROP_REPORT_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) struct HeadReporter {
    device: Arc<str>,
    pub(super) source: Source,
    pub(super) metering: SharedMetering,
    board: Board,
    /// Drained after every call into the head, which adds only a few.
    pub(super) actions: VecDeque<HeadAction>,
    drop_reported_at: Option<Duration>,
    refused_settings: Option<PortError>,
}

impl HeadReporter {
    /// Puts the device on the board. One that reads no meter has no `metering` from the node.
    pub(crate) fn new(
        device: Arc<str>,
        source: Source,
        metering: Option<SharedMetering>,
        board: Board,
    ) -> HeadReporter {
        let metering = metering.unwrap_or_else(|| SharedMetering::new(Metering::without_meter()));
        board.attach(&device, source.to_string(), metering.clone());
        HeadReporter {
            device,
            source,
            metering,
            board,
            actions: VecDeque::new(),
            drop_reported_at: None,
            refused_settings: None,
        }
    }

    /// Builds a head around this reporter. By default, the head skips whatever waits in its source.
    pub(super) fn into_start<H: Head>(
        self,
        dialogue: H::Dialogue,
        build: impl FnOnce(HeadReporter) -> H,
    ) -> HeadStart<H> {
        HeadStart {
            device: Arc::clone(&self.device),
            source: self.source.clone(),
            board: self.board.clone(),
            head: build(self),
            dialogue,
            is_current: Box::new(|_| false),
            telegram_listener: None,
        }
    }

    /// Calls the metering with the present time, and wakes the outputs if that has changed it.
    pub(super) fn meter<T>(&self, call: impl FnOnce(&mut Metering, Duration) -> T) -> T {
        let now = self.board.now();
        self.metering.edit_and_tell(|metering| call(metering, now), || self.board.wake_outputs())
    }

    pub(super) fn set_port(&self, trouble: Option<Trouble>) {
        self.meter(|metering, now| metering.set_port(now, trouble));
    }

    pub(super) fn send(&mut self, event: SourceEvent) {
        self.actions.push_back(HeadAction::Send(event));
    }

    /// A problem of this device that the next telegram does not end. `None` ends it.
    pub(super) fn set_trouble(&self, key: &'static str, trouble: Option<Trouble>) {
        self.board.set_device_trouble(&self.device, key, trouble);
    }

    /// As `set_trouble`, with a line in the log.
    pub(super) fn warn_and_set_trouble(&self, key: &'static str, trouble: Option<Trouble>) {
        if let Some(trouble) = &trouble {
            tracing::warn!("{trouble}");
        }
        self.set_trouble(key, trouble);
    }

    /// Names settings that the port has refused as a reason why nothing is read.
    pub(super) fn blame_port(&mut self, refused: Option<PortError>) {
        if refused != self.refused_settings {
            let trouble = refused.as_ref().map(|error| {
                Trouble::new(codes::PORT_SETTINGS, error.cause(), error.service_advice())
            });
            self.warn_and_set_trouble(codes::PORT_SETTINGS, trouble);
            self.refused_settings = refused;
        }
    }

    /// Reports what happens to the port, and returns an event of the protocol.
    pub(super) fn take_notice<E>(&self, notice: Notice<E>) -> Option<E> {
        match notice {
            Notice::Event(event) => return Some(event),
            Notice::Opened(_) => {
                tracing::info!("opened {}", self.source);
                self.set_port(None);
            }
            Notice::Trouble(error) => {
                let trouble = Trouble::new(codes::PORT, error.cause(), error.service_advice());
                tracing::warn!("{trouble}. Trying again");
                self.set_port(Some(trouble));
            }
            Notice::Ended => tracing::debug!("the source has ended"),
        }
        None
    }

    /// A damaged telegram now and then is normal, so they are counted and seldom logged.
    pub(super) fn count_dropped(&mut self, now: Duration, reason: impl Display) {
        let count = self.metering.edit(Metering::count_dropped);
        if self.drop_reported_at.is_none_or(|time| now >= time + DROP_REPORT_INTERVAL) {
            self.drop_reported_at = Some(now);
            tracing::info!("dropped a telegram because {reason} ({count} so far)");
        }
    }
}
