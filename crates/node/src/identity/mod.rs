//! Whose data is whose. The store files everything under a device's name, but names come and go
//! with the file, so each is bound to the LoRaWAN identity that it stood for.

mod shelves;

use std::collections::{BTreeMap, BTreeSet};

use meterhop_engine::PROFILES;
use meterhop_store::{Backlog, Edit, Store, StoreError};

use crate::config::GATEWAY_EUI_KEY;
use crate::write_buffer::WriteBuffer;
use crate::{DeviceConfig, NetworkConfig};
pub(crate) use shelves::{OrphanedMessages, label_of_shelf, shelf};
use shelves::{SHELF, shelve};

pub(crate) const BINDINGS_KEY: &str = "bindings";
/// What is stored as `what/name`, beside each profile's own state.
const NAMED_STATE: [&str; 5] = ["clock", "fair-use", "metering", "source", "source-state"];

/// Names, with the identity that each stands for.
pub(crate) type Bindings = BTreeMap<String, String>;

/// Identities, with the name that each has.
pub(crate) fn names_by_identity(bindings: &Bindings) -> BTreeMap<&String, &String> {
    bindings.iter().rev().map(|(name, identity)| (identity, name)).collect()
}

/// The new name for stored data whose name another device has taken.
pub(crate) fn aside(name: &str, identity: Option<&str>) -> String {
    format!("{name} ({})", identity.unwrap_or("earlier"))
}

fn rename(from: &str, to: &str, buffer: &mut WriteBuffer) -> Result<(), StoreError> {
    buffer.change(Edit::MoveOutbox { from: from.to_owned(), to: to.to_owned() });
    buffer.change(Edit::RenameHistory { from: from.to_owned(), to: to.to_owned() });
    buffer.rename_losses(from, to);
    for what in NAMED_STATE.into_iter().chain(PROFILES.map(|kind| kind.name)) {
        if let Some(value) = buffer.text(&format!("{what}/{from}"))? {
            buffer.delete(format!("{what}/{from}"));
            buffer.put_text(format!("{what}/{to}"), value);
        }
    }
    Ok(())
}

/// Shelves the messages of identities that are gone, and brings back those of any that is back.
fn sort_messages(
    old: &Bindings,
    new: &Bindings,
    buffer: &mut WriteBuffer,
) -> Result<BTreeSet<String>, StoreError> {
    let backlogs =
        [buffer.read_with_retries(Store::backlogs)?, buffer.read_with_retries(Store::unproven)?]
            .concat();
    let mut shelves = BTreeSet::new();
    let configured = names_by_identity(new);
    for Backlog { device: name, .. } in backlogs {
        // Format 1 has no bindings. An identity that it never stored a session for made nothing.
        let owner = match (old.get(&name), new.get(&name)) {
            (None, Some(identity)) => {
                buffer.text(&format!("lorawan/{identity}"))?.and(Some(identity))
            }
            (bound, _) => bound,
        };
        if name.starts_with(SHELF) {
            shelves.insert(name);
        } else if owner.is_none_or(|owner| !configured.contains_key(owner)) {
            shelve(&name, owner.unwrap_or(&name), buffer)?;
        }
    }
    Ok(shelves)
}

/// Moves what is stored to where the configured devices will look for it.
pub(crate) fn bind(devices: &[DeviceConfig], buffer: &mut WriteBuffer) -> Result<(), StoreError> {
    let named = |device: &DeviceConfig| Some((device.name.clone(), device.identity()?));
    let new: Bindings = devices.iter().filter_map(named).collect();
    let old: Bindings = buffer.load(BINDINGS_KEY)?.unwrap_or_default();
    let shelves = sort_messages(&old, &new, buffer)?;
    let names = names_by_identity(&new);
    let renames: Vec<(&String, &String)> = old
        .iter()
        .filter_map(|(from, identity)| {
            Some((from, names.get(identity).copied().filter(|to| *to != from)?))
        })
        .collect();
    let mut bindings = old.clone();
    // Each goes to a temporary name first, as two devices may have swapped their names.
    for (from, to) in &renames {
        tracing::info!("device {from} is now named {to}, and keeps its data");
        rename(from, &shelf(&shelf(to)), buffer)?;
        bindings.remove(*from);
    }
    for (_, to) in &renames {
        let displaced = bindings.remove(*to);
        let aside = aside(to, displaced.as_deref());
        rename(to, &aside, buffer)?;
        bindings.extend(displaced.map(|identity| (aside, identity)));
        rename(&shelf(&shelf(to)), to, buffer)?;
    }
    for (name, identity) in new.iter().filter(|(_, identity)| shelves.contains(&shelf(identity))) {
        buffer.change(Edit::MoveOutbox { from: shelf(identity), to: name.clone() });
    }
    for device in devices {
        bindings.remove(&device.name);
    }
    bindings.extend(new);
    if bindings != old {
        buffer.put(BINDINGS_KEY.to_owned(), &bindings);
    }
    buffer.needs_recount = true;
    Ok(())
}

/// The gateway is registered under its EUI, so a derived one must outlive the device it came from.
pub(crate) fn bind_gateway(
    network: &mut NetworkConfig,
    buffer: &mut WriteBuffer,
) -> Result<(), StoreError> {
    if network.has_derived_eui() {
        let stored = buffer.load(GATEWAY_EUI_KEY)?.or_else(|| buffer.guarded(GATEWAY_EUI_KEY));
        network.gateway_eui = stored.unwrap_or(network.gateway_eui);
        buffer.guard(GATEWAY_EUI_KEY.to_owned(), &network.gateway_eui);
        buffer.put(GATEWAY_EUI_KEY.to_owned(), &network.gateway_eui);
    }
    Ok(())
}
