//! Formats 1 and 2 become format 3, row for row.

use std::path::Path;

use meterhop_store::{Edit, Edits, FILE_NAME, History, Query, Store};

use crate::samples::{Contents, DEFAULT_SIZE, YEAR, format_in, message, reading};

#[test]
fn a_year_of_history_and_a_backlog_are_the_same_row_by_row() {
    assert_migrates(|all, folder| drop(all.write_format_1(folder)));
    assert_migrates(Contents::write_format_2);
}

fn assert_migrates(write: fn(&Contents, &Path)) {
    let (mut all, folder) = (Contents::sample(YEAR, 3000), tempfile::tempdir().unwrap());
    for entry in all.readings.iter_mut().step_by(7) {
        entry.device = "it's".into();
        entry.meter_id = None;
    }
    all.readings[5].records = "not even \"JSON 007".into();
    write(&all, folder.path());
    let last = Query { device: Some("house"), unix_ms: 0..i64::MAX };
    let before = History::open(folder.path()).unwrap().edge(&last, true).unwrap();
    assert_eq!(before.as_ref(), all.readings.last());
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    assert_eq!((format_in(folder.path()), store.take_losses()), (3, vec![]));
    assert!(Contents::of(&store, folder.path()) == all);
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
}

#[test]
fn a_store_that_is_full_of_history_or_of_long_messages_loses_nothing() {
    let long = Contents {
        messages: (1..=1500).map(|id| message(id, 480)).collect(),
        ..Contents::default()
    };
    for (mut all, format) in [(Contents::sample(2000, 100), 1), (long.clone(), 1), (long, 2)] {
        let folder = tempfile::tempdir().unwrap();
        all.write_format(format, folder.path());
        // The size at which its release would drop something at its next commit.
        let limit =
            (folder.path().join(FILE_NAME).metadata().unwrap().len() + (128 << 10)) * 8 / 7 + 8;
        all.messages.push(message(1501, 480));
        for _ in 0..2 {
            let mut store = Store::open(folder.path(), limit).unwrap();
            let edits: Edits = [Edit::Enqueue(message(1501, 480))].into_iter().collect();
            assert_eq!(store.apply(&edits).unwrap(), []);
            assert!(format_in(folder.path()) == 3 && Contents::of(&store, folder.path()) == all);
        }
        // Once the backlog has drained, the limit holds again.
        let mut store = Store::open(folder.path(), limit).unwrap();
        store
            .apply(
                &[Edit::DeleteOutbox("house".into()), Edit::Remember(reading(3000, 5))]
                    .into_iter()
                    .collect(),
            )
            .unwrap();
        store.apply(&(1..=2000).map(|id| Edit::Enqueue(message(id, 480))).collect()).unwrap();
        assert!(store.size().unwrap() < limit);
    }
}
