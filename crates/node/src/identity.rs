//! Whose data is whose. The store files everything under a device's name, but names come and go
//! with the file, so each is bound to the LoRaWAN identity that it stood for.

use std::collections::{BTreeMap, BTreeSet};

use meterhop_engine::PROFILES;
use meterhop_health::{Trouble, counted};
use meterhop_store::{Backlog, Edit, Store, StoreError};

use crate::config::GATEWAY_EUI_KEY;
use crate::journal::Journal;
use crate::{DeviceConfig, NetworkConfig};

pub(crate) const BINDINGS_KEY: &str = "bindings";
/// What is stored as `what/name`, beside each profile's own state.
const NAMED_STATE: [&str; 4] = ["clock", "fair-use", "source", "source-state"];
/// No device's name begins with a space, so these shelves are no device's.
const SHELF: char = ' ';

/// Names, with the identity that each stands for.
pub(crate) type Bindings = BTreeMap<String, String>;

/// The other way round.
pub(crate) fn names_by_identity(bindings: &Bindings) -> BTreeMap<&String, &String> {
    bindings.iter().rev().map(|(name, identity)| (identity, name)).collect()
}

pub(crate) fn shelf(label: &str) -> String {
    format!("{SHELF}{label}")
}

pub(crate) fn label_of_shelf(name: &str) -> Option<&str> {
    name.strip_prefix(SHELF)
}

/// The name for what has to make way for another device's data.
pub(crate) fn aside(name: &str, identity: Option<&str>) -> String {
    format!("{name} ({})", identity.unwrap_or("earlier"))
}

/// Messages that no configured device may send.
pub(crate) struct Orphans {
    /// The identity that they were made for, or else the name that they had.
    pub(crate) label: String,
    pub(crate) count: u64,
}

impl Orphans {
    pub(crate) fn among(backlogs: &[Backlog]) -> Vec<Orphans> {
        let orphans = |backlog: &Backlog| {
            let label = label_of_shelf(&backlog.device)?.to_owned();
            Some(Orphans { label, count: backlog.count })
        };
        backlogs.iter().filter_map(orphans).collect()
    }

    pub(crate) fn trouble(&self) -> Trouble {
        let Orphans { label, count } = self;
        Trouble::new(
            "orphans",
            format!(
                "{} queued for {label}, which the configuration lacks",
                counted(*count, "message")
            ),
            format!(
                "put that device back, or run `meterhop ctl --device NAME adopt messages {label}`, or `meterhop ctl discard messages {label}`"
            ),
        )
    }

    pub(crate) fn hand_to(&self, device: &str, journal: &mut Journal) {
        journal.change(Edit::MoveOutbox { from: shelf(&self.label), to: device.to_owned() });
        journal.needs_recount = true;
    }

    pub(crate) fn discard(&self, journal: &mut Journal) {
        journal.change(Edit::DeleteOutbox(shelf(&self.label)));
        journal.needs_recount = true;
    }
}

/// Another identity has no part in what was half sent, and its answers prove nothing.
fn shelve(name: &str, label: &str, journal: &mut Journal) -> Result<(), StoreError> {
    let front = journal.insist(|store| store.front(name))?;
    if let Some(half_sent) = front.filter(|front| front.progress.is_some()) {
        journal.change(Edit::Progress(half_sent.id, None));
    }
    journal.change(Edit::RequeueUnproven(name.to_owned()));
    journal.change(Edit::MoveOutbox { from: name.to_owned(), to: shelf(label) });
    Ok(())
}

fn rename(from: &str, to: &str, journal: &mut Journal) -> Result<(), StoreError> {
    journal.change(Edit::MoveOutbox { from: from.to_owned(), to: to.to_owned() });
    journal.change(Edit::RenameHistory { from: from.to_owned(), to: to.to_owned() });
    journal.rename_losses(from, to);
    for what in NAMED_STATE.into_iter().chain(PROFILES.map(|kind| kind.name)) {
        if let Some(value) = journal.text(&format!("{what}/{from}"))? {
            journal.delete(format!("{what}/{from}"));
            journal.put_text(format!("{what}/{to}"), value);
        }
    }
    Ok(())
}

/// Shelves the messages of identities that are gone, and brings back those of any that is back.
fn sort_messages(
    old: &Bindings,
    new: &Bindings,
    journal: &mut Journal,
) -> Result<BTreeSet<String>, StoreError> {
    let backlogs = [journal.insist(Store::backlogs)?, journal.insist(Store::unproven)?].concat();
    let (mut shelves, configured) = (BTreeSet::new(), names_by_identity(new));
    for Backlog { device: name, .. } in backlogs {
        // Format 1 has no bindings. An identity that it never stored a session for made nothing.
        let owner = match (old.get(&name), new.get(&name)) {
            (None, Some(identity)) => {
                journal.text(&format!("lorawan/{identity}"))?.and(Some(identity))
            }
            (bound, _) => bound,
        };
        if name.starts_with(SHELF) {
            shelves.insert(name);
        } else if owner.is_none_or(|owner| !configured.contains_key(owner)) {
            shelve(&name, owner.unwrap_or(&name), journal)?;
        }
    }
    Ok(shelves)
}

/// Moves what is stored to where the configured devices will look for it.
pub(crate) fn bind(devices: &[DeviceConfig], journal: &mut Journal) -> Result<(), StoreError> {
    let named = |device: &DeviceConfig| Some((device.name.clone(), device.identity()?));
    let new: Bindings = devices.iter().filter_map(named).collect();
    let old: Bindings = journal.load(BINDINGS_KEY)?.unwrap_or_default();
    let shelves = sort_messages(&old, &new, journal)?;
    let names = names_by_identity(&new);
    let renames: Vec<(&String, &String)> = old
        .iter()
        .filter_map(|(from, identity)| {
            Some((from, names.get(identity).copied().filter(|to| *to != from)?))
        })
        .collect();
    let mut bindings = old.clone();
    // By way of a shelf, as two devices may have swapped their names.
    for (from, to) in &renames {
        tracing::info!("device {from} is now named {to}, and keeps its data");
        rename(from, &shelf(&shelf(to)), journal)?;
        bindings.remove(*from);
    }
    for (_, to) in &renames {
        let displaced = bindings.remove(*to);
        let aside = aside(to, displaced.as_deref());
        rename(to, &aside, journal)?;
        bindings.extend(displaced.map(|identity| (aside, identity)));
        rename(&shelf(&shelf(to)), to, journal)?;
    }
    for (name, identity) in new.iter().filter(|(_, identity)| shelves.contains(&shelf(identity))) {
        journal.change(Edit::MoveOutbox { from: shelf(identity), to: name.clone() });
    }
    for device in devices {
        bindings.remove(&device.name);
    }
    bindings.extend(new);
    if bindings != old {
        journal.put(BINDINGS_KEY.to_owned(), &bindings);
    }
    journal.needs_recount = true;
    Ok(())
}

/// The gateway is registered under its EUI, so a derived one must outlive the device it came from.
pub(crate) fn bind_gateway(
    network: &mut NetworkConfig,
    journal: &mut Journal,
) -> Result<(), StoreError> {
    if network.has_derived_eui() {
        let stored = journal.load(GATEWAY_EUI_KEY)?.or_else(|| journal.guarded(GATEWAY_EUI_KEY));
        network.gateway_eui = stored.unwrap_or(network.gateway_eui);
        journal.guard(GATEWAY_EUI_KEY.to_owned(), &network.gateway_eui);
        journal.put(GATEWAY_EUI_KEY.to_owned(), &network.gateway_eui);
    }
    Ok(())
}
