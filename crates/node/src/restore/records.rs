//! What a backup, or the store that it replaces, says of its devices.

use std::collections::BTreeMap;
use std::convert::Infallible;

use meterhop_lorawan::{Counters, State};
use meterhop_store::{Backup, StoreError};
use serde::de::DeserializeOwned;

use crate::identity::Roster;
use crate::write_buffer::{BookedLosses, LOSSES_KEY, OUTPUT_STATE};

pub(super) const ABP: &str = "abp-";
const OTAA: &str = "otaa-";
const SESSION: &str = "lorawan/";

pub(super) type StateValues = BTreeMap<String, String>;

pub(super) struct DeviceRecords {
    /// The highest of all copies, as any of them may be damaged or behind.
    pub(super) counters: BTreeMap<String, Counters>,
    /// Format 1 has none.
    pub(super) roster: Roster,
    pub(super) losses: BookedLosses,
    pub(super) output_states: StateValues,
}

fn parse<T: DeserializeOwned + Default>(text: &str) -> T {
    serde_json::from_str(text).unwrap_or_default()
}

impl DeviceRecords {
    pub(super) fn new(guarded_copies: &[&StateValues], state: &StateValues) -> DeviceRecords {
        let guarded = (guarded_copies.iter().copied().flatten())
            .filter(|(key, _)| key.starts_with(ABP) || key.starts_with(OTAA))
            .map(|(identity, text)| (identity.as_str(), parse(text)));
        let of_sessions = state.iter().filter_map(|(key, text)| {
            Some((key.strip_prefix(SESSION)?, parse::<State>(text).counters()))
        });
        let mut counters = BTreeMap::<String, Counters>::new();
        for (identity, found) in guarded.chain(of_sessions) {
            let known = counters.entry(identity.to_owned()).or_default();
            known.uplink = known.uplink.max(found.uplink);
            known.dev_nonce = known.dev_nonce.max(found.dev_nonce);
        }
        let Ok(roster) = Roster::from_state(|key| Ok::<_, Infallible>(state.get(key).cloned()));
        let losses = state.get(LOSSES_KEY).map(|text| parse(text)).unwrap_or_default();
        let mut output_states = state.clone();
        output_states.retain(|key, _| key.starts_with(OUTPUT_STATE));
        DeviceRecords { counters, roster, losses, output_states }
    }

    pub(super) fn of(backup: &Backup) -> Result<DeviceRecords, StoreError> {
        Ok(DeviceRecords::new(&[backup.guarded()], &backup.state()?))
    }

    /// Each identity with its name. A device that has none any more goes by its identity.
    pub(super) fn devices(&self) -> Vec<(&str, &str)> {
        let names = self.roster.names_by_identity();
        let identities = self.counters.keys().map(String::as_str);
        identities.map(|identity| (identity, *names.get(identity).unwrap_or(&identity))).collect()
    }
}
