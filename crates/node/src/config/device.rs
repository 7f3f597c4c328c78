//! A `[[device]]`: its name and its profile.

use std::collections::{BTreeMap, BTreeSet};

use meterhop_config::{FetchSecret, Problem, Section};
use meterhop_engine::{
    PROFILES, Profile, ProfileKind, SourceKind, build_for_samples, profile_kind,
};
use meterhop_link::Offer;
use meterhop_lorawan::Activation;
use meterhop_metering::MeterSettings;

use super::lorawan;
use crate::identity::RosterEntry;

/// One `[[device]]`, as far as the node is concerned.
#[non_exhaustive]
pub struct DeviceConfig {
    /// Unique within the file.
    pub name: String,
    /// Its profile.
    pub kind: &'static ProfileKind,
    pub(crate) profile: Box<dyn Profile>,
    /// `None` for a device that reads no meter.
    #[doc(hidden)]
    pub meter: Option<MeterSettings>,
    /// `None` for a local device.
    pub(crate) mac: Option<meterhop_lorawan::Config>,
    pub(crate) entry: RosterEntry,
}

impl DeviceConfig {
    pub(crate) fn identity(&self) -> Option<String> {
        self.entry.identity.clone()
    }

    /// What [`crate::Roster`] knows it by.
    #[doc(hidden)]
    pub fn as_member(&self) -> (&str, &RosterEntry) {
        (&self.name, &self.entry)
    }

    /// For the device at this index of the file, if it has no `name`.
    #[doc(hidden)]
    pub fn default_name(index: usize) -> String {
        if index == 0 { "meter".to_owned() } else { format!("meter{}", index + 1) }
    }

    /// Whether it is only read, and has no place on a LoRaWAN network.
    pub fn is_local(&self) -> bool {
        self.mac.is_none()
    }

    /// How the device is known to the network, without its keys.
    pub fn describe_activation(&self) -> String {
        let Some(mac) = &self.mac else { return "local, without LoRaWAN".to_owned() };
        let class = if mac.class_c { 'C' } else { 'A' };
        match mac.activation {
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

/// The names and identities of the devices read so far.
#[derive(Default)]
pub(super) struct TakenNames {
    names: BTreeSet<String>,
    names_by_identity: BTreeMap<String, String>,
}

pub(super) fn read(
    section: &Section<'_>,
    earlier: &mut TakenNames,
    offers: &[Offer],
    fetch: FetchSecret<'_>,
) -> Result<DeviceConfig, Problem> {
    let name = section.parse("name", |name| {
        let is_valid =
            (1..=64).contains(&name.trim().chars().count()) && !name.contains(char::is_control);
        is_valid.then(|| name.trim().to_owned()).ok_or("use 1 to 64 printable characters")
    })?;
    let name = name.unwrap_or_else(|| DeviceConfig::default_name(earlier.names.len()));
    if !earlier.names.insert(name.clone()) {
        return Err(section.problem(
            "name",
            format!("an earlier device is named {name:?} too; give each its own name"),
        ));
    }
    let kind = section.parse("profile", profile_kind)?.unwrap_or(PROFILES[0]);
    let mac = lorawan::read(section, kind, offers, fetch)?;
    let mut profile = build_for_samples(kind, section)?;
    if mac.is_none() {
        profile.drop_uplinks();
    }
    let meter =
        (kind.source == SourceKind::Meter).then(|| MeterSettings::read(section, mac.is_some()));
    let meter = meter.transpose()?;
    let mut entry = RosterEntry::of_section(section, meter.and_then(|meter| meter.factor));
    entry.identity = mac.as_ref().map(|mac| mac.activation.identity());
    let device = DeviceConfig { name, kind, profile, meter, mac, entry };
    let take = |identity| earlier.names_by_identity.insert(identity, device.name.clone());
    match device.identity().and_then(take) {
        None => Ok(device),
        Some(twin) => Err(section.problem(
            if section.has("otaa") { "otaa" } else { "abp" },
            format!("device {twin} has the same DevEUI or DevAddr; give each its own"),
        )),
    }
}
