//! Messages wait on a shelf while the identity that they were made for is not configured.

use meterhop_health::{Trouble, codes, counted};
use meterhop_store::{Backlog, Edit, StoreError};

use crate::write_buffer::WriteBuffer;

/// A shelf is a name in the store that no device can have, because it begins with a space. It holds
/// the messages of an identity that is not configured.
pub(super) const SHELF: char = ' ';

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
pub(super) fn shelve(name: &str, label: &str, buffer: &mut WriteBuffer) -> Result<(), StoreError> {
    let front = buffer.read_with_retries(|store| store.front(name))?;
    if let Some(half_sent) = front.filter(|front| front.progress.is_some()) {
        buffer.change(Edit::Progress(half_sent.id, None));
    }
    buffer.change(Edit::RequeueUnproven(name.to_owned()));
    buffer.change(Edit::MoveOutbox { from: name.to_owned(), to: shelf(label) });
    Ok(())
}
