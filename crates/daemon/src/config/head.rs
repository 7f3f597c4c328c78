//! A device's source, and how it is read.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use meterhop_config::{FetchSecret, Problem, Section, parse_listen};
use meterhop_engine::SourceKind;
use meterhop_node::DeviceConfig;
use meterhop_port::{Source, is_same_port};
use meterhop_reader::Settings;
use meterhop_wmbus::Model;

use super::file::beside;
use super::fingerprint::Fingerprint;

const POLL_INTERVALS: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(86_400);

pub struct ReceiverConfig {
    pub model: Model,
    /// The red and the green LED's folders in sysfs.
    pub leds: [Option<PathBuf>; 2],
    pub telegram_listener: Option<SocketAddr>,
}

pub struct MeterConfig {
    pub settings: Settings,
    /// How often a meter that must be asked is read for the local outputs.
    pub poll_interval: Option<Duration>,
}

pub enum HeadKind {
    Meter(Box<MeterConfig>),
    Receiver(ReceiverConfig),
}

pub struct HeadConfig {
    pub name: String,
    pub source: Source,
    pub hardware: HeadKind,
    pub fingerprint: Fingerprint,
}

impl HeadConfig {
    /// Warns of a port name that works now, but may change. `ports` are the machine's ports, by
    /// their stable names.
    pub(super) fn warning(&self, ports: &[PathBuf]) -> Option<String> {
        let Source::Path(path) = &self.source else { return None };
        let risk = risk_of_name(path).filter(|_| !ports.contains(path))?;
        let lasting = ports.iter().find(|port| is_same_port(port, path))?;
        let name = &self.name;
        let path = path.display();
        let lasting = lasting.display();
        Some(format!("device {name}: {path} {risk}; use source = \"{lasting}\""))
    }
}

/// For a name that is not the one which [`meterhop_port::serial_ports`] would choose.
fn risk_of_name(path: &Path) -> Option<&'static str> {
    let name = path.to_string_lossy();
    if name.starts_with("/dev/ttyUSB") || name.starts_with("/dev/ttyACM") {
        Some("can get another number when it is replugged or the machine restarts")
    } else if name.starts_with("/dev/serial/by-id/") {
        Some("may be the name of several heads, which have no serial numbers")
    } else {
        None
    }
}

/// Identifies a port that only one device can read, whatever name it is given.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum PortClaim {
    Stdin,
    Device { number: u64 },
    Node { file_system: u64, inode: u64 },
    Absent(PathBuf),
}

impl PortClaim {
    /// `None` for a file or a server, which serve any number.
    fn on(source: &Source) -> Option<PortClaim> {
        let Source::Path(path) = source else {
            return (*source == Source::Stdin).then_some(PortClaim::Stdin);
        };
        Some(match path.metadata() {
            Ok(found) if found.is_file() => return None,
            Ok(found) if found.file_type().is_char_device() => {
                PortClaim::Device { number: found.rdev() }
            }
            Ok(found) => PortClaim::Node { file_system: found.dev(), inode: found.ino() },
            Err(_) => PortClaim::Absent(path.clone()),
        })
    }
}

/// Whether two readers would take each other's bytes.
pub fn is_contested(one: &Source, other: &Source) -> bool {
    PortClaim::on(one).is_some_and(|claim| Some(claim) == PortClaim::on(other))
}

/// The heads so far.
#[derive(Default)]
pub(super) struct HeadList {
    pub(super) all: Vec<HeadConfig>,
    /// The ports that are taken, each with the index of its head.
    claims: BTreeMap<PortClaim, usize>,
}

/// Reads a device's head from its section, and adds it to `heads`.
pub(super) fn read_head(
    section: &Section<'_>,
    device: &DeviceConfig,
    heads: &mut HeadList,
    file: &Path,
    fetch: FetchSecret<'_>,
    fingerprint: Fingerprint,
) -> Result<(), Problem> {
    let source = match section.parse("source", |text| text.trim().parse())? {
        Some(Source::Path(path)) => Source::Path(beside(file, path)),
        source => source.ok_or_else(|| {
            section.missing("source", "the head's port, like source = \"/dev/ttyUSB0\"")
        })?,
    };
    let earlier =
        PortClaim::on(&source).and_then(|claim| heads.claims.insert(claim, heads.all.len()));
    if let Some(twin) = earlier.map(|index| &heads.all[index]) {
        return Err(section.problem(
            "source",
            format!(
                "device {} reads it too, as {}; each device needs its own",
                twin.name, twin.source
            ),
        ));
    }
    let hardware = match device.kind.source {
        SourceKind::Meter => HeadKind::Meter(Box::new(MeterConfig {
            settings: Settings::read(section, fetch)?,
            poll_interval: section.duration("poll_interval", POLL_INTERVALS)?,
        })),
        SourceKind::Wmbus => HeadKind::Receiver(ReceiverConfig {
            model: section.choice("receiver", &Model::CHOICES)?.unwrap_or(Model::RtlWmbus),
            leds: [section.text("led_red")?, section.text("led_green")?]
                .map(|led| led.map(|led| Path::new("/sys/class/leds").join(led))),
            telegram_listener: section
                .parse("telegram_listener", |text| parse_listen(text, 8681))?,
        }),
    };
    heads.all.push(HeadConfig { name: device.name.clone(), source, hardware, fingerprint });
    Ok(())
}
