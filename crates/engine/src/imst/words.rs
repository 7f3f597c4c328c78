//! Remote-access requests from words, such as `add calendar single-read every=1h`.

use meterhop_config::choose;
use meterhop_protocol::imst::{Item, Request, Resource, Service, port};

use super::Imst;
use super::config::{parse_unix, read_calendar_item};
use crate::words::read_words;
use crate::{Downlink, Wire};

/// What fits a downlink at every data rate, beside 15 bytes of MAC commands.
const SURE_ROOM: usize = 36;

/// `current` is the running device, whose options a partial Set leaves as they are.
pub(super) fn parse<D: Imst>(
    words: &[&str],
    unix: i64,
    current: Option<&D>,
) -> Result<Request, String> {
    let resources = Resource::of(D::DEVICE);
    let [verb, noun, rest @ ..] = words else {
        let nouns = resources.map(|(name, _)| name).join(", ");
        return Err(format!("a request is get, count, set, add or delete, then one of {nouns}"));
    };
    let verbs = [
        ("get", (Service::Get, Some(Service::GetItem))),
        ("count", (Service::Count, None)),
        ("set", (Service::Set, Some(Service::SetItem))),
        ("add", (Service::AddItem, None)),
        ("delete", (Service::Delete, Some(Service::DeleteItem))),
    ];
    let (whole, indexed) = choose(verb, &verbs)?;
    let noun = match noun.to_lowercase().as_str() {
        "filters" => "filter",
        "event" | "events" => "calendar",
        "datetime" => "time",
        _ => noun,
    };
    let resource = choose(noun, &resources)?;
    let is_list =
        matches!(resource, Resource::Calendar | Resource::ObisFilters | Resource::DeviceFilters);
    let index = rest
        .first()
        .filter(|word| is_list && word.len() <= 3)
        .and_then(|word| word.parse::<u8>().ok());
    let (service, index, rest) = match indexed.zip(index) {
        Some((service, index)) => (service, index, &rest[1..]),
        None => (whole, 0, rest),
    };
    let takes_data = matches!(service, Service::Set | Service::SetItem | Service::AddItem);
    let data = match (takes_data, rest) {
        (false, []) => Vec::new(),
        (false, [extra, ..]) => {
            return Err(format!("{extra:?} is too much; only an index from 0 to 255 may follow"));
        }
        (true, []) => {
            return Err(format!("say what to {verb}; `meterhop encode --help` has examples"));
        }
        (true, _) if service != Service::Set && rest.contains(&"and") => {
            return Err("give one item at a time".to_owned());
        }
        (true, _) => {
            let items =
                rest.split(|word| *word == "and").map(|words| item(resource, words, unix, current));
            items.collect::<Result<Vec<Vec<u8>>, String>>()?.concat()
        }
    };
    Ok(Request { service, resource: resource as u8, index, data })
}

fn item<D: Imst>(
    resource: Resource,
    words: &[&str],
    unix: i64,
    current: Option<&D>,
) -> Result<Vec<u8>, String> {
    match resource {
        Resource::DateTime => {
            let time = if words == ["now"] { unix as u32 } else { parse_unix(&words.join(" "))? };
            Ok(time.to_le_bytes().to_vec())
        }
        Resource::Calendar => {
            Ok(read_words(words, Some("event"), |section| read_calendar_item(D::DEVICE, section))?
                .encode(D::DEVICE))
        }
        Resource::Status => Err("the status can only be read: get status".to_owned()),
        _ => D::data_from_words(resource, words, current),
    }
}

pub(crate) fn encode<D: Imst>(words: &[&str], unix: i64) -> Result<Vec<Downlink>, String> {
    if let Some(verb @ &("fire" | "clear" | "reset")) = words.first() {
        return Err(format!(
            "the device has no downlink for {verb:?}; `meterhop ctl` does it locally"
        ));
    }
    let bytes = parse::<D>(words, unix, None)?.encode();
    let pieces =
        Wire::Segmented { port: port::REMOTE_ACCESS, bytes, may_be_plain: true }.pieces(SURE_ROOM);
    Ok(pieces
        .into_iter()
        .map(|piece| Downlink { port: piece.port, payload: piece.payload })
        .collect())
}
