//! A `[[device]]`: its name, its profile and its place on the network.

use std::time::Duration;

use meterhop_config::{FetchSecret, Problem, Section, parse_hex_array};
use meterhop_engine::{PROFILES, Profile, ProfileKind, profile_kind};
use meterhop_lorawan::{Activation, DataRate, Key};

#[non_exhaustive]
pub struct DeviceConfig {
    pub name: String,
    pub kind: &'static ProfileKind,
    pub(crate) profile: Box<dyn Profile>,
    pub(crate) mac: meterhop_lorawan::Config,
}

impl DeviceConfig {
    /// How the device is known to the network, without its keys.
    pub fn describe_activation(&self) -> String {
        let class = if self.mac.class_c { 'C' } else { 'A' };
        match self.mac.activation {
            Activation::Otaa { dev_eui, join_eui, .. } => {
                format!(
                    "Class {class}, OTAA, DevEUI {}, JoinEUI {}",
                    hex::encode(dev_eui),
                    hex::encode(join_eui)
                )
            }
            Activation::Abp { dev_addr, .. } => {
                format!("Class {class}, ABP, DevAddr {}", hex::encode(dev_addr))
            }
        }
    }
}

fn read_key(
    section: &Section<'_>,
    names: [&'static str; 3],
    fetch: FetchSecret<'_>,
) -> Result<Option<Key>, Problem> {
    section.secret(names, fetch, |text| {
        let lines: Vec<&str> =
            text.lines().filter(|line| !line.trim_start().starts_with('#')).collect();
        parse_hex_array(&lines.join(" ").replace(['"', '\''], "")).map(Key::new)
    })
}

fn required<T>(
    section: &Section<'_>,
    key: &str,
    value: Option<T>,
    digits: u8,
) -> Result<T, Problem> {
    value.ok_or_else(|| section.missing(key, &format!("{key} = \"...\" with {digits} hex digits")))
}

pub(super) fn read_data_rate(
    section: &Section<'_>,
    key: &'static str,
) -> Result<Option<DataRate>, Problem> {
    Ok(section.number(key, 0..=DataRate::SF7.index())?.and_then(DataRate::new))
}

fn read_otaa(
    section: &Section<'_>,
    fetch: FetchSecret<'_>,
) -> Result<meterhop_lorawan::Config, Problem> {
    let (dev_eui, join_eui) =
        (section.hex("dev_eui")?, section.hex("join_eui")?.or(section.hex("app_eui")?));
    let app_key = read_key(section, ["app_key", "app_key_file", "app_key_credential"], fetch)?;
    section.finish()?;
    Ok(meterhop_lorawan::Config::new(Activation::Otaa {
        dev_eui: required(section, "dev_eui", dev_eui, 16)?,
        join_eui: join_eui.unwrap_or_default(),
        app_key: required(section, "app_key", app_key, 32)?,
    }))
}

fn read_abp(
    section: &Section<'_>,
    fetch: FetchSecret<'_>,
) -> Result<meterhop_lorawan::Config, Problem> {
    let dev_addr = section.hex("dev_addr")?;
    let nwk_s_key =
        read_key(section, ["nwk_s_key", "nwk_s_key_file", "nwk_s_key_credential"], fetch)?;
    let app_s_key =
        read_key(section, ["app_s_key", "app_s_key_file", "app_s_key_credential"], fetch)?;
    let rx1_delay =
        section.duration("rx1_delay", Duration::from_secs(1)..=Duration::from_secs(15))?;
    let rx2_data_rate = read_data_rate(section, "rx2_data_rate")?;
    section.finish()?;
    let mut mac = meterhop_lorawan::Config::new(Activation::Abp {
        dev_addr: required(section, "dev_addr", dev_addr, 8)?,
        nwk_s_key: required(section, "nwk_s_key", nwk_s_key, 32)?,
        app_s_key: required(section, "app_s_key", app_s_key, 32)?,
    });
    mac.rx1_delay_seconds = rx1_delay.map_or(mac.rx1_delay_seconds, |delay| delay.as_secs() as u8);
    mac.rx2_data_rate = rx2_data_rate.unwrap_or(mac.rx2_data_rate);
    Ok(mac)
}

pub(super) fn read(
    section: &Section<'_>,
    earlier: &[DeviceConfig],
    has_network: bool,
    fetch: FetchSecret<'_>,
) -> Result<DeviceConfig, Problem> {
    const DEAF: &str = "a concentrator cannot hear downlinks, so without [network]";
    let name = section.parse("name", |name| {
        let is_valid =
            (1..=64).contains(&name.trim().chars().count()) && !name.contains(char::is_control);
        is_valid.then(|| name.trim().to_owned()).ok_or("use 1 to 64 printable characters")
    })?;
    let name = name.unwrap_or_else(|| {
        if earlier.is_empty() { "meter".to_owned() } else { format!("meter{}", earlier.len() + 1) }
    });
    if earlier.iter().any(|device| device.name == name) {
        return Err(section.problem(
            "name",
            format!("an earlier device is named {name:?} too; give each its own name"),
        ));
    }
    let kind = section.parse("profile", profile_kind)?.unwrap_or(PROFILES[0]);
    let (key, mut mac) = match (section.table("otaa")?, section.table("abp")?) {
        (Some(_), Some(_)) => {
            return Err(section.problem("abp", "the device has otaa too; remove one of them"));
        }
        (None, None) => {
            return Err(section.missing(
                "otaa",
                "otaa = { dev_eui = \"...\", join_eui = \"...\", app_key = \"...\" }, or abp",
            ));
        }
        (Some(_), None) if !has_network => {
            return Err(section.problem(
                "otaa",
                format!("{DEAF} no join can succeed; use abp, or add [network]"),
            ));
        }
        (Some(otaa), None) => ("otaa", read_otaa(&otaa, fetch)?),
        (None, Some(abp)) => ("abp", read_abp(&abp, fetch)?),
    };
    if let Some(twin) =
        earlier.iter().find(|device| device.mac.activation.identity() == mac.activation.identity())
    {
        return Err(section.problem(
            key,
            format!("device {} has the same DevEUI or DevAddr; give each its own", twin.name),
        ));
    }
    mac.class_c = section.choice("class", &[("a", false), ("c", true)])?.unwrap_or(kind.is_class_c);
    if mac.class_c && !has_network {
        let key = if section.has("class") { "class" } else { "profile" };
        return Err(section.problem(
            key,
            format!("{DEAF} Class C cannot work; set class = \"a\" to send only, or add [network]"),
        ));
    }
    mac.adr = section.flag("adr")?.unwrap_or(mac.adr);
    mac.data_rate = read_data_rate(section, "data_rate")?.unwrap_or(mac.data_rate);
    Ok(DeviceConfig { name, kind, profile: (kind.build)(section)?, mac })
}
