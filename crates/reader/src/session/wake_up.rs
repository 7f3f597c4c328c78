//! The two ways to wake a battery meter, of IEC 62056-21 annex B.
//!
//! The normal one (B.1) sends NULs for 2.2 s and waits 1.6 s. The fast one (B.2) sends them in
//! bursts of half a second, until the meter answers one with ACK.

use std::time::Duration;

use meterhop_port::{Command, Line};

use super::reaction_time::REACTION_TIME;
use crate::Settings;

const ACK: u8 = 0x06;
const BURST: Duration = Duration::from_millis(500);
/// Together they take 4.5 s, within which a meter that knows the fast method has woken.
const BURSTS: u8 = 8;
/// After each burst, the ACK is awaited for the time of two characters and this.
const ACK_WAIT: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WakeUpMethod {
    None,
    Normal,
    /// Followed by the normal one if the meter does not answer.
    Fast,
}

impl WakeUpMethod {
    pub(super) fn configured(settings: &Settings) -> WakeUpMethod {
        match (settings.wake_up, settings.fast_wake_up) {
            (true, true) => WakeUpMethod::Fast,
            (true, false) => WakeUpMethod::Normal,
            (false, _) => WakeUpMethod::None,
        }
    }
}

pub(super) struct WakeUp {
    /// Once the wake-up is over, the method that it ended with.
    pub(super) method: WakeUpMethod,
    line: Line,
    bursts: u8,
    /// When our NULs will have left.
    sent_at: Duration,
    is_over: bool,
}

impl WakeUp {
    pub(super) fn new(method: WakeUpMethod, line: Line) -> WakeUp {
        WakeUp {
            method,
            line,
            bursts: 0,
            sent_at: Duration::ZERO,
            is_over: method == WakeUpMethod::None,
        }
    }

    /// Sends the next NULs, and says when to call again. `None` when the request is due.
    pub(super) fn step(
        &mut self,
        now: Duration,
        settings: &Settings,
        send: &mut impl FnMut(Command),
    ) -> Option<Duration> {
        if self.is_over {
            return None;
        }
        let (nuls, pause) = if self.method == WakeUpMethod::Fast && self.bursts < BURSTS {
            self.bursts += 1;
            let nuls = BURST.as_micros() / self.line.time_of(1).as_micros().max(1);
            (nuls as usize, self.line.time_of(2) + ACK_WAIT)
        } else {
            self.method = WakeUpMethod::Normal;
            self.is_over = true;
            (usize::from(settings.wake_up_nuls), settings.wake_up_pause)
        };
        send(Command::Write(vec![0; nuls]));
        self.sent_at = now + self.line.time_of(nuls);
        Some(self.sent_at + pause)
    }

    /// When the request is due, if these bytes say that the meter is awake.
    pub(super) fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) -> Option<Duration> {
        // A meter that was late with its answer to one burst may answer the next too.
        let may_repeat = self.method == WakeUpMethod::Fast && now < self.sent_at + REACTION_TIME;
        if self.is_over && !may_repeat || !bytes.contains(&ACK) {
            return None;
        }
        self.is_over = true;
        Some(now.max(self.sent_at) + REACTION_TIME)
    }
}
