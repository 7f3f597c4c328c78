//! Listing the wM-Bus meters that a receiver hears.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use meterhop_bench::{Observation, Provenance};
use meterhop_outputs::table;
use meterhop_wmbus::{Address, Event, LinkMode, Model, Receiver, Telegram};
use serde_json::json;

use super::flags::MeterFlags;
use super::recorder::Recorder;
use super::watched::{Watch, Watched};

const MOST_METERS: usize = 10_000;
const COLUMNS: [&str; 8] =
    ["ID", "MANUFACTURER", "VERSION", "TYPE", "MEDIUM", "RSSI", "TELEGRAMS", "CONTENT"];

pub fn content(telegram: &Telegram) -> &'static str {
    match telegram.is_encrypted() {
        Some(true) => "encrypted, no key (relayed as it is)",
        Some(false) => "not encrypted",
        None => "the maker's own format",
    }
}

fn row((count, telegram): &(u64, Telegram)) -> [String; 8] {
    let address = telegram.address();
    let rssi = telegram.rssi.map_or_else(|| "-".to_owned(), |dbm| format!("{dbm} dBm"));
    let version = format!("0x{:02x}", address.version());
    let kind = format!("0x{:02x}", address.device_type());
    [
        address.id(),
        address.manufacturer(),
        version,
        kind,
        address.medium().unwrap_or("-").to_owned(),
        rssi,
        count.to_string(),
        content(telegram).to_owned(),
    ]
}

fn json(telegram: &Telegram) -> serde_json::Value {
    let address = telegram.address();
    json!({
        "protocol": "wmbus", "id": address.id(), "manufacturer": address.manufacturer(), "version": address.version(),
        "device_type": address.device_type(), "rssi": telegram.rssi, "encrypted": telegram.is_encrypted(), "telegram": hex::encode(telegram.bytes()),
    })
}

/// What is known of a telegram's arrival.
pub struct Arrival {
    is_live: bool,
    time: Option<String>,
}

/// Gives each telegram to `take`, until `count` have come.
pub async fn listen(
    flags: &MeterFlags,
    (model, mode): (Model, Option<LinkMode>),
    count: Option<u64>,
    recorder: Recorder,
    take: &mut dyn FnMut(Telegram, Arrival) -> Result<()>,
) -> Result<()> {
    let mode = mode.or((model != Model::RtlWmbus).then_some(LinkMode::CT));
    let watched = Watched::new(flags.source.clone(), Receiver::new(model, mode), recorder);
    let mut watched = watched.stopping_after(flags.seconds)?;
    let mut heard = 0;
    let mut dropped: u64 = 0;
    while count.is_none_or(|count| count == 0 || heard < count) {
        match watched.next().await? {
            Watch::Ended | Watch::Stopped => break,
            Watch::Trouble(error) => remark!("{error}"),
            Watch::Observed(Observation::Began(Provenance::Live)) => {
                remark!("Listening; Ctrl-C ends it. Some meters send only every few minutes.");
            }
            Watch::Observed(Observation::Event(at, event)) => match event {
                Event::Warning(warning) => remark!("Note: {warning}."),
                Event::Dropped => dropped += 1,
                Event::Telegram(telegram) => {
                    heard += 1;
                    take(
                        telegram,
                        Arrival { is_live: watched.is_live(), time: watched.time_of(at) },
                    )?;
                }
            },
            Watch::Observed(_) | Watch::Second => {}
        }
    }
    let advice = match (watched.is_live(), dropped) {
        (false, 0) => {
            "check --receiver and --mode; rtl-wmbus reads the logs of rtl_wmbus and of wmbusmeters"
        }
        (false, _) => "those that it holds are damaged or cut off",
        _ => "check --receiver and --mode, or listen for longer",
    };
    let bytes = watched.connection.received();
    ensure!(heard > 0, "no telegram in {bytes} bytes from {}; {advice}", flags.source);
    if dropped > 0 {
        remark!("{dropped} damaged frames were dropped.");
    }
    Ok(())
}

pub(super) async fn run(
    flags: &MeterFlags,
    receiver: (Model, Option<LinkMode>),
    count: Option<u64>,
    is_json: bool,
    recorder: Recorder,
) -> Result<()> {
    let mut meters = BTreeMap::<Address, (u64, Telegram)>::new();
    let mut take = |telegram: Telegram, Arrival { is_live, time }| {
        let before = meters.get(&telegram.address()).map_or(0, |(count, _)| *count);
        if is_json {
            let mut line = json(&telegram);
            time.into_iter().for_each(|time| line["time"] = json!(time));
            say!("{line}")?;
        } else if before == 0 && is_live {
            remark!("Heard {}", telegram.address());
        }
        if before > 0 || meters.len() < MOST_METERS {
            meters.insert(telegram.address(), (before + 1, telegram));
        }
        Ok(())
    };
    listen(flags, receiver, count, recorder, &mut take).await?;
    if !is_json {
        let rows: Vec<[String; 8]> =
            [COLUMNS.map(str::to_owned)].into_iter().chain(meters.values().map(row)).collect();
        say!(
            "{}\nTo relay a meter, add [[device.filter]] with id = \"{}\".",
            table(&rows, &[5, 6]),
            rows[1][0]
        )?;
    }
    Ok(())
}
