//! The devices that a store knows, and which device of a file each of them is.

use std::collections::{BTreeMap, BTreeSet};

use meterhop_config::Section;
use meterhop_obis::Decimal;
use serde::{Deserialize, Serialize};

pub(crate) const ROSTER_KEY: &str = "roster";
/// Format 2's roster: names, each with its LoRaWAN identity.
pub(crate) const BINDINGS_KEY: &str = "bindings";

/// What a device is known by, and what must outlast its section in the file.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RosterEntry {
    pub(crate) identity: Option<String>,
    /// Whether its owner wrote the name. A default name shifts when an earlier device is removed.
    is_named: bool,
    /// As written, so that it does not depend on the folder that a command runs in.
    source: Option<String>,
    /// `None` where format 2 did not record it.
    factor: Option<String>,
    /// Whether the file had it when it was last applied.
    pub(crate) is_configured: bool,
}

impl RosterEntry {
    /// For a `[[device]]`, without its LoRaWAN identity.
    pub fn of_section(section: &Section<'_>, factor: Option<Decimal>) -> RosterEntry {
        RosterEntry {
            identity: None,
            is_named: section.has("name"),
            // Whoever opens the source reports a mistake in it.
            source: section.text("source").ok().flatten(),
            factor: Some(factor.unwrap_or(ONE).to_string()),
            is_configured: true,
        }
    }

    /// The transformer factor, unless it is 1.
    pub fn factor(&self) -> Option<Decimal> {
        Decimal::parse(self.factor.as_deref()?).filter(|factor| *factor != ONE)
    }
}

const ONE: Decimal = Decimal::new(1, 0);

/// A device's name and entry.
pub(crate) type Member<'a> = (&'a str, &'a RosterEntry);

/// What makes a stored device and a configured one the same.
#[derive(Clone, Copy)]
enum Likeness {
    Identity,
    WrittenName,
    NameAndSource,
    Source,
    /// A head has got another port, or its port another name.
    DefaultName,
}

impl Likeness {
    const STRONGEST_FIRST: [Likeness; 5] = [
        Likeness::Identity,
        Likeness::WrittenName,
        Likeness::NameAndSource,
        Likeness::Source,
        Likeness::DefaultName,
    ];

    /// What the two must have in common.
    fn mark<'a>(self, (name, entry): Member<'a>) -> Option<(&'a str, Option<&'a str>)> {
        match self {
            Likeness::Identity => Some((entry.identity.as_deref()?, None)),
            Likeness::WrittenName => entry.is_named.then_some((name, None)),
            Likeness::NameAndSource => Some((name, entry.source.as_deref())),
            Likeness::Source => Some((entry.source.as_deref()?, None)),
            Likeness::DefaultName => Some((name, None)),
        }
    }

    fn allows(self, stored: &RosterEntry, new: &RosterEntry) -> bool {
        match self {
            // The port of a named device that was removed earlier may well serve another place.
            Likeness::Source => stored.is_configured || !stored.is_named,
            // So little must not put a history under another factor.
            Likeness::DefaultName => {
                stored.is_configured && (stored.factor.is_none() || stored.factor == new.factor)
            }
            Likeness::Identity | Likeness::WrittenName | Likeness::NameAndSource => true,
        }
    }
}

/// Each device by the name under which the store files its data. A removed one stays.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster(pub(crate) BTreeMap<String, RosterEntry>);

impl Roster {
    /// From a store's values by key. What is unreadable counts as empty.
    pub fn from_state<E>(state: impl Fn(&str) -> Result<Option<String>, E>) -> Result<Roster, E> {
        Ok(match (state(ROSTER_KEY)?, state(BINDINGS_KEY)?) {
            (Some(roster), _) => serde_json::from_str(&roster).unwrap_or_default(),
            (None, Some(text)) => {
                Roster::from_bindings(serde_json::from_str(&text).unwrap_or_default())
            }
            (None, None) => Roster::default(),
        })
    }

    pub(crate) fn from_bindings(bindings: BTreeMap<String, String>) -> Roster {
        let entry = |identity| RosterEntry {
            identity: Some(identity),
            is_named: true,
            source: None,
            factor: None,
            is_configured: true,
        };
        Roster(bindings.into_iter().map(|(name, identity)| (name, entry(identity))).collect())
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = Member<'_>> {
        self.0.iter().map(|(name, entry)| (name.as_str(), entry))
    }

    /// Of two that fit alike, a configured one goes before a removed one.
    pub(crate) fn members_by_precedence(&self) -> Vec<Member<'_>> {
        let mut members: Vec<Member<'_>> = self.members().collect();
        members.sort_by_key(|(_, entry)| !entry.is_configured);
        members
    }

    pub(crate) fn identity_of(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.identity.as_deref()
    }

    /// Identities, with the name that each has.
    pub(crate) fn names_by_identity(&self) -> BTreeMap<&str, &str> {
        let names = self.0.iter().rev();
        names.filter_map(|(name, entry)| Some((entry.identity.as_deref()?, &**name))).collect()
    }

    /// The stored name of each of `devices`, or `None` for a new one.
    pub(crate) fn recognise(&self, devices: &[Member<'_>]) -> Vec<Option<&str>> {
        let mut found = vec![None; devices.len()];
        let mut taken = BTreeSet::new();
        let members = self.members_by_precedence();
        for likeness in Likeness::STRONGEST_FIRST {
            let mut by_mark = BTreeMap::<_, Vec<Member<'_>>>::new();
            for member in members.iter().filter(|(name, _)| !taken.contains(name)) {
                if let Some(mark) = likeness.mark(*member) {
                    by_mark.entry(mark).or_default().push(*member);
                }
            }
            for (device, found) in devices.iter().zip(&mut found).filter(|each| each.1.is_none()) {
                let alike = likeness.mark(*device).and_then(|mark| by_mark.get(&mark));
                let is_free = |(name, stored): &&Member<'_>| {
                    !taken.contains(name) && likeness.allows(stored, device.1)
                };
                *found = alike.into_iter().flatten().find(is_free).map(|(name, _)| *name);
                taken.extend(*found);
            }
        }
        found
    }

    /// The transformer factor for each stored name, `None` being 1: that of its device among
    /// `devices`, or else the last that it had.
    pub fn factors(&self, devices: &[(&str, &RosterEntry)]) -> BTreeMap<String, Option<Decimal>> {
        let recorded = self.members().filter(|(_, entry)| entry.factor.is_some());
        let configured =
            devices.iter().zip(self.recognise(devices)).filter_map(|(device, found)| {
                // Format 2 has no entry for a local device.
                let unlisted = Some(device.0).filter(|name| !self.0.contains_key(*name));
                Some((found.or(unlisted)?, device.1))
            });
        let all = recorded.chain(configured);
        all.map(|(name, entry)| (name.to_owned(), entry.factor())).collect()
    }

    /// Whether any device has had a factor other than 1.
    pub fn has_factors(&self) -> bool {
        self.0.values().any(|entry| entry.factor().is_some())
    }

    /// Whether a new one among `devices` has the name of a stored one.
    pub fn is_displaced_by(&self, devices: &[(&str, &RosterEntry)]) -> bool {
        let mut all = devices.iter().zip(self.recognise(devices));
        all.any(|((name, _), found)| found.is_none() && self.0.contains_key(*name))
    }

    /// Names for the data of `name`, when another device has taken that. The first free one serves.
    pub(crate) fn asides(&self, name: &str) -> impl Iterator<Item = String> + use<> {
        let (name, label) =
            (name.to_owned(), self.identity_of(name).unwrap_or("earlier").to_owned());
        (1u32..).map(move |count| match count {
            1 => format!("{name} ({label})"),
            _ => format!("{name} ({label} {count})"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From words like `house:A:40:otaa-1`. A name that begins with `meter` is a default one.
    fn roster(devices: &str) -> Roster {
        let device = |text: &str| {
            let parts: Vec<&str> = text.split(':').collect();
            let entry = RosterEntry {
                identity: parts.get(3).map(|identity| identity.to_string()),
                is_named: !parts[0].starts_with("meter"),
                source: Some(parts[1].to_owned()),
                factor: Some(parts.get(2).unwrap_or(&"1").to_string()),
                is_configured: !parts[0].ends_with('†'),
            };
            (parts[0].trim_end_matches('†').to_owned(), entry)
        };
        Roster(devices.split(' ').map(device).collect())
    }

    #[test]
    fn a_device_follows_its_identity_else_a_written_name_else_its_source() {
        for (stored, file, expected) in [
            ("a:A:1:x b:B:1:y", "a:A:1:y b:B:1:x", "b a"),
            ("a:A b:B", "a:B b:A", "a b"),
            ("a:A:40", "b:A:40", "a"),
            ("a:A:1:x", "a:B:1:y", "a"),
            ("meter:A:40 meter2:B", "meter:B", "meter2"),
            ("meter:A meter2:B", "meter:B meter2:A", "meter2 meter"),
            ("meter:A meter2:A", "meter:A meter2:A", "meter meter2"),
            ("meter:A:40", "meter:B:40", "meter"),
            ("meter:A:40", "meter:B", "new"),
            ("meter:A meter2†:B", "meter:A meter2:C", "meter new"),
            ("meter:A meter2†:B", "meter:B", "meter2"),
            ("a†:A", "b:A", "new"),
            ("a†:A", "a:B", "a"),
        ] {
            let (stored, file) = (roster(stored), roster(file));
            let found = stored.recognise(&file.members().collect::<Vec<_>>());
            let found: Vec<&str> = found.into_iter().map(|name| name.unwrap_or("new")).collect();
            assert_eq!(found.join(" "), expected, "{stored:?} and {file:?}");
        }
    }

    #[test]
    fn a_factor_stays_with_its_history_before_the_file_is_applied() {
        let file = roster("meter:B:2");
        let factors = roster("meter:A:40 meter2:B").factors(&file.members().collect::<Vec<_>>());
        let factors: Vec<String> =
            factors.iter().map(|(name, factor)| format!("{name} {}", factor.unwrap())).collect();
        assert_eq!(factors, ["meter 40", "meter2 2"]);
    }
}
