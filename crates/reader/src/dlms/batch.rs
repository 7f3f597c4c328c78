//! Some meters save up their notifications, and send several in one message.

use super::cipher;
use super::hdlc::LLC;
use super::notification::DataNotification;
use crate::family::Decoded;

/// The length of the notification, plain or ciphered, that `bytes` starts with.
fn length_of_first(bytes: &[u8]) -> Option<usize> {
    if bytes.first() != Some(&cipher::GENERAL_GLO_CIPHERING) {
        return DataNotification::parse(bytes).ok().map(|notification| notification.length);
    }
    cipher::announced_length(bytes)
}

/// Splits a batch into its notifications, each of which may have an LLC header of its own. `None`
/// unless the last one ends exactly at the end: HDLC segments have no numbers, so nothing else
/// shows that one was lost.
pub(super) fn split(mut apdu: &[u8]) -> Option<Vec<&[u8]>> {
    let mut all = Vec::new();
    loop {
        all.push(apdu.split_off(..length_of_first(apdu)?)?);
        if apdu.is_empty() {
            return Some(all);
        }
        apdu = apdu.strip_prefix(&LLC).unwrap_or(apdu);
    }
}

/// Removes each readout from `start` on that a later one of the same list replaces.
pub(super) fn keep_newest(found: &mut Vec<Decoded>, start: usize) {
    let is_same_list = |one: &Decoded, other: &Decoded| match (one, other) {
        (Decoded::Readout(one), Decoded::Readout(other)) => {
            one.records.iter().map(|r| r.obis).eq(other.records.iter().map(|r| r.obis))
        }
        _ => false,
    };
    for at in (start..found.len()).rev() {
        if found[at + 1..].iter().any(|later| is_same_list(&found[at], later)) {
            found.remove(at);
        }
    }
}
