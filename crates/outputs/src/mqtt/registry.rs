//! What this daemon has left on the broker.
//!
//! With it, each device keeps the names that it was first given, and the retained messages of a
//! removed device can be cleared. Nothing that it does not list is ever cleared.

use serde::{Deserialize, Serialize};

use super::names::{id, segment};

/// A retained discovery message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct RetainedDiscovery {
    pub(super) topic: String,
    /// The last level of the value's topic.
    pub(super) key: String,
    /// Whether its ids hold a meter's number, and so cannot collide with another daemon's.
    pub(super) names_a_meter: bool,
}

/// A device's entry on the broker.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct RegistryEntry {
    pub(super) name: String,
    /// What its topics begin with.
    pub(super) base: String,
    /// What its ids in Home Assistant begin with.
    pub(super) node: String,
    /// The meter whose sensors have the plain ids.
    pub(super) first_meter: Option<String>,
    /// The meter that the sensors are for, if it is a later one.
    pub(super) later_meter: Option<String>,
    pub(super) announced: Vec<RetainedDiscovery>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct DiscoveryRegistry {
    /// Tells this installation from others on the broker.
    pub(super) instance: String,
    /// When this installation began. Of two that want one name, the older keeps it.
    pub(super) since_ms: u64,
    prefix: String,
    /// Whether an older daemon uses `PREFIX/status`, so that ours has the instance as a suffix.
    pub(super) has_own_status: bool,
    #[serde(rename = "places")]
    pub(super) entries: Vec<RegistryEntry>,
    /// The entries of devices that are gone, until the broker has cleared their retained messages.
    #[serde(rename = "ghosts")]
    pub(super) removed: Vec<RegistryEntry>,
}

/// Six hex digits.
pub(super) fn random_id(random: &mut fastrand::Rng) -> String {
    format!("{:06x}", random.u32(..1 << 24))
}

impl DiscoveryRegistry {
    /// The registry of a new installation.
    pub(super) fn new(prefix: &str, instance: String, unix_ms: i64) -> DiscoveryRegistry {
        DiscoveryRegistry {
            instance,
            since_ms: unix_ms.max(0).cast_unsigned(),
            prefix: prefix.to_owned(),
            has_own_status: false,
            entries: Vec::new(),
            removed: Vec::new(),
        }
    }

    /// If the prefix has changed since it was saved, all its devices count as removed.
    pub(super) fn load(state: &str, prefix: &str) -> serde_json::Result<DiscoveryRegistry> {
        let mut registry: DiscoveryRegistry = serde_json::from_str(state)?;
        if registry.prefix != prefix {
            registry.prefix = prefix.to_owned();
            registry.has_own_status = false;
            registry.removed.append(&mut registry.entries);
        }
        Ok(registry)
    }

    pub(super) fn to_state(&self) -> String {
        // Text, numbers and lists always serialise.
        serde_json::to_string(self).unwrap_or_default()
    }

    /// The topic of something that concerns the whole daemon.
    pub(super) fn topic(&self, leaf: &str) -> String {
        match self.has_own_status {
            true => format!("{}/{leaf}_{}", self.prefix, self.instance),
            false => format!("{}/{leaf}", self.prefix),
        }
    }

    /// Adds an entry for each new name, and moves the entries of all other names to `removed`.
    pub(super) fn keep_only(&mut self, names: &[&str]) {
        let gone = self.entries.extract_if(.., |entry| !names.contains(&entry.name.as_str()));
        self.removed.extend(gone);
        let mut new: Vec<&str> = names.to_vec();
        new.retain(|name| self.entries.iter().all(|entry| entry.name != *name));
        // Names that are valid ids go first, so that `a_b` gets the id `a_b`, and `a.b` a numbered
        // one.
        new.sort_by_key(|name| id(name) != *name);
        for name in new {
            self.add(name, name);
        }
    }

    /// Leaves an entry's names to another daemon, and gives its device new ones.
    pub(super) fn move_away(&mut self, index: usize) {
        let old = self.entries.remove(index);
        self.add(&old.name, &format!("{}_{}", old.name, self.instance));
        self.removed.push(old);
    }

    fn add(&mut self, name: &str, spelled: &str) {
        let numbered = |plain: String, is_taken: &dyn Fn(&RegistryEntry, &str) -> bool| {
            let choices = (2..).map(|number| format!("{plain}_{number}"));
            let is_free = |choice: &String| !self.entries.iter().any(|p| is_taken(p, choice));
            std::iter::once(plain.clone()).chain(choices).find(is_free).unwrap_or_default()
        };
        let base = numbered(format!("{}/{}", self.prefix, segment(spelled)), &|p, t| p.base == t);
        let node = numbered(format!("{}_{}", id(&self.prefix), id(spelled)), &|p, t| p.node == t);
        self.entries.push(RegistryEntry {
            name: name.to_owned(),
            base,
            node,
            first_meter: None,
            later_meter: None,
            announced: Vec::new(),
        });
    }
}
