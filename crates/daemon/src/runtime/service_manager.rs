//! What systemd is told, and its watchdog.

use std::cell::Cell;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

/// Work that keeps the daemon from its loop for longer is a hang, however busy it is.
const LONGEST_WORK: Duration = Duration::from_secs(3600);

/// The sd_notify protocol. Outside systemd it does nothing.
pub(crate) struct ServiceManager {
    socket: Option<(UnixDatagram, SocketAddr)>,
    watchdog: Option<Duration>,
    fed_at: Cell<Duration>,
    /// When the daemon last came by its loop.
    awake_at: Cell<Duration>,
}

impl ServiceManager {
    pub fn from_environment(now: Duration) -> ServiceManager {
        let connect = |path: String| {
            let address = path
                .strip_prefix('@')
                .map_or_else(|| SocketAddr::from_pathname(&path), SocketAddr::from_abstract_name);
            let socket =
                UnixDatagram::unbound().ok().filter(|socket| socket.set_nonblocking(true).is_ok());
            socket.zip(address.ok())
        };
        let watchdog = std::env::var("WATCHDOG_USEC")
            .ok()
            .and_then(|micros| micros.parse().ok())
            .map(Duration::from_micros);
        ServiceManager {
            socket: std::env::var("NOTIFY_SOCKET").ok().and_then(connect),
            watchdog,
            fed_at: Cell::default(),
            awake_at: Cell::new(now),
        }
    }

    pub fn tell(&self, state: &str) {
        if let Some((socket, address)) = &self.socket {
            let _ = socket.send_to_addr(state.as_bytes(), address);
        }
    }

    /// systemd matches this to its own signal by the time, and then waits for `READY=1`.
    pub fn tell_of_reload(&self) {
        let now = clock_gettime(ClockId::CLOCK_MONOTONIC).map(Duration::from).unwrap_or_default();
        self.tell(&format!("RELOADING=1\nMONOTONIC_USEC={}", now.as_micros()));
    }

    /// Call it at every wake-up. Returns when it must be called again at the latest.
    pub fn feed_watchdog(&self, now: Duration) -> Option<Duration> {
        self.awake_at.set(now);
        let period = self.watchdog?;
        if self.take_turn_to_feed(period, now) {
            self.tell("WATCHDOG=1");
        }
        Some(self.fed_at.get() + period / 2)
    }

    /// Call it while long work gets on. That work may be part of the start, which has a limit too.
    pub fn tell_of_progress(&self, now: Duration) {
        if let Some(period) = self.watchdog
            && now < self.awake_at.get() + LONGEST_WORK
            && self.take_turn_to_feed(period, now)
        {
            self.tell(&format!("WATCHDOG=1\nEXTEND_TIMEOUT_USEC={}", period.as_micros()));
        }
    }

    fn take_turn_to_feed(&self, period: Duration, now: Duration) -> bool {
        let is_due = now >= self.fed_at.get() + period / 4;
        if is_due {
            self.fed_at.set(now);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_work_feeds_the_watchdog_for_an_hour_and_no_longer() {
        let folder = tempfile::tempdir().unwrap();
        let systemd = UnixDatagram::bind(folder.path().join("notify")).unwrap();
        systemd.set_nonblocking(true).unwrap();
        let manager = ServiceManager {
            socket: Some((UnixDatagram::unbound().unwrap(), systemd.local_addr().unwrap())),
            watchdog: Some(Duration::from_secs(120)),
            fed_at: Cell::default(),
            awake_at: Cell::default(),
        };
        let fed_at: Vec<u64> = (0..7200)
            .filter(|second| {
                manager.tell_of_progress(Duration::from_secs(*second));
                systemd.recv(&mut [0; 64]).is_ok()
            })
            .collect();
        assert_eq!(fed_at, (30..3600).step_by(30).collect::<Vec<u64>>());
    }
}
