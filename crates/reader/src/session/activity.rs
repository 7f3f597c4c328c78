//! What a session is doing, for a person who waits.

use meterhop_port::Medium;

use super::MeterSession;

impl MeterSession {
    /// Like `listening at 9600 baud`.
    #[doc(hidden)]
    pub fn activity(&self) -> String {
        let is_serial = self.medium == Some(Medium::Serial);
        let at = |baud: u32| if is_serial { format!(" at {baud} baud") } else { String::new() };
        match &self.poll {
            Some(poll) if poll.is_waking() => "waking it".to_owned(),
            Some(poll) if poll.is_identified() => format!("receiving{}", at(poll.data_baud)),
            Some(poll) => format!("asking{}", at(poll.data_baud)),
            None if self.is_polled() || self.is_settling() => "waiting to ask again".to_owned(),
            None => format!("listening{}", at(self.scan.serial().baud)),
        }
    }
}
