//! Damage costs what it hits and no more, gives no wrong row, and is reported.

use std::fs;
use std::ops::Range;
use std::path::Path;

use meterhop_health::Loss;
use meterhop_store::{Edit, Edits, FILE_NAME, History, Query, Recovery, Store, StoreError};

use crate::samples::{Contents, DEFAULT_SIZE, checkpoint, guard, loss_codes, message, reading};

fn spoil(path: &Path, range: Range<usize>, byte: u8) {
    let mut bytes = fs::read(path).unwrap();
    bytes[range].fill(byte);
    fs::write(path, bytes).unwrap();
}

fn find(path: &Path, needle: &[u8]) -> usize {
    fs::read(path).unwrap().windows(needle.len()).position(|window| window == needle).unwrap()
}

/// Returns how many rows are missing, after checking the rest and the report.
fn missing<T: PartialEq>(all: &[T], left: &[T], losses: &[Loss], code: &str) -> usize {
    let mut rest = all.iter();
    assert!(left.iter().all(|row| rest.any(|original| original == row)), "a wrong row: {code}");
    let count = all.len() - left.len();
    match losses.iter().find(|loss| loss.code == code) {
        Some(loss) => assert!(loss.count == 0 || loss.count as usize == count, "{loss:?}, {count}"),
        None => assert_eq!(count, 0, "{code} is not reported"),
    }
    count
}

/// The most readings, messages and settings that damage to any one stretch cost.
fn worst_of(
    all: &Contents,
    file: &[u8],
    stretches: impl Iterator<Item = Range<usize>>,
) -> [usize; 3] {
    let mut worst = [0; 3];
    for (index, stretch) in stretches.enumerate() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE_NAME);
        fs::write(&path, file).unwrap();
        spoil(&path, stretch.clone(), [0xAB, 0][index % 2]);
        let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
        let (left, losses) = (Contents::of(&store, folder.path()), store.take_losses());
        println!("{stretch:?}: {losses:?}");
        assert_eq!(
            store.set_aside().is_some(),
            losses.iter().any(|loss| loss.code == "store-damaged")
        );
        let state = |contents: &Contents| contents.state.clone().into_iter().collect::<Vec<_>>();
        let counts = [
            missing(&all.readings, &left.readings, &losses, "store-lost-readings"),
            missing(&all.messages, &left.messages, &losses, "store-lost-messages"),
            missing(&state(all), &state(&left), &losses, "store-lost-settings"),
        ];
        worst = [0, 1, 2].map(|index| worst[index].max(counts[index]));
    }
    worst
}

fn pages(file: &[u8], size: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    (0..file.len()).step_by(size).map(move |start| start..start + size)
}

fn short_rows(readings: i64) -> Contents {
    let mut all = Contents::sample(readings, 49);
    all.state.remove("setting/3");
    all
}

fn file_of(all: &Contents) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    all.write(folder.path());
    fs::read(folder.path().join(FILE_NAME)).unwrap()
}

#[test]
fn any_damaged_page_of_format_1_costs_only_its_own_rows() {
    let (all, folder) = (short_rows(60), tempfile::tempdir().unwrap());
    checkpoint(all.write_format_1(folder.path()));
    let file = fs::read(folder.path().join(FILE_NAME)).unwrap();
    let worst = worst_of(&all, &file, pages(&file, 4096));
    assert!(worst[0] <= 11 && worst[1] <= 36 && worst[2] <= 13 && !worst.contains(&0), "{worst:?}");
}

#[test]
fn the_header_and_every_root_may_go_and_the_rows_below_them_stay() {
    for format in [2, 3] {
        let (all, folder) = (short_rows(100), tempfile::tempdir().unwrap());
        all.write_format(format, folder.path());
        let file = fs::read(folder.path().join(FILE_NAME)).unwrap();
        // The few shapes of so short a history are in their root, which is a later page.
        assert_eq!(worst_of(&all, &file, [0..5 * 1024, 0..5 * 1024].into_iter()), [0; 3]);
    }
}

#[test]
#[ignore = "slow: some sixty salvages"]
fn any_damaged_page_of_format_3_costs_only_its_own_rows() {
    let all = short_rows(3200);
    let file = file_of(&all);
    // The roots, the messages and settings at the end, and a sample of the rest.
    let chosen = pages(&file, 1024).filter(|page| {
        page.start < 28 << 10 || page.end > file.len() - (16 << 10) || page.start % 13 == 0
    });
    let worst = worst_of(&all, &file, chosen);
    assert!(worst[0] <= 14 && worst[1] <= 9 && worst[2] <= 3 && !worst.contains(&0), "{worst:?}");
}

#[test]
fn a_page_of_the_history_costs_no_message_and_rows_in_the_wal_are_saved() {
    let (mut all, folder) = (Contents::sample(1200, 120), tempfile::tempdir().unwrap());
    all.write(folder.path());
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    all.messages.push(message(121, 60));
    store.apply(&[Edit::Enqueue(message(121, 60)), Edit::Remove(1)].into_iter().collect()).unwrap();
    all.messages.remove(0);
    drop(store);
    let path = folder.path().join(FILE_NAME);
    let page = find(&path, &all.readings[600].stamp.monotonic_ms.to_be_bytes()[2..]) / 1024 * 1024;
    spoil(&path, page..page + 1024, 0xFF);
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    let (left, losses) = (Contents::of(&store, folder.path()), store.take_losses());
    assert_eq!((&left.messages, &left.state), (&all.messages, &all.state));
    assert_eq!(
        missing(&all.readings, &left.readings, &losses, "store-lost-readings"),
        losses[1].count as usize
    );
    assert!((1..15).contains(&losses[1].count) && losses.len() == 2, "{losses:?}");
}

#[test]
fn readings_whose_shape_is_damaged_are_read_with_its_twin() {
    let all = short_rows(4200);
    let file = file_of(&all);
    let shape = file.windows(14).position(|window| window == b"1HLY0200239888").unwrap();
    let page = shape / 1024 * 1024;
    assert_eq!(worst_of(&all, &file, std::iter::once(page..page + 1024)), [0; 3]);
}

#[test]
fn an_index_that_disagrees_with_the_outbox_is_rebuilt() {
    let (all, folder) = (Contents::sample(0, 20), tempfile::tempdir().unwrap());
    all.write(folder.path());
    let path = folder.path().join(FILE_NAME);
    let entry = find(&path, b"house\x02\x05\x05");
    spoil(&path, entry..entry + 1, b'm');
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    assert_eq!(loss_codes(&mut store), ["store-damaged"]);
    assert_eq!(
        (Contents::of(&store, folder.path()), store.backlogs().unwrap()[0].count),
        (all, 20)
    );
}

#[test]
fn a_salvage_is_reported_until_the_report_has_been_stored() {
    let (all, folder) = (Contents::sample(30, 30), tempfile::tempdir().unwrap());
    all.write(folder.path());
    spoil(&folder.path().join(FILE_NAME), 0..100, 0);
    let open = || Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    open().apply(&Edits::default()).unwrap();
    assert_eq!(loss_codes(&mut open()), ["store-damaged"]);
    let mut store = open();
    assert_eq!((store.take_losses().len(), store.take_losses().len()), (1, 0));
    store.apply(&Edits::default()).unwrap();
    drop(store);
    assert_eq!(open().take_losses(), []);
}

#[test]
fn while_running_a_sound_file_is_left_alone_and_a_damaged_one_is_salvaged() {
    let (all, folder) = (Contents::sample(30, 30), tempfile::tempdir().unwrap());
    all.write(folder.path());
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    assert_eq!((store.recover().unwrap(), store.take_losses()), (Recovery::Intact, vec![]));
    spoil(&folder.path().join(FILE_NAME), 1024..2048, 0xAB);
    assert!(matches!(store.recover().unwrap(), Recovery::Salvaged { kept, .. } if kept.exists()));
    store.start_afresh("a caller says so").unwrap();
    assert_eq!(Contents::of(&store, folder.path()), all);
    assert_eq!(loss_codes(&mut store), ["store-damaged"; 2]);
}

#[test]
fn a_flipped_bit_in_a_reading_is_an_error_after_all_the_others() {
    let (all, folder) = (Contents::sample(30, 0), tempfile::tempdir().unwrap());
    all.write(folder.path());
    let path = folder.path().join(FILE_NAME);
    let time = find(&path, &all.readings[29].stamp.monotonic_ms.to_be_bytes()[2..]);
    spoil(&path, time + 10..time + 11, 0x81);
    let (history, query) =
        (History::open(folder.path()).unwrap(), Query { device: None, unix_ms: 0..i64::MAX });
    let mut seen = Vec::new();
    let outcome = history.scan(&query, |entry| -> Result<(), StoreError> {
        seen.push(entry);
        Ok(())
    });
    assert!(outcome.unwrap_err().to_string().ends_with("1 reading could not be read"));
    assert_eq!(seen, all.readings[..29]);
    assert_eq!(history.edge(&query, true).unwrap().as_ref(), seen.last());
}

#[test]
fn damage_in_the_wal_is_reported_and_a_torn_last_commit_is_not() {
    for (from_end, codes) in [(100, &[][..]), (20_000, &["store-log-damaged"])] {
        let folder = tempfile::tempdir().unwrap();
        let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
        for index in 1..=20 {
            store.apply(&[Edit::Remember(reading(index, 3))].into_iter().collect()).unwrap();
        }
        drop(store);
        let log = folder.path().join("meterhop.db-wal");
        let end = log.metadata().unwrap().len() as usize - from_end;
        spoil(&log, end - 8..end, 0xAB);
        assert_eq!(loss_codes(&mut Store::open(folder.path(), DEFAULT_SIZE).unwrap()), codes);
    }
}

#[test]
fn a_database_that_is_gone_or_emptied_is_reported() {
    for (is_deleted, code) in [(true, "store-missing"), (false, "store-damaged")] {
        let folder = tempfile::tempdir().unwrap();
        guard(&mut Store::open(folder.path(), DEFAULT_SIZE).unwrap(), "n", "1");
        let path = folder.path().join(FILE_NAME);
        if is_deleted { fs::remove_file(path) } else { fs::write(path, "") }.unwrap();
        let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
        assert_eq!((loss_codes(&mut store)[0].as_str(), store.guarded("n")), (code, Some("1")));
    }
}

#[test]
fn damaged_counters_are_named_kept_and_rebuilt() {
    let folder = tempfile::tempdir().unwrap();
    guard(&mut Store::open(folder.path(), DEFAULT_SIZE).unwrap(), "n", "1");
    fs::write(folder.path().join("counters.json"), "{\"n\0\0").unwrap();
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    let losses = store.take_losses();
    assert!(losses[0].code == "counters-unreadable" && losses[0].fate.contains("counters.json"));
    store.apply(&Edits::default()).unwrap();
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(
        [read("counters.json"), read("counters.json.unreadable-1")],
        [r#"{"n":"1"}"#, "{\"n\0\0"]
    );
}

#[test]
fn random_damage_never_panics_and_leaves_a_store_that_works() {
    let (file, mut random) = (file_of(&Contents::sample(60, 60)), fastrand::Rng::with_seed(2));
    std::thread::scope(|scope| {
        // Most of the time goes in the pauses between checks.
        for _ in 0..40 {
            let mut file = file.clone();
            for _ in 0..random.usize(1..200) {
                let at = random.usize(100..file.len());
                file[at] = random.u8(..);
            }
            scope.spawn(move || {
                let folder = tempfile::tempdir().unwrap();
                fs::write(folder.path().join(FILE_NAME), file).unwrap();
                let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
                store.recover().unwrap();
                store.apply(&[Edit::Remember(reading(99, 5))].into_iter().collect()).unwrap();
                assert_eq!(store.recover().unwrap(), Recovery::Intact);
            });
        }
    });
}
