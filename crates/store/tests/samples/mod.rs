//! Readings and messages like real ones, stores of older formats, and all that a store holds.
#![allow(dead_code)]

use std::collections::BTreeMap;
use std::path::Path;

use meterhop_metering::{KeptReading, KeptValue, Quality, SampleTime, TimeOrigin, Totals};
use meterhop_obis::{Decimal, Value};
use meterhop_store::{Edit, Edits, Entry, FILE_NAME, History, Lane, Query, Queued, Stamp, Store};
use meterhop_store::{StoreError, StoredSample};
use rusqlite::{Connection, params};

pub const DEFAULT_SIZE: u64 = 64 << 20;
pub const YEAR: i64 = 35_040;

/// Code, unit, the least digits, how far they scatter, and decimal places. The first three are what
/// an iOKE868 keeps, and all are what a three-phase meter gives a Holley profile.
const VALUES: [(&str, &str, i64, i64, u32); 20] = [
    ("1.8.0", "Wh", 454_301_577, 9, 1),
    ("2.8.0", "Wh", 126_244_302, 9, 1),
    ("16.7.0", "W", -4000, 9000, 0),
    ("1.8.1", "Wh", 254_301_577, 9, 1),
    ("1.8.2", "Wh", 200_000_000, 9, 1),
    ("32.7.0", "V", 2250, 100, 1),
    ("52.7.0", "V", 2250, 100, 1),
    ("72.7.0", "V", 2250, 100, 1),
    ("31.7.0", "A", 0, 1600, 2),
    ("51.7.0", "A", 0, 1600, 2),
    ("71.7.0", "A", 0, 1600, 2),
    ("81.7.1", "°", 118, 4, 0),
    ("81.7.2", "°", 238, 4, 0),
    ("81.7.4", "°", 0, 360, 0),
    ("81.7.15", "°", 0, 360, 0),
    ("81.7.26", "°", 0, 360, 0),
    ("14.7.0", "Hz", 498, 4, 1),
    ("36.7.0", "W", -1500, 3000, 0),
    ("56.7.0", "W", -1500, 3000, 0),
    ("76.7.0", "W", -1500, 3000, 0),
];

/// The stamp of the quarter hour `index`, on a machine that has been up for a year.
pub fn stamp(index: i64) -> Stamp {
    let (unix_ms, monotonic_ms) = (1_798_761_600_123 + index * 900_000, (YEAR + index) * 900_000);
    Stamp {
        unix_ms,
        is_timed: index % 97 != 0,
        boot: 0x7A5A_5A5A_5A5A_5A5A - index / 5000,
        monotonic_ms,
    }
}

pub fn reading(index: i64, value_count: usize) -> Entry {
    let mut random = fastrand::Rng::with_seed(index as u64);
    let (mut numbers, mut records) = (Vec::new(), Vec::new());
    for (code, unit, least, scatter, places) in &VALUES[..value_count] {
        let digits = least + random.i64(0..*scatter) + if *unit == "Wh" { index * 1100 } else { 0 };
        let (scale, width) = (10i64.pow(*places), *places as usize);
        let number = match places {
            0 => digits.to_string(),
            _ => format!("{}.{:0width$}", digits / scale, digits % scale),
        };
        let more = match *code {
            "1.8.0" if index % 501 == 0 => r#","status":1835268,"suspect":true"#,
            "1.8.0" => r#","status":1835268"#,
            _ => "",
        };
        records
            .push(format!(r#"{{"obis":"1-0:{code}*255","value":{number},"unit":"{unit}"{more}}}"#));
        numbers.push(number);
    }
    Entry {
        device: "house".into(),
        meter_id: Some("1HLY0200239888".into()),
        records: format!("[{}]", records.join(",")),
        totals: [0, 1, 2].map(|index| numbers.get(index).cloned()),
        stamp: stamp(index),
    }
}

/// A reading of [`reading`]'s kind as the daemon stores it, with typed values.
pub fn sample(entry: &Entry) -> StoredSample {
    let values: Vec<serde_json::Value> = serde_json::from_str(&entry.records).unwrap();
    let typed = |json: &serde_json::Value| KeptValue {
        code: json["obis"].as_str().unwrap().into(),
        value: Value::Number(Decimal::parse(&json["value"].to_string()).unwrap()),
        unit: json["unit"].as_str().map(str::to_owned),
        status: json["status"].as_u64(),
        raw: Vec::new(),
        is_live: true,
        quality: Quality::suspect_if(json["suspect"] == true),
    };
    let totals = entry.totals.clone().map(|total| Decimal::parse(&total?));
    let reading = KeptReading {
        meter_id: entry.meter_id.clone(),
        values: values.iter().map(typed).collect(),
        totals: Totals::believing(totals),
    };
    let origin = if entry.stamp.is_timed { TimeOrigin::Network } else { TimeOrigin::Guess };
    StoredSample {
        device: entry.device.clone(),
        time: SampleTime { origin, ..entry.stamp.into() },
        reading,
    }
}

pub fn message(id: i64, length: usize) -> Queued {
    let mut random = fastrand::Rng::with_seed(id as u64);
    Queued {
        id,
        device: "house".into(),
        lane: [Lane::Normal, Lane::Normal, Lane::Urgent, Lane::Held][id as usize % 4],
        profile: "ioke868".into(),
        kind: 2,
        port: 5,
        body: (0..length).map(|_| random.u8(..)).collect(),
        confirmed: id % 2 == 0,
        attempts: (id % 3 == 0).then_some(4),
        max_age_ms: (id % 5 == 0).then_some(60_000),
        progress: (id % 7 == 0).then(|| r#"{"done":0}"#.into()),
        stamp: stamp(id),
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    pub readings: Vec<Entry>,
    pub messages: Vec<Queued>,
    pub state: BTreeMap<String, String>,
}

impl Contents {
    /// One message in fifty, and one setting, are too long for a page.
    pub fn sample(readings: i64, messages: i64) -> Contents {
        let setting =
            |index: usize| format!("[{index}{}]", ",7".repeat(if index == 3 { 2500 } else { 150 }));
        Contents {
            readings: (1..=readings).map(|index| reading(index, 5)).collect(),
            messages: (1..=messages)
                .map(|id| message(id, if id % 50 == 0 { 5000 } else { 60 }))
                .collect(),
            state: (0..20).map(|index| (format!("setting/{index}"), setting(index))).collect(),
        }
    }

    pub fn of(store: &Store, folder: &Path) -> Contents {
        let mut readings = Vec::new();
        let each = |entry| -> Result<(), StoreError> {
            readings.push(entry);
            Ok(())
        };
        History::open(folder)
            .unwrap()
            .scan(&Query { device: None, unix_ms: 0..i64::MAX }, each)
            .unwrap();
        let ids = 1..=store.last_id().unwrap();
        let keys = store.state_keys("").unwrap().into_iter();
        Contents {
            readings,
            messages: ids.filter_map(|id| store.message(id).unwrap()).collect(),
            state: keys.map(|key| (key.clone(), store.state(&key).unwrap().unwrap())).collect(),
        }
    }

    pub fn edits(&self) -> Edits {
        let readings = self.readings.iter().cloned().map(Edit::Remember);
        let mut edits: Edits =
            readings.chain(self.messages.iter().cloned().map(Edit::Enqueue)).collect();
        edits.state = self.state.clone();
        edits
    }

    /// In the current format, with an empty WAL.
    pub fn write(&self, folder: &Path) {
        let mut store = Store::open(folder, DEFAULT_SIZE).unwrap();
        store.apply(&self.edits()).unwrap();
        store.checkpoint().unwrap();
    }

    /// As format 2 stores it, with an empty WAL. An older format is written for as long as it
    /// cannot be migrated, and here a folder is in the way of the copy.
    pub fn write_format_2(&self, folder: &Path) {
        let schema = include_str!("../../src/schema-2.sql");
        let setup = format!("PRAGMA page_size = 1024; {schema}; PRAGMA user_version = 2");
        Connection::open(folder.join(FILE_NAME)).unwrap().execute_batch(&setup).unwrap();
        let obstacle = folder.join("meterhop.db.new");
        std::fs::create_dir(&obstacle).unwrap();
        self.write(folder);
        std::fs::remove_dir(obstacle).unwrap();
        assert_eq!(format_in(folder), 2);
    }

    /// In format 1, 2 or 3, with an empty WAL.
    pub fn write_format(&self, format: u8, folder: &Path) {
        match format {
            1 => checkpoint(self.write_format_1(folder)),
            2 => self.write_format_2(folder),
            _ => self.write(folder),
        }
    }

    /// As release 0.1 stores it, with all of it still in the WAL.
    pub fn write_format_1(&self, folder: &Path) -> Connection {
        let database = Connection::open(folder.join(FILE_NAME)).unwrap();
        database
            .set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
            .unwrap();
        let schema = include_str!("../../src/schema-1.sql");
        database
            .execute_batch(&format!(
                "PRAGMA page_size = 4096; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0;
                 BEGIN; {schema}; PRAGMA user_version = 1"
            ))
            .unwrap();
        for Entry { device, meter_id, records, totals: [import, export, power], stamp } in
            &self.readings
        {
            let Stamp { unix_ms, is_timed, boot, monotonic_ms } = stamp;
            let sql = "INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
            let values = params![
                device,
                meter_id,
                records,
                import,
                export,
                power,
                unix_ms,
                is_timed,
                boot,
                monotonic_ms
            ];
            database.prepare_cached(sql).unwrap().execute(values).unwrap();
        }
        for m in &self.messages {
            let Stamp { unix_ms, is_timed, boot, monotonic_ms } = m.stamp;
            let sql = "INSERT INTO outbox VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
            let values = params![
                m.id,
                m.device,
                m.lane as u8,
                m.profile,
                m.kind,
                m.port,
                m.body,
                m.confirmed,
                m.attempts,
                m.max_age_ms,
                m.progress,
                unix_ms,
                is_timed,
                boot,
                monotonic_ms
            ];
            database.prepare_cached(sql).unwrap().execute(values).unwrap();
        }
        for (key, value) in &self.state {
            database.execute("INSERT INTO state VALUES (?, ?)", [key, value]).unwrap();
        }
        database.execute_batch("COMMIT").unwrap();
        database
    }
}

pub fn checkpoint(database: Connection) {
    database.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
}

/// The format that the database's header names, once its WAL is folded in.
pub fn format_in(folder: &Path) -> u8 {
    std::fs::read(folder.join(FILE_NAME)).unwrap()[63]
}

pub fn loss_codes(store: &mut Store) -> Vec<String> {
    store.take_losses().into_iter().map(|loss| loss.code.into_owned()).collect()
}

pub fn guard(store: &mut Store, key: &str, value: &str) {
    let mut edits = Edits::default();
    edits.guarded.insert(key.into(), value.into());
    store.apply(&edits).unwrap();
}
