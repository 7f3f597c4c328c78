//! The node's part of the configuration.

mod budget;
mod device;
mod links;

use meterhop_config::{FetchSecret, Problem, Section, parse_size};

pub use device::DeviceConfig;
pub use links::{AirConfig, NetworkConfig};

const DEFAULT_STORE_SIZE: u64 = 64 << 20;
const SMALLEST_STORE: u64 = 256 << 10;

#[non_exhaustive]
pub struct Config {
    pub network: Option<NetworkConfig>,
    pub air: Option<AirConfig>,
    pub max_store_size: u64,
    pub devices: Vec<DeviceConfig>,
}

impl Config {
    /// `read_more` takes the caller's own keys from each device's section. The caller finishes
    /// `root`.
    pub fn read(
        root: &Section<'_>,
        fetch_key: FetchSecret<'_>,
        mut read_more: impl FnMut(&Section<'_>, &DeviceConfig) -> Result<(), Problem>,
    ) -> Result<Config, Problem> {
        let (network, air) = (root.table("network")?, root.table("concentrator")?);
        let sections = root.tables("device")?.unwrap_or_default();
        let max_store_size = root.parse("max_store_size", |text| match parse_size(text)? {
            SMALLEST_STORE.. => parse_size(text),
            _ => Err("is too small; use at least \"256 KiB\"".to_owned()),
        })?;
        if network.is_none() && air.is_none() {
            return Err(
                root.missing("network", "[network] with server = \"host:1700\", or [concentrator]")
            );
        }
        let mut devices: Vec<DeviceConfig> = Vec::new();
        for section in &sections {
            let device = device::read(section, &devices, network.is_some(), fetch_key)?;
            read_more(section, &device)?;
            section.finish()?;
            devices.push(device);
        }
        let first = devices
            .first()
            .ok_or_else(|| root.missing("device", "a [[device]] with a source and its keys"))?;
        let network = network.map(|section| links::read_network(&section, first)).transpose()?;
        let air = air.map(|section| links::read_air(&section, network.as_ref())).transpose()?;
        Ok(Config {
            network,
            air,
            max_store_size: max_store_size.unwrap_or(DEFAULT_STORE_SIZE),
            devices,
        })
    }

    /// What is valid, but will not work as the user may expect.
    pub fn warnings(&self) -> Vec<String> {
        let of_device = |device: &DeviceConfig| {
            let warnings = device
                .profile
                .warnings()
                .into_iter()
                .chain(budget::fair_use(device, self.network.as_ref()));
            warnings
                .map(|warning| format!("device {}: {warning}", device.name))
                .collect::<Vec<String>>()
        };
        let air = self.air.as_ref().and_then(|air| budget::duty_cycle(&self.devices, air));
        self.devices.iter().flat_map(of_device).chain(air).collect()
    }
}
