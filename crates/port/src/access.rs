//! Why a serial device does not open, and what to do about it.

use std::io;
use std::path::Path;

use nix::unistd::Group;
use serialport::ErrorKind;

use crate::{PortError, serial_ports};

pub(crate) fn not_found(path: &Path) -> PortError {
    let ports: Vec<String> = serial_ports().iter().map(|p| p.display().to_string()).collect();
    let advice = if ports.is_empty() {
        "no USB serial ports exist either, so check the name or plug the head in".to_owned()
    } else {
        format!("the serial ports that exist are {}", ports.join(", "))
    };
    PortError::new(format!("{} does not exist", path.display()), advice)
}

pub(crate) fn explain(path: &Path, gid: u32, error: &serialport::Error) -> PortError {
    let path = path.display();
    match error.kind() {
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
            let group = Group::from_gid(gid.into()).ok().flatten();
            let group = group.map_or_else(|| gid.to_string(), |group| group.name);
            PortError::new(
                format!("no permission to open {path}, which belongs to the group {group}"),
                format!("run `sudo usermod -aG {group} $USER` and log in again"),
            )
            .or_for_a_service(format!(
                "give the daemon that group: `sudo systemctl edit meterhop`, with \
                 SupplementaryGroups={group} and DeviceAllow={path} under [Service]"
            ))
        }
        ErrorKind::NoDevice => PortError::new(
            format!("{path} is busy ({error})"),
            "the meterhop daemon may hold it: \
             see `meterhop status`, or stop it with `sudo systemctl stop meterhop`",
        )
        .or_for_a_service(format!("stop the program that holds it: see `sudo fuser -v {path}`")),
        _ => {
            PortError::new(format!("cannot open {path}: {error}"), "check that it is a serial port")
        }
    }
}
