//! Where the messages and readings of a replaced store go in the restored one, whose names may
//! stand for other devices.

use std::collections::BTreeMap;

use meterhop_store::Filing;

use super::records::DeviceRecords;
use crate::identity::{ROSTER_KEY, Roster, label_of_shelf, shelf};
use crate::write_buffer::{LOSSES_KEY, to_json};

pub(super) struct ByIdentity<'a> {
    saved: &'a DeviceRecords,
    used: &'a DeviceRecords,
    /// The histories that get another name.
    renames: BTreeMap<&'a str, String>,
    /// The backup's devices, and those that only the replaced store has.
    roster: Roster,
    /// For the backup and the replaced store.
    is_without_identities: [bool; 2],
}

impl<'a> ByIdentity<'a> {
    pub(super) fn new(saved: &'a DeviceRecords, used: &'a DeviceRecords) -> ByIdentity<'a> {
        let members = used.roster.members_by_precedence();
        let mut roster = saved.roster.clone();
        let mut renames = BTreeMap::new();
        let aside = |name: &str, roster: &Roster| {
            let is_free = |aside: &String| {
                [roster, &used.roster].iter().all(|each| !each.0.contains_key(aside))
            };
            used.roster.asides(name).find(is_free).unwrap_or_default()
        };
        for ((name, entry), found) in members.iter().zip(saved.roster.recognise(&members)) {
            let filed_as = match found {
                Some(saved_name) => saved_name.to_owned(),
                None if saved.roster.0.contains_key(*name) => aside(name, &roster),
                None => name.to_string(),
            };
            // An entry would claim the messages of a format 1 backup for its identity.
            if found.is_none() && !saved.roster.0.is_empty() {
                roster.0.insert(filed_as.clone(), (*entry).clone());
            }
            // The next start moves all under the backup's name to the new one. What the replaced
            // store has under that name without listing it is another device's.
            if let Some(old) = found.filter(|old| !used.roster.0.contains_key(*old)) {
                renames.insert(old, aside(old, &roster));
            }
            renames.insert(*name, filed_as);
        }
        let is_without_identities =
            [saved, used].map(|each| each.roster.names_by_identity().is_empty());
        ByIdentity { saved, used, renames, roster, is_without_identities }
    }
}

impl Filing for ByIdentity<'_> {
    /// Messages go to a shelf. The next start hands them to their identity, or reports them as
    /// orphans.
    fn of_messages(&self, device: &str) -> String {
        let saved = self.saved;
        let used = self.used;
        // Format 1 has no roster. Between two such stores a name is all that there is to go by.
        let is_alike = || {
            self.is_without_identities == [true; 2]
                && used.counters.keys().all(|identity| saved.counters.contains_key(identity))
        };
        let only = used.counters.keys().next().filter(|_| used.counters.len() == 1);
        let only = only.filter(|_| self.is_without_identities[1]).map(String::as_str);
        match used.roster.identity_of(device).or(only) {
            _ if label_of_shelf(device).is_some() => device.to_owned(),
            Some(identity) => shelf(identity),
            None if is_alike() => device.to_owned(),
            None => shelf(device),
        }
    }

    fn of_readings(&self, device: &str) -> String {
        self.renames.get(device).map_or(device, String::as_str).to_owned()
    }

    fn state(&self) -> BTreeMap<String, String> {
        // A restore makes up for damage to the store, but not for what a device has lost.
        let mut losses = self.saved.losses.clone();
        losses.inherit(self.used.losses.clone(), |device| self.of_readings(device));
        // An output that came after the backup still has to clear what it left on its server.
        let mut state = self.used.output_states.clone();
        state.retain(|key, _| !self.saved.output_states.contains_key(key));
        state.insert(LOSSES_KEY.to_owned(), to_json(&losses));
        if self.roster != self.saved.roster {
            state.insert(ROSTER_KEY.to_owned(), to_json(&self.roster));
        }
        state
    }
}
