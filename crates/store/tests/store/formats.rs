//! A file of each format since the first opens whole. One is made once, by running this with
//! `METERHOP_WRITE_FIXTURE` set to the format, and never changes. The node's tests hold format 1.

use std::fs;
use std::path::{Path, PathBuf};

use meterhop_metering::{KeptReading, KeptValue, Quality, SampleTime, TimeOrigin, Totals};
use meterhop_obis::{Decimal, Value};
use meterhop_store::{Edit, Entry, FILE_NAME, History, Lane, Queued, Stamp, Store, StoredSample};
use tempfile::TempDir;

use crate::samples::{Contents, DEFAULT_SIZE, format_in, guard};

/// Each kind of hole, total and lane. Nothing here is random, so no dependency can change it.
fn contents() -> Contents {
    let stamp = |index: i64| Stamp {
        unix_ms: 1_798_761_600_000 + index,
        is_timed: index != 1,
        boot: -7,
        monotonic_ms: index,
    };
    let records = [
        r#"[{"obis":"1-0:1.8.0*255","value":5430157.7,"unit":"Wh","status":386}]"#,
        r#"[{"obis":"1-0:1.8.0*255","value":-0.050,"unit":"Wh","status":0}]"#,
        r#"[{"obis":"1.8.0*01","value":0.123456789,"raw":["0012*kWh","ä\"\\"],"suspect":true}]"#,
        r#"[{"obis":"telegram","hex":"14442d4d01"},{"obis":"C.1.0","text":"A1"}]"#,
    ];
    let reading = |(index, records): (i64, &str)| Entry {
        device: ["house", "water"][index as usize / 3].into(),
        meter_id: (index < 3).then(|| "1HLY0200239888".into()),
        records: records.into(),
        totals: [Some("5430157.7".into()), None, Some("1e3".into())],
        stamp: stamp(index),
    };
    let message = |(id, lane): (i64, Lane)| Queued {
        id,
        device: "house".into(),
        lane,
        profile: "ioke868".into(),
        kind: 2,
        port: 5,
        body: vec![id as u8; 400 * id as usize],
        confirmed: id == 1,
        attempts: (id == 2).then_some(4),
        max_age_ms: (id == 3).then_some(60_000),
        progress: (id == 1).then(|| r#"{"done":0}"#.into()),
        stamp: stamp(id),
    };
    let lanes = [Lane::HalfSent, Lane::Urgent, Lane::Normal, Lane::Held, Lane::Normal];
    Contents {
        readings: (0..).zip(records).map(reading).collect(),
        messages: (1..).zip(lanes).map(message).collect(),
        state: [("clock/house".into(), "{}".into())].into(),
    }
}

fn copy_state(from: &Path, to: &Path) {
    for name in [FILE_NAME, "counters.json"] {
        fs::copy(from.join(name), to.join(name)).unwrap();
    }
}

/// Each kind of typed value and mark, and an origin that only format 3 has.
fn typed_sample() -> StoredSample {
    let value = |code: &str, value| KeptValue {
        code: code.into(),
        value,
        unit: None,
        status: None,
        raw: Vec::new(),
        is_live: true,
        quality: Quality::Believed,
    };
    let values = vec![
        KeptValue {
            unit: Some("Wh".into()),
            status: Some(386),
            quality: Quality::Suspect,
            ..value("1.8.0", Value::Number(Decimal::new(-15, -1)))
        },
        KeptValue {
            raw: vec!["a".into(), "ä".into()],
            is_live: false,
            ..value("2.8.0*01", Value::Number(Decimal::new(7, 3)))
        },
        value("C.1.0", Value::Text("A1".into())),
        value("telegram", Value::Bytes(vec![0x14, 0x44])),
    ];
    let totals = Totals {
        energy_quality: [Quality::Suspect, Quality::Believed],
        begins_series: true,
        ..Totals::believing([15, 16, 17].map(|digits| Some(Decimal::new(digits, -1))))
    };
    StoredSample {
        device: "flat".into(),
        time: SampleTime::foreign(1_798_761_700_000, TimeOrigin::Meter),
        reading: KeptReading { meter_id: Some("M".into()), values, totals },
    }
}

fn fixture(format: u8) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/{format}"))
}

fn write_fixture(format: u8) {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    let mut edits = contents().edits();
    edits.edits.extend([Edit::MarkUnproven(5), Edit::Keep(typed_sample())]);
    store.apply(&edits).unwrap();
    guard(&mut store, "n", "1");
    store.checkpoint().unwrap();
    fs::create_dir(fixture(format)).unwrap();
    copy_state(folder.path(), &fixture(format));
}

fn assert_opens_whole(format: u8, expected: &Contents) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    copy_state(&fixture(format), folder.path());
    assert_eq!(format_in(folder.path()), format);
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    assert_eq!(Contents::of(&store, folder.path()), *expected);
    assert_eq!((store.unproven().unwrap()[0].count, store.take_losses()), (1, vec![]));
    assert_eq!(store.guarded("n"), Some("1"));
    folder
}

#[test]
fn format_2_opens_whole() {
    assert_opens_whole(2, &contents());
}

#[test]
fn format_3_opens_whole() {
    if std::env::var("METERHOP_WRITE_FIXTURE").is_ok_and(|format| format == "3") {
        write_fixture(3);
    }
    let records = [
        r#"{"obis":"1.8.0","value":-1.5,"unit":"Wh","status":386,"suspect":true}"#,
        r#"{"obis":"2.8.0*01","value":7000,"raw":["a","ä"],"history":true}"#,
        r#"{"obis":"C.1.0","text":"A1"},{"obis":"telegram","hex":"1444"}"#,
    ];
    let mut expected = contents();
    expected.readings.push(Entry {
        device: "flat".into(),
        meter_id: Some("M".into()),
        records: format!("[{}]", records.join(",")),
        totals: [None, Some("1.6".into()), Some("1.7".into())],
        stamp: typed_sample().time.into(),
    });
    let folder = assert_opens_whole(3, &expected);

    let mut points = Vec::new();
    let history = History::open(folder.path()).unwrap();
    history.counter_points("flat", 0..i64::MAX, &mut |point| points.push(point.clone())).unwrap();
    let [point] = &points[..] else { panic!("{points:?}") };
    assert_eq!(
        (point.time.origin, point.energy, point.begins_series),
        (TimeOrigin::Meter, [None, Some(1600)], true)
    );
}
