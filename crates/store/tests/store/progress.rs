//! Work that grows with the store gives signs of life in proportion, for the watchdog.

use std::cell::Cell;
use std::rc::Rc;

use meterhop_store::{Lane, Recovery, Store, on_progress};

use crate::{commit, entry, message};

const ROWS: i64 = 10_000;

#[test]
fn a_check_and_a_salvage_report_their_progress_every_few_hundred_rows() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path(), 64 << 20).unwrap();
    commit(&mut store, (1..=ROWS).flat_map(|id| [entry(id), message(id, Lane::Normal)]));
    let signs = Rc::new(Cell::new(0));
    let counted = Rc::clone(&signs);
    on_progress(move || counted.set(counted.get() + 1));
    assert_eq!(store.recover().unwrap(), Recovery::Intact);
    assert!(signs.take() > ROWS / 100);
    store.start_afresh("a test").unwrap();
    assert!(signs.take() > ROWS / 100);
    assert_eq!(store.backlogs().unwrap()[0].count, ROWS as u64);
}
