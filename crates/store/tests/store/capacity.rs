//! How much history fits, and that it is read in order.

use meterhop_store::{Edit, History, Query, Store};

use crate::samples::{Contents, DEFAULT_SIZE, YEAR, reading, sample};

/// Whether the first of so many readings is still there after the last.
fn holds(size: u64, count: i64, value_count: usize) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path(), size).unwrap();
    store.skip_syncing().unwrap();
    for day in 0..count / 96 {
        let readings = (0..96).map(|index| reading(day * 96 + index, value_count));
        store.apply(&readings.map(|entry| Edit::Keep(sample(&entry))).collect()).unwrap();
    }
    println!("{value_count} values: {} bytes a reading", store.size().unwrap() / count as u64);
    let all = Query { device: Some("house"), unix_ms: 0..i64::MAX };
    History::open(folder.path()).unwrap().edge(&all, false).unwrap()
        == Some(reading(0, value_count))
}

#[test]
fn a_twentieth_of_the_default_size_holds_half_a_year() {
    assert!([3, 20].into_iter().all(|values| holds(
        DEFAULT_SIZE / 20 + (512 << 10),
        YEAR / 2,
        values
    )));
}

#[test]
#[ignore = "slow: 350,400 readings"]
fn the_default_size_holds_ten_years_of_one_meter() {
    assert!(holds(DEFAULT_SIZE, 10 * YEAR, 20));
}

#[test]
fn a_full_store_keeps_the_latest_readings_of_all_devices() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path(), 512 << 10).unwrap();
    store.skip_syncing().unwrap();
    let mut all: Vec<_> =
        (0..12_000).map(|index| reading(index, 3 + index as usize % 17)).collect();
    for (index, entry) in all.iter_mut().enumerate() {
        entry.device = format!("flat {}", index % 17);
    }
    for entries in all.chunks(50) {
        store.apply(&entries.iter().cloned().map(Edit::Remember).collect()).unwrap();
    }
    let left = Contents::of(&store, folder.path()).readings;
    assert!(left.len() > 1800 && all.ends_with(&left), "{}", left.len());
    let history = History::open(folder.path()).unwrap();
    let edge =
        |device, from_end| history.edge(&Query { device, unix_ms: 0..i64::MAX }, from_end).unwrap();
    assert_eq!(
        [edge(None, false).as_ref(), edge(None, true).as_ref()],
        [left.first(), left.last()]
    );
    assert_eq!(
        edge(Some("flat 3"), true).as_ref(),
        left.iter().rfind(|entry| entry.device == "flat 3")
    );
}
