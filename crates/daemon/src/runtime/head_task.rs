//! Runs a head on a real port.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use meterhop_port::Connection;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep};

use super::leds::set_led;
use crate::head::{DesiredState, Head, HeadAction, HeadStart, SourceEvent, SourceMessage};

/// A device's way to the node.
#[derive(Clone)]
pub(super) struct SourceSender {
    pub(super) device: Arc<str>,
    pub(super) messages: mpsc::Sender<SourceMessage>,
}

impl SourceSender {
    /// Waits while the node is behind. It fails only when the daemon is ending.
    pub(super) async fn send(&self, event: SourceEvent) {
        let message = SourceMessage { device: Arc::clone(&self.device), event };
        let _ = self.messages.send(message).await;
    }
}

/// Runs until it is dropped, or until nobody can instruct it any more.
pub(super) async fn run_head<H: Head>(
    start: HeadStart<H>,
    mut instructions: watch::Receiver<DesiredState>,
    node: SourceSender,
) {
    let HeadStart { source, mut head, dialogue, is_current, .. } = start;
    let mut port = Connection::new(source, dialogue).skipping_backlog(is_current);
    let desired = *instructions.borrow_and_update();
    head.start(&mut port, desired);
    loop {
        carry_out_actions(&mut head, &node).await;
        if head.wants_port_open() {
            port.open();
        } else {
            port.close();
        }
        let time_left = head.deadline().map(|time| time.saturating_sub(port.now()));
        tokio::select! {
            biased;
            changed = instructions.changed() => {
                if changed.is_err() {
                    return;
                }
                let desired = *instructions.borrow_and_update();
                head.handle_desired(&mut port, desired);
            }
            notice = port.next() => head.handle_notice(&mut port, notice),
            () = sleep_if_some(time_left) => head.handle_timeout(&mut port),
        }
    }
}

async fn carry_out_actions(head: &mut impl Head, node: &SourceSender) {
    while let Some(action) = head.poll_action() {
        match action {
            HeadAction::SetLed(setting) => set_led(&setting),
            HeadAction::Send(event) => {
                let began = Instant::now();
                node.send(event).await;
                head.handle_wait(began.elapsed());
            }
        }
    }
}

async fn sleep_if_some(length: Option<Duration>) {
    match length {
        Some(length) => sleep(length).await,
        None => pending().await,
    }
}

#[cfg(test)]
mod tests {
    use meterhop_outputs::Board;
    use meterhop_port::{Medium, Notice, Source};
    use meterhop_sim::telegrams::water_telegram;
    use meterhop_wmbus::{Event, LinkMode, Model, Telegram};

    use super::*;
    use crate::config::ReceiverConfig;
    use crate::head::{HeadReporter, ReceiverHead};

    /// A receiver hears a telegram while the node's queue is full for this long.
    async fn losses_after_a_stall(seconds: u64, medium: Medium) -> usize {
        let reporter = HeadReporter::new("a".into(), Source::Stdin, None, Board::new(""));
        let config =
            ReceiverConfig { model: Model::RtlWmbus, leds: [None, None], telegram_listener: None };
        let HeadStart { source, mut head, dialogue, .. } = ReceiverHead::prepare(reporter, config);
        let mut port = Connection::new(source, dialogue);
        head.start(&mut port, DesiredState { mode: Some(LinkMode::S), ..DesiredState::default() });
        head.handle_notice(&mut port, Notice::Opened(medium));
        let telegram = Telegram::parse(&water_telegram(1, 0, 0), None).unwrap();
        head.handle_notice(&mut port, Notice::Event(Event::Telegram(telegram)));

        let (messages, mut taken) = mpsc::channel(1);
        let node = SourceSender { device: "a".into(), messages };
        node.send(SourceEvent::Note(String::new())).await;
        tokio::spawn(async move { carry_out_actions(&mut head, &node).await });
        sleep(Duration::from_secs(seconds)).await;
        let mut losses = 0;
        while let Some(message) = taken.recv().await {
            losses += usize::from(matches!(message.event, SourceEvent::Loss(_)));
        }
        losses
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_long_stall_behind_a_serial_stick_is_a_loss() {
        assert_eq!(losses_after_a_stall(11, Medium::Serial).await, 1);
        assert_eq!(losses_after_a_stall(9, Medium::Serial).await, 0);
        assert_eq!(losses_after_a_stall(11, Medium::Network).await, 0);
    }
}
