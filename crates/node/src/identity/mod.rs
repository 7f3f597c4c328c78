//! Whose data is whose. The store files a device's data under its name, but names come and go with
//! the file. So the roster tells which stored device a configured one is, and the data moves along.

mod roster;
mod shelves;

use meterhop_engine::PROFILES;
use meterhop_store::{Edit, StoreError};

use crate::config::GATEWAY_EUI_KEY;
use crate::write_buffer::WriteBuffer;
use crate::{DeviceConfig, NetworkConfig};
pub(crate) use roster::ROSTER_KEY;
use roster::{BINDINGS_KEY, Member};
pub use roster::{Roster, RosterEntry};
pub(crate) use shelves::{OrphanedMessages, label_of_shelf, shelf};

/// What is stored as `what/name`, beside each profile's own state.
const NAMED_STATE: [&str; 5] = ["clock", "fair-use", "metering", "source", "source-state"];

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

fn load_roster(buffer: &mut WriteBuffer) -> Result<Roster, StoreError> {
    if let Some(roster) = buffer.load(ROSTER_KEY)? {
        return Ok(roster);
    }
    let bindings = buffer.load(BINDINGS_KEY)?;
    if bindings.is_some() {
        buffer.delete(BINDINGS_KEY.to_owned());
    }
    Ok(Roster::from_bindings(bindings.unwrap_or_default()))
}

/// Frees `name` for another device.
fn set_aside(
    name: &str,
    roster: &mut Roster,
    configured: &Roster,
    buffer: &mut WriteBuffer,
) -> Result<(), StoreError> {
    for aside in roster.asides(name) {
        let is_listed = [&*roster, configured].iter().any(|each| each.0.contains_key(&aside));
        if is_listed || buffer.read_with_retries(|store| store.latest_unix_ms(&aside))?.is_some() {
            continue;
        }
        rename(name, &aside, buffer)?;
        if let Some(entry) = roster.0.remove(name) {
            tracing::info!("another device has the name {name}; the earlier one's is now {aside}");
            roster.0.insert(aside, entry);
        }
        break;
    }
    Ok(())
}

/// Moves what is stored to where the configured devices will look for it.
pub(crate) fn bind(devices: &[DeviceConfig], buffer: &mut WriteBuffer) -> Result<(), StoreError> {
    let members: Vec<Member<'_>> = devices.iter().map(DeviceConfig::as_member).collect();
    let owned = members.iter().map(|(name, entry)| (name.to_string(), (*entry).clone()));
    let new = Roster(owned.collect());
    let old = load_roster(buffer)?;
    let occupied = shelves::put_away(&old, &new, buffer)?;
    let names = members.iter().map(|(name, _)| *name);
    let moves: Vec<(Option<&str>, &str)> = old.recognise(&members).into_iter().zip(names).collect();
    let moves = moves.iter().filter(|(from, to)| *from != Some(to));
    let mut roster = old.clone();
    // Each goes to a temporary name first, as two devices may have swapped their names.
    let in_transit = |name: &str| shelf(&shelf(name));
    for (from, to) in moves.clone().filter_map(|(from, to)| Some(((*from)?, to))) {
        tracing::info!("device {from} is now named {to}, and keeps its data");
        rename(from, &in_transit(to), buffer)?;
        roster.0.remove(from);
    }
    for (from, to) in moves {
        // Data that the roster does not list is from an earlier format, and goes with its name.
        if from.is_some() || roster.0.contains_key(*to) {
            set_aside(to, &mut roster, &new, buffer)?;
        }
        if from.is_some() {
            rename(&in_transit(to), to, buffer)?;
        }
    }
    shelves::bring_back(&new, &occupied, buffer);
    roster.0.values_mut().for_each(|entry| entry.is_configured = false);
    roster.0.extend(new.0);
    if roster != old {
        buffer.put(ROSTER_KEY.to_owned(), &roster);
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
