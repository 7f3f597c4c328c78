//! What a session makes of the decoder's findings.

use std::time::Duration;

use meterhop_obis::{MeterProtocol, Readout};
use meterhop_port::{Line, Medium, Output};

use super::pause::ReadPause;
use super::reaction_time::REACTION_TIME;
use super::wake_up::WakeUpMethod;
use super::{BaudScan, Detection, MeterEvent, MeterSession};
use crate::family::SerialSettings;
use crate::registry::family_of;
use crate::{Decoded, Fault};

impl MeterSession {
    pub(super) fn take_findings(&mut self, now: Duration, findings: Vec<Decoded>) {
        let is_live = self.medium != Some(Medium::Recording);
        if let Some(pause) = &mut self.pause {
            pause.handle_findings(now, &findings, self.input.decoder.is_in_telegram());
        }
        for finding in findings {
            match finding {
                Decoded::Readout(readout) if is_live => self.accept(now, readout),
                Decoded::Readout(readout) => self.deliver(readout),
                Decoded::Dropped(fault) => self.refuse(now, fault),
                Decoded::Identification(line) => {
                    if let Some(poll) = &mut self.poll {
                        let mut send = |command| self.outputs.push_back(Output::Command(command));
                        poll.handle_identification(now, &line, &self.settings, &mut send);
                    }
                }
                Decoded::Heard(protocol) if is_live => self.stay_with(now, protocol),
                Decoded::Reply(bytes) if is_live => {
                    self.reply.get_or_insert((now + REACTION_TIME, bytes));
                }
                Decoded::Heard(_) | Decoded::Reply(_) | Decoded::Shown(_) => {}
            }
        }
    }

    fn deliver(&mut self, readout: Readout) {
        self.request = None;
        self.emit(MeterEvent::Readout(readout));
    }

    fn accept(&mut self, now: Duration, mut readout: Readout) {
        self.unread_bytes = 0;
        match self.poll.take_if(|poll| poll.is_identified() && readout.protocol.is_polled()) {
            Some(poll) => {
                readout.protocol = poll.mode;
                let method = poll.wake_up.method;
                self.remember(Detection {
                    wake_up: method != WakeUpMethod::None,
                    fast_wake_up: method == WakeUpMethod::Fast,
                    ..Detection::new(poll.mode, Some(poll.data_baud))
                });
                self.listen();
            }
            // A readout that arrives after its poll has failed says nothing new.
            None if self.is_polled() && readout.protocol.is_iec() => self.poll = None,
            None => {
                if readout.protocol.is_iec() {
                    readout.protocol = MeterProtocol::IecD;
                }
                self.found_pushing(readout.protocol);
            }
        }
        if readout.protocol == MeterProtocol::Dlms {
            self.scale_check.handle_readout(now, &readout);
            if self.scale_check.is_tenfold {
                return self.refuse(now, Fault::WrongScale);
            }
        }
        if family_of(readout.protocol).is_some_and(|family| family.has_several_lists) {
            self.lists.merge(now, &mut readout);
        }
        self.deliver(readout);
    }

    /// Ends the search at a meter that has given no readout yet.
    fn stay_with(&mut self, now: Duration, protocol: MeterProtocol) {
        self.unread_bytes = 0;
        self.found_pushing(protocol);
        let timeout = self.timeout();
        if let Some(request) = &mut self.request {
            request.witness.handle_heard();
            request.speak_at = None;
            request.wait_until(now + timeout);
        }
    }

    fn found_pushing(&mut self, protocol: MeterProtocol) {
        let poll = self.poll.take();
        let serial = match (family_of(protocol).map(|family| family.serial_settings), &poll) {
            // It may have been heard at another parity.
            (Some([only]), _) if self.known.is_none() && self.settings.baud.is_none() => *only,
            (Some([]), Some(poll)) if self.medium == Some(Medium::Serial) => {
                SerialSettings::plain(poll.data_baud)
            }
            _ => self.scan.serial(),
        };
        let is_retuned = serial != self.scan.serial();
        if is_retuned {
            self.scan = BaudScan::new(&self.settings, Some(serial));
        }
        let SerialSettings { baud, even_parity } = self.scan.serial();
        self.remember(Detection { even_parity, ..Detection::new(protocol, Some(baud)) });
        if is_retuned || poll.is_some() {
            self.listen();
        }
    }

    fn remember(&mut self, mut detection: Detection) {
        if self.medium != Some(Medium::Serial) {
            detection.baud = None;
            detection.even_parity = false;
        }
        if self.known != Some(detection) {
            self.known = Some(detection);
            self.pause = None;
            self.emit(MeterEvent::Detected(detection));
        }
        if self.pause.is_none() && !detection.protocol.is_polled() {
            let has_next_begun = self.input.decoder.is_in_telegram();
            let line = detection.baud.map(Line::eight_bit);
            self.pause = line.map(|line| ReadPause::new(line, has_next_begun));
        }
        self.input.decoder.keep_last_heard();
    }

    /// Says whether waiting has become pointless.
    pub(super) fn count_dropped(&mut self, fault: Fault) -> bool {
        self.emit(MeterEvent::Dropped(fault));
        self.request.as_mut().is_some_and(|request| request.note(fault))
    }

    fn refuse(&mut self, now: Duration, fault: Fault) {
        if self.count_dropped(fault) {
            self.give_up();
        } else if self.poll.is_some() {
            self.poll_failed(now);
        }
    }
}
