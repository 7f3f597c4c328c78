//! Messages wait on a shelf while the identity that they were made for is not configured.

use std::collections::BTreeSet;

use meterhop_health::{Trouble, codes, counted};
use meterhop_store::{Backlog, Edit, Store, StoreError};

use super::roster::Roster;
use crate::write_buffer::WriteBuffer;

/// A shelf is a name in the store that no device can have, because it begins with a space. It holds
/// the messages of an identity that is not configured.
const SHELF: char = ' ';

pub(crate) fn shelf(label: &str) -> String {
    format!("{SHELF}{label}")
}

pub(crate) fn label_of_shelf(name: &str) -> Option<&str> {
    name.strip_prefix(SHELF)
}

/// Messages that no configured device may send.
pub(crate) struct OrphanedMessages {
    /// The identity that they were made for, or else the name that they had.
    pub(crate) label: String,
    pub(crate) count: u64,
}

impl OrphanedMessages {
    pub(crate) fn among(backlogs: &[Backlog]) -> Vec<OrphanedMessages> {
        let orphans = |backlog: &Backlog| {
            let label = label_of_shelf(&backlog.device)?.to_owned();
            Some(OrphanedMessages { label, count: backlog.count })
        };
        backlogs.iter().filter_map(orphans).collect()
    }

    pub(crate) fn trouble(&self) -> Trouble {
        let OrphanedMessages { label, count } = self;
        Trouble::new(
            codes::ORPHANS,
            format!(
                "{} queued for {label}, which the configuration lacks",
                counted(*count, "message")
            ),
            format!(
                "put that device back, or run `meterhop ctl --device NAME adopt messages {label}`, or `meterhop ctl discard messages {label}`"
            ),
        )
    }

    pub(crate) fn hand_to(&self, device: &str, buffer: &mut WriteBuffer) {
        buffer.change(Edit::MoveOutbox { from: shelf(&self.label), to: device.to_owned() });
        buffer.needs_recount = true;
    }

    pub(crate) fn discard(&self, buffer: &mut WriteBuffer) {
        buffer.change(Edit::DeleteOutbox(shelf(&self.label)));
        buffer.needs_recount = true;
    }
}

/// Moves a device's messages to a shelf. Half-sent and unproven ones start over, since another
/// identity can neither continue nor prove them.
fn shelve(name: &str, label: &str, buffer: &mut WriteBuffer) -> Result<(), StoreError> {
    let front = buffer.read_with_retries(|store| store.front(name))?;
    if let Some(half_sent) =
        front.filter(|front| front.progress.is_some() || buffer.holds_progress(front.id))
    {
        buffer.change(Edit::Progress(half_sent.id, None));
    }
    buffer.change(Edit::RequeueUnproven(name.to_owned()));
    buffer.change(Edit::MoveOutbox { from: name.to_owned(), to: shelf(label) });
    Ok(())
}

/// Shelves the messages of identities that are gone. Returns the shelves that were in use already.
pub(super) fn put_away(
    old: &Roster,
    new: &Roster,
    buffer: &mut WriteBuffer,
) -> Result<BTreeSet<String>, StoreError> {
    let backlogs =
        [buffer.read_with_retries(Store::backlogs)?, buffer.read_with_retries(Store::unproven)?];
    let (occupied, mut names): (BTreeSet<String>, BTreeSet<String>) = (backlogs.into_iter())
        .flatten()
        .map(|backlog| backlog.device)
        .partition(|name| name.starts_with(SHELF));
    // While the disk is full, a device's messages may all be in memory.
    let senders =
        old.members().filter(|(_, entry)| entry.is_configured && entry.identity.is_some());
    names.extend(senders.map(|(name, _)| name.to_owned()));
    let configured = new.names_by_identity();
    for name in names {
        // Format 1 has no roster. An identity that it never stored a session for made nothing.
        let owner = match (old.identity_of(&name), new.identity_of(&name)) {
            (None, Some(identity)) => {
                buffer.text(&format!("lorawan/{identity}"))?.and(Some(identity))
            }
            (listed, _) => listed,
        };
        if owner.is_none_or(|owner| !configured.contains_key(owner)) {
            shelve(&name, owner.unwrap_or(&name), buffer)?;
        }
    }
    Ok(occupied)
}

/// Hands each identity that is back what its shelf holds, on the disk or in memory.
pub(super) fn bring_back(new: &Roster, occupied: &BTreeSet<String>, buffer: &mut WriteBuffer) {
    for (identity, name) in new.names_by_identity() {
        let from = shelf(identity);
        if occupied.contains(&from) || buffer.failure().is_some() {
            buffer.change(Edit::MoveOutbox { from, to: name.to_owned() });
        }
    }
}
