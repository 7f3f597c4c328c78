//! The link layer of a wireless M-Bus telegram, field by field.

use meterhop_reader::{Section, Walk};
use meterhop_wmbus::Telegram;

use crate::commands::read::content;

/// Its offsets count from the L field, and leave out any link CRCs.
pub(super) fn section(telegram: &Telegram) -> Section {
    let address = telegram.address();
    let mut walk = Walk::new(telegram.bytes(), 0);
    walk.field(1, "L", format!("{} bytes follow", telegram.bytes().len() - 1));
    walk.field(1, "C", "");
    walk.field(2, "manufacturer", address.manufacturer());
    walk.field(4, "identification number", address.id());
    walk.field(1, "version", address.version().to_string());
    walk.field(1, "device type", address.medium().unwrap_or_default());
    walk.field(1, "CI", "");
    walk.field(walk.rest().len(), "payload", content(telegram));
    Section { title: Some("wireless M-Bus"), fields: walk.into_fields(), ..Section::default() }
}
