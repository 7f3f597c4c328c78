//! Puts a backup back so that no counter repeats.
//!
//! The old card went on sending after the backup, and nobody knows how much. So each counter
//! jumps beyond what it can have used. An OTAA device then joins anew, as its session is older
//! than its DevNonce.

mod filing;
mod records;

use std::path::{Path, PathBuf};
use std::time::Duration;

use meterhop_lorawan::Counters;
use meterhop_store::{Backup, StoreError};

use crate::identity::label_of_shelf;
use crate::write_buffer::to_json;
use crate::{Config, DeviceConfig};
use filing::ByIdentity;
use records::{ABP, DeviceRecords};

const DAY_SECONDS: u64 = 86_400;
const DEV_NONCES: u64 = 1 << 16;
/// The pace of a device that is refused for good.
const MOST_JOINS_A_DAY: u64 = 96;
/// For the quicker tries after each start.
const SPARE_JOINS: u64 = 256;

/// A server sees 16 bits of a frame counter, so it follows a jump only to 65,535 beyond the last
/// frame that it heard. That may be the last before the backup.
const LONGEST_SAFE_JUMP: u64 = 65_000;
const SHORTEST_JUMP: u64 = 49_152;
/// Faster than a quarter-hourly device counts, so that a later restore passes an earlier one.
const JUMP_GROWTH_A_DAY: u64 = 128;
const SPARE_FRAMES: u64 = 16_384;

/// What [`restore`] did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Restored {
    /// Where the database that was in the folder has gone.
    pub replaced: Option<PathBuf>,
    /// The LoRaWAN devices of the backup.
    pub devices: Vec<Resumed>,
    /// What waited in the replaced database, and still does.
    #[doc(hidden)]
    pub kept_messages: Vec<KeptMessages>,
    /// How many of its readings were added to the backup's.
    #[doc(hidden)]
    pub kept_readings: u64,
    /// What was damaged, and what that has cost, each as a clause.
    #[doc(hidden)]
    pub flaws: Vec<String>,
}

/// The messages of one device.
#[doc(hidden)]
#[derive(Debug)]
#[non_exhaustive]
pub struct KeptMessages {
    /// Its name, or for orphans their identity.
    pub label: String,
    /// The identity that goes with the name, where that is known.
    pub identity: Option<String>,
    /// At least 1.
    pub count: u64,
}

/// Where a device goes on counting.
#[derive(Debug)]
#[non_exhaustive]
pub struct Resumed {
    /// Its name at the time of the backup.
    pub name: String,
    /// Whether it keeps its session, and does not join.
    pub is_abp: bool,
    /// Its next frame counter with ABP, else its next DevNonce.
    pub next: u32,
}

/// Skips at most half of the remaining DevNonces. A repeated one is only refused, but with none
/// left the device can never join.
fn next_dev_nonce(saved: u32, age: Duration) -> u64 {
    let bound = SPARE_JOINS + MOST_JOINS_A_DAY * age.as_secs().div_ceil(DAY_SECONDS);
    u64::from(saved) + bound.min(DEV_NONCES.saturating_sub(saved.into()) / 2).max(1)
}

/// How far FCntUp jumps. For a busy device that may be further than the server can follow, which is
/// better than repeating a counter.
fn uplink_jump(age: Duration, readings_a_day: u64) -> u64 {
    let over_the_age = |pace: u64| pace.saturating_mul(age.as_secs()) / DAY_SECONDS;
    let usual = (SHORTEST_JUMP + over_the_age(JUMP_GROWTH_A_DAY)).min(LONGEST_SAFE_JUMP);
    usual.max(SPARE_FRAMES + over_the_age(readings_a_day) * 5 / 4)
}

/// Whether a configuration has one of the backup's LoRaWAN devices, or neither has any.
pub fn is_backup_of(backup: &Backup, config: &Config) -> bool {
    let saved =
        DeviceRecords::new(&[backup.guarded()], &backup.state().unwrap_or_default()).counters;
    let mut identities = config.devices.iter().filter_map(DeviceConfig::identity).peekable();
    match identities.peek() {
        Some(_) => identities.any(|identity| saved.contains_key(&identity)),
        None => saved.is_empty(),
    }
}

/// The names for which [`restore`] asks what the server last heard.
pub fn abp_devices(backup: &Backup) -> Result<Vec<String>, StoreError> {
    let saved = DeviceRecords::of(backup)?;
    let abp = saved.devices().into_iter().filter(|(identity, _)| identity.starts_with(ABP));
    Ok(abp.map(|(_, name)| name.to_owned()).collect())
}

/// Makes a backup that is `age` old the store in `directory`, where no daemon may be running.
/// The messages and readings that are there already stay, each with its own identity.
///
/// `last_heard` gives the last frame counter that the server shows for an ABP device of this name,
/// if the user has looked. It takes the place of the estimate.
pub fn restore(
    backup: &Backup,
    directory: &Path,
    age: Duration,
    last_heard: impl Fn(&str) -> Option<u32>,
) -> Result<Restored, StoreError> {
    let of_backup = DeviceRecords::of(backup)?;
    let mut jumps = Vec::new();
    for (identity, name) in of_backup.devices() {
        let saved = of_backup.counters[identity];
        let is_abp = identity.starts_with(ABP);
        let heard = last_heard(name).filter(|_| is_abp);
        let next = match heard {
            Some(heard) => u64::from(heard.max(saved.uplink)) + SPARE_FRAMES,
            None if is_abp => {
                let pace = |days: u64| -> Result<u64, StoreError> {
                    Ok(backup.recent_readings(name, (days * DAY_SECONDS * 1000) as i64)? / days)
                };
                u64::from(saved.uplink) + uplink_jump(age, pace(1)?.max(pace(7)?))
            }
            None => next_dev_nonce(saved.dev_nonce, age),
        };
        let device =
            Resumed { name: name.to_owned(), is_abp, next: next.try_into().unwrap_or(u32::MAX) };
        jumps.push(CounterJump {
            identity: identity.to_owned(),
            device,
            is_exact: heard.is_some(),
        });
    }
    let restoration = backup.begin_restore(directory)?;
    let used = DeviceRecords::new(&restoration.guarded_copies(), &restoration.state()?);
    let mut guarded = restoration.guarded();
    for (key, value) in backup.guarded() {
        // If the folder has a downlink counter, it is newer than the backup's.
        if !(key.starts_with("downlink/") && guarded.contains_key(key)) {
            guarded.insert(key.clone(), value.clone());
        }
    }
    let mut counters = used.counters.clone();
    for jump in &mut jumps {
        jump.advance(counters.entry(jump.identity.clone()).or_default());
    }
    guarded.extend(counters.into_iter().map(|(identity, each)| (identity, to_json(&each))));
    let flaws = restoration.flaws();
    let (replaced, carried) = restoration.merge(&guarded, &ByIdentity::new(&of_backup, &used))?;
    let kept = |(name, count): (String, u64)| {
        let label = label_of_shelf(&name).unwrap_or(&name).to_owned();
        let identity = used.roster.identity_of(&name).map(str::to_owned);
        KeptMessages { label, identity, count }
    };
    Ok(Restored {
        replaced,
        devices: jumps.into_iter().map(|jump| jump.device).collect(),
        kept_messages: carried.messages.into_iter().map(kept).collect(),
        kept_readings: carried.readings,
        flaws,
    })
}

struct CounterJump {
    identity: String,
    device: Resumed,
    /// The user gave the last FCnt that the server heard. The result may then be lower than that of
    /// an earlier restore which jumped too far.
    is_exact: bool,
}

impl CounterJump {
    /// The folder's own counters may have come further than the estimate.
    fn advance(&mut self, present: &mut Counters) {
        let counter = if self.device.is_abp { &mut present.uplink } else { &mut present.dev_nonce };
        if !self.is_exact {
            self.device.next = self.device.next.max(*counter);
        }
        *counter = self.device.next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn days(count: u64) -> Duration {
        Duration::from_secs(count * DAY_SECONDS)
    }

    #[test]
    fn a_quarter_hourly_device_lands_within_reach_whenever_in_a_year_its_card_died() {
        for age in 0..=365 {
            let jump = uplink_jump(days(age), 96);
            assert!(jump > 150 * age && jump < 65_536 - 32, "{age}");
        }
    }

    #[test]
    fn a_busy_device_jumps_beyond_its_own_pace() {
        assert!((1440 * 90..1440 * 90 + 65_000).contains(&uplink_jump(days(90), 1440)));
    }

    #[test]
    fn the_nonce_outruns_months_of_refused_joins_and_leaves_some_over() {
        assert_eq!(next_dev_nonce(7, days(180)), 7 + 256 + 96 * 180);
        assert_eq!(next_dev_nonce(65_000, days(3000)), 65_268);
    }
}
