//! What passes between a head, its port and the node.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use meterhop_engine::{Led, Tuning};
use meterhop_health::Loss;
use meterhop_outputs::Board;
use meterhop_port::{Connection, Dialogue, Notice, PortError, Source};
use meterhop_wmbus::{LinkMode, Telegram};

use super::leds::LedSetting;

/// What the node wants of a source. It is a state and not a queue, so no request is ever dropped.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct DesiredState {
    /// Counts the readings asked for. Those that come together share one answer.
    pub(crate) reads: u64,
    pub(crate) tuning: Option<Tuning>,
    /// `None` while the receiver is off.
    pub(crate) mode: Option<LinkMode>,
    /// Telegrams are being passed to the telegram output.
    pub(crate) is_outputting: bool,
    pub(crate) led: Option<Led>,
}

/// What a head tells the node.
pub enum SourceEvent {
    /// The device's metering has something for it.
    Metered,
    /// With the monotonic time at which it was heard.
    Telegram(Telegram, Duration),
    /// What detection has found, to be handed back at the next start.
    Note(String),
    Loss(Loss),
}

/// A [`SourceEvent`] on its way.
pub struct SourceMessage {
    /// By name, as a reload may renumber the devices while this waits.
    pub device: Arc<str>,
    pub event: SourceEvent,
}

/// What a head wants done, apart from the commands of its dialogue.
pub enum HeadAction {
    Send(SourceEvent),
    SetLed(LedSetting),
}

/// What a head sees of the port that runs its dialogue.
pub trait HeadPort<D> {
    fn dialogue(&mut self) -> &mut D;
    /// The time of the dialogue, and of [`Head::deadline`].
    fn now(&self) -> Duration;
    /// The settings that the dialogue has asked for and the port has refused.
    fn refused_settings(&self) -> Option<PortError>;
}

impl<D: Dialogue> HeadPort<D> for Connection<D> {
    fn dialogue(&mut self) -> &mut D {
        &mut self.dialogue
    }

    fn now(&self) -> Duration {
        Connection::now(self)
    }

    fn refused_settings(&self) -> Option<PortError> {
        self.shortfall()
    }
}

/// After each call that takes the port, drain [`Head::poll_action`], open or close the port as
/// [`Head::wants_port_open`] says, and wait for the port, the node or [`Head::deadline`].
pub trait Head: Send + 'static {
    type Dialogue: Dialogue<Event: Send> + Send;

    /// Comes first, before the port is opened.
    fn start(&mut self, port: &mut dyn HeadPort<Self::Dialogue>, desired: DesiredState) {
        self.handle_desired(port, desired);
    }

    fn handle_desired(&mut self, port: &mut dyn HeadPort<Self::Dialogue>, desired: DesiredState);

    fn handle_notice(
        &mut self,
        port: &mut dyn HeadPort<Self::Dialogue>,
        notice: Notice<<Self::Dialogue as Dialogue>::Event>,
    );

    fn handle_timeout(&mut self, _port: &mut dyn HeadPort<Self::Dialogue>) {}

    /// The port was not read for this long, as the node had no room for the last event.
    fn handle_wait(&mut self, _waited: Duration) {}

    fn poll_action(&mut self) -> Option<HeadAction>;

    fn deadline(&self) -> Option<Duration> {
        None
    }

    fn wants_port_open(&self) -> bool {
        true
    }
}

type BacklogJudge = Box<dyn Fn(&[u8]) -> bool + Send>;

/// A head, and all that it takes to run it.
pub struct HeadStart<H: Head> {
    pub device: Arc<str>,
    pub source: Source,
    pub head: H,
    pub dialogue: H::Dialogue,
    /// Says whether the bytes that a TCP server sends on connecting are current, and no backlog.
    /// See [`Connection::skipping_backlog`].
    pub is_current: BacklogJudge,
    /// Where to serve the lines of [`crate::DaemonHost::output_telegram`].
    pub telegram_listener: Option<SocketAddr>,
    /// Takes the problem of a listener that cannot be opened.
    pub board: Board,
}
