//! The head that is a wM-Bus receiver, with the Range Extender's LEDs.

use std::time::Duration;

use meterhop_health::{Loss, Trouble, codes};
use meterhop_port::{Medium, Notice};
use meterhop_wmbus::{Event, Receiver};

use super::contract::{DesiredState, Head, HeadAction, HeadPort, HeadStart, SourceEvent};
use super::leds::led_settings;
use super::reporter::HeadReporter;
use crate::config::ReceiverConfig;

/// A serial driver keeps 4 KiB, which a busy band fills in about this time.
const LONGEST_HARMLESS_WAIT: Duration = Duration::from_secs(10);

type ReceiverPort<'a> = dyn HeadPort<Receiver> + 'a;

pub(crate) struct ReceiverHead {
    reporter: HeadReporter,
    config: ReceiverConfig,
    desired: DesiredState,
    is_serial: bool,
    has_heard: bool,
    trouble: Option<Trouble>,
}

impl ReceiverHead {
    /// A receiver skips all that has waited in its source. A telegram is stamped when it is read,
    /// and even a single one may be hours old.
    pub(crate) fn prepare(
        reporter: HeadReporter,
        config: ReceiverConfig,
    ) -> HeadStart<ReceiverHead> {
        let telegram_listener = config.telegram_listener;
        let start =
            reporter.into_start(Receiver::new(config.model, None), |reporter| ReceiverHead {
                reporter,
                config,
                desired: DesiredState::default(),
                is_serial: false,
                has_heard: false,
                trouble: None,
            });
        HeadStart { telegram_listener, ..start }
    }

    fn report_receiver(&mut self, port: &mut ReceiverPort<'_>) {
        self.reporter.blame_port(port.refused_settings().filter(|_| !self.has_heard));
        let trouble = port.dialogue().trouble();
        if trouble != self.trouble {
            self.reporter.warn_and_set_trouble("receiver", trouble.clone());
            self.trouble = trouble;
        }
    }

    fn report_missing_listener(&self, is_outputting: bool) {
        let trouble = is_outputting.then(|| {
            let cause = "an output event is running, and its telegrams go nowhere";
            let remedy = "set telegram_listener, or take the event out of the calendar";
            Trouble::new(codes::TELEGRAM_PORT, cause, remedy)
        });
        self.reporter.warn_and_set_trouble(codes::TELEGRAM_PORT, trouble);
    }
}

impl Head for ReceiverHead {
    type Dialogue = Receiver;

    fn handle_desired(&mut self, port: &mut ReceiverPort<'_>, desired: DesiredState) {
        let before = std::mem::replace(&mut self.desired, desired);
        if let Some(mode) = desired.mode {
            let now = port.now();
            port.dialogue().set_mode(now, mode);
        }
        if desired.led != before.led
            && let Some(led) = desired.led
        {
            self.reporter
                .actions
                .extend(led_settings(&self.config.leds, led).map(HeadAction::SetLed));
        }
        if self.config.telegram_listener.is_none() && desired.is_outputting != before.is_outputting
        {
            self.report_missing_listener(desired.is_outputting);
        }
        self.report_receiver(port);
    }

    fn handle_notice(&mut self, port: &mut ReceiverPort<'_>, notice: Notice<Event>) {
        match &notice {
            Notice::Opened(medium) => self.is_serial = *medium == Medium::Serial,
            Notice::Ended => {
                let cause = format!("{} has ended, so no telegram arrives", self.reporter.source);
                let remedy = "start the program that writes to it, such as rtl_wmbus";
                self.reporter.set_port(Some(Trouble::new(codes::SOURCE_ENDED, cause, remedy)));
            }
            Notice::Event(_) | Notice::Trouble(_) => {}
        }
        match self.reporter.take_notice(notice) {
            Some(Event::Telegram(telegram)) if self.desired.mode.is_some() => {
                self.has_heard = true;
                let heard_at = self.reporter.meter(|metering, now| {
                    metering.hear(now);
                    now
                });
                self.reporter.send(SourceEvent::Telegram(telegram, heard_at));
            }
            Some(Event::Dropped) => self.reporter.count_dropped(port.now(), "it is damaged"),
            _ => {}
        }
        self.report_receiver(port);
    }

    /// A pipe or a socket blocks its writer while we wait. A stick on a serial port keeps sending,
    /// so its telegrams may be lost.
    fn handle_wait(&mut self, waited: Duration) {
        if self.is_serial && waited > LONGEST_HARMLESS_WAIT {
            let fate = "telegrams may have been missed while the daemon waited for the disk";
            let loss = Loss::new(codes::RECEIVER_OVERRUN, 0, fate, "check the SD card");
            self.reporter.send(SourceEvent::Loss(loss));
        }
    }

    fn poll_action(&mut self) -> Option<HeadAction> {
        self.reporter.actions.pop_front()
    }
}
