//! Serial devices, and what to tell a user when one does not open.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::unistd::Group;
use serialport::{DataBits, ErrorKind, Parity, SerialPort, TTYPort};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep};
use tokio_serial::SerialStream;

use crate::{Alarm, Framing, Line, PortError};

const STABLE_NAMES: &str = "/dev/serial/by-id";

fn entries(folder: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// The name of the same device that survives replugging, if it has one.
pub(crate) fn stable_name(path: &Path) -> Option<PathBuf> {
    let device = path.canonicalize().ok()?;
    entries(STABLE_NAMES).into_iter().find(|link| link.canonicalize().is_ok_and(|to| to == device))
}

/// The USB serial devices of this machine, by their stable names where they have them.
pub fn serial_ports() -> Vec<PathBuf> {
    let is_usb = |path: &PathBuf| {
        let name = path.to_string_lossy();
        name.starts_with("/dev/ttyUSB") || name.starts_with("/dev/ttyACM")
    };
    let devices = entries("/dev").into_iter().filter(is_usb);
    devices.map(|device| stable_name(&device).unwrap_or(device)).collect()
}

pub(crate) fn not_found(path: &Path) -> PortError {
    let ports: Vec<String> = serial_ports().iter().map(|p| p.display().to_string()).collect();
    let advice = if ports.is_empty() {
        "no USB serial ports exist either, so check the name or plug the head in".to_owned()
    } else {
        format!("the serial ports that exist are {}", ports.join(", "))
    };
    PortError(format!("{} does not exist; {advice}", path.display()))
}

fn explain(path: &Path, gid: u32, error: &serialport::Error) -> PortError {
    let path = path.display();
    PortError(match error.kind() {
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
            let group = Group::from_gid(gid.into()).ok().flatten();
            let group = group.map_or_else(|| gid.to_string(), |group| group.name);
            format!(
                "no permission to open {path}, which belongs to the group {group}; \
                 run `sudo usermod -aG {group} $USER` and log in again"
            )
        }
        ErrorKind::NoDevice => format!(
            "{path} is busy ({error}); the meterhop daemon may hold it: \
             see `meterhop status`, or stop it with `sudo systemctl stop meterhop`"
        ),
        _ => format!("cannot open {path}: {error}; check that it is a serial port"),
    })
}

pub(crate) struct Serial {
    port: TTYPort,
    /// A second handle, which the runtime watches. While it exists, every byte wakes the thread.
    watched: Option<SerialStream>,
    end_of_pause: Alarm,
    is_paused: bool,
    line: Line,
}

impl Drop for Serial {
    /// The claim would outlive us on a pseudo-terminal, and lock out the next opener.
    fn drop(&mut self) {
        let _ = self.port.set_exclusive(false);
    }
}

impl Serial {
    /// Opens the port raw and for this process alone.
    pub(crate) fn open(path: &Path, gid: u32) -> Result<Serial, PortError> {
        let line = Line::eight_bit(9600);
        let opened = serialport::new(path.to_string_lossy(), line.baud).open_native();
        let mut port = opened.map_err(|error| explain(path, gid, &error))?;
        // Some heads draw their power from these lines; pseudo-terminals have none.
        let _ = port.write_data_terminal_ready(true);
        let _ = port.write_request_to_send(true);
        let end_of_pause = Alarm::new().map_err(|error| explain(path, gid, &error.into()))?;
        Ok(Serial { port, watched: None, end_of_pause, is_paused: false, line })
    }

    fn stream(&mut self) -> io::Result<&mut SerialStream> {
        let stream = match self.watched.take() {
            Some(stream) => stream,
            None => self.port.try_clone_native()?.try_into()?,
        };
        Ok(self.watched.insert(stream))
    }

    /// Lets bytes collect in the driver without waking us. The next read waits that long.
    pub(crate) fn pause(&mut self, length: Duration) -> io::Result<()> {
        // Dropping a handle gives up the claim on the port.
        self.watched = None;
        self.port.set_exclusive(true)?;
        self.is_paused = true;
        self.end_of_pause.set(length)
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub(crate) fn discard_input(&self) {
        let _ = self.port.clear(serialport::ClearBuffer::Input);
    }

    pub(crate) async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_paused {
            self.end_of_pause.rings().await?;
            self.is_paused = false;
            // Without waiting: the caller's timers have been held back for the pause alone.
            return self.stream()?.try_read(buffer);
        }
        self.stream()?.read(buffer).await
    }

    pub(crate) async fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        AsyncWriteExt::write(self.stream()?, bytes).await
    }

    pub(crate) async fn set_line(&mut self, line: Line) -> io::Result<()> {
        // `tcdrain` would block every other meter on this thread.
        let give_up = Instant::now() + Duration::from_secs(1);
        while self.port.bytes_to_write().is_ok_and(|n| n > 0) && Instant::now() < give_up {
            sleep(Duration::from_millis(2)).await;
        }
        if line.framing != self.line.framing {
            let (bits, parity) = match line.framing {
                Framing::Bits8N1 => (DataBits::Eight, Parity::None),
                Framing::Bits7E1 => (DataBits::Seven, Parity::Even),
            };
            self.port.set_data_bits(bits)?;
            self.port.set_parity(parity)?;
        }
        if line.baud != self.line.baud {
            // Sets input and output speed together, as some adapters have only one.
            self.port.set_baud_rate(line.baud)?;
        }
        self.line = line;
        Ok(())
    }
}
