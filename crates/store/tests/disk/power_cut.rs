//! Records a run's writes once, then cuts the power at many points of the record.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use meterhop_store::{Backup, Edit, Edits, FILE_NAME, Store, read_guarded};

use crate::model::{Call, Disk, Files, read_files, read_trace};
use crate::samples::{
    Contents, DEFAULT_SIZE, checkpoint, format_in, guard, loss_codes, message, reading,
};
use crate::{rerun_under_disk, scratch, watched_folder};

/// Small, so that the WAL is folded into the file every few commits.
const SIZE: u64 = 512 << 10;
const COMMITS: i64 = 150;
/// Writing this file tells the trace that a commit has returned.
const PROMISE: &str = "promise";

struct Recording {
    before: Files,
    calls: Vec<Call>,
}

/// Returns `None` in the process that only does the `work`.
fn record(prepare: impl FnOnce(&Path), work: impl FnOnce(&Path)) -> Option<Recording> {
    if let Some(folder) = watched_folder() {
        work(&folder);
        return None;
    }
    let (folder, other) = (scratch(), scratch());
    prepare(folder.path());
    let (before, trace) = (read_files(folder.path()), other.path().join("trace"));
    rerun_under_disk(folder.path(), Some(&trace));
    let (calls, mut disk) = (read_trace(&trace), Disk::with(&before));
    for call in calls.iter() {
        disk.replay(call);
    }
    let replayed = disk.after_cut(1.0, &mut fastrand::Rng::with_seed(0));
    assert!(replayed == read_files(folder.path()), "a change got past the trace");
    Some(Recording { before, calls })
}

impl Recording {
    /// Cuts the power at `count` points, half of them next to a call that is not a write. `judge`
    /// gets what is left and the number of promises made. Returns how often it panicked.
    fn failures(&self, count: usize, ignores_syncs: bool, judge: impl Fn(&Path, i64)) -> usize {
        let mut random = fastrand::Rng::with_seed(count as u64);
        let turns: Vec<usize> =
            (0..self.calls.len()).filter(|at| self.calls[*at].kind != b'w').collect();
        let mut points: Vec<usize> = (0..count)
            .map(|cut| match cut % 2 {
                0 => turns[random.usize(..turns.len())] + random.usize(..2),
                _ => random.usize(..=self.calls.len()),
            })
            .collect();
        points.sort_unstable();
        let (mut disk, mut done, mut promises, mut failures) = (Disk::with(&self.before), 0, 0, 0);
        disk.ignores_syncs = ignores_syncs;
        for point in points {
            for call in &self.calls[std::mem::replace(&mut done, point)..point] {
                disk.replay(call);
                promises += i64::from(call.kind == b'w' && call.name == PROMISE);
            }
            let (folder, luck) = (scratch(), [0.0, 0.5, 0.9, 0.99, 1.0][random.usize(..5)]);
            for (name, bytes) in disk.after_cut(luck, &mut random) {
                fs::write(folder.path().join(name), bytes).unwrap();
            }
            failures += usize::from(
                catch_unwind(AssertUnwindSafe(|| judge(folder.path(), promises))).is_err(),
            );
        }
        println!("{count} cuts in {} calls: {failures} failures", self.calls.len());
        failures
    }
}

fn promise(folder: &Path) {
    fs::write(folder.join(PROMISE), "1").unwrap();
}

/// Takes a reading, delivers an earlier one, and now and then uses up a block of counters.
fn commit(number: i64) -> Edits {
    let edits = [
        Edit::Remember(reading(number, 5)),
        Edit::Enqueue(message(number, 60)),
        Edit::Remove(number - 20),
    ];
    let mut edits: Edits = edits.into_iter().collect();
    edits.state.insert("number".into(), number.to_string());
    edits.guarded.extend((number % 4 == 1).then(|| ("counter".into(), (number + 3).to_string())));
    edits
}

fn record_commits() -> Option<Recording> {
    record(
        |_| {},
        |folder| {
            for first in (1..=COMMITS).step_by(50) {
                let mut store = Store::open(folder, SIZE).unwrap();
                for number in first..first + 50 {
                    store.apply(&commit(number)).unwrap();
                    promise(folder);
                }
                if first == 1 {
                    store.checkpoint().unwrap();
                }
            }
        },
    )
}

/// Every commit that returned is there, the one under way is whole or absent, and nothing is amiss.
fn judge_commits(folder: &Path, promises: i64) {
    let counter = read_guarded(folder, "counter").unwrap().map_or(0, |text| text.parse().unwrap());
    let mut store = Store::open(folder, SIZE).unwrap();
    assert_eq!(store.take_losses(), []);
    let found = Contents::of(&store, folder);
    let number: i64 = found.state.get("number").map_or(0, |text| text.parse().unwrap());
    assert!(
        (promises..=promises + 1).contains(&number) && counter >= number,
        "{promises} {number} {counter}"
    );
    assert!(found.readings.into_iter().eq((1..=number).map(|number| reading(number, 5))));
    assert!(found.messages.into_iter().eq((1.max(number - 19)..=number).map(|id| message(id, 60))));
    store.apply(&commit(number + 1)).unwrap();
}

#[test]
fn no_commit_and_no_counter_is_lost() {
    let Some(recording) = record_commits() else { return };
    assert_eq!(recording.failures(1000, false, judge_commits), 0);
}

#[test]
fn the_same_test_catches_a_disk_that_ignores_fsync() {
    let Some(recording) = record_commits() else { return };
    assert!(recording.failures(40, true, judge_commits) >= 10);
}

#[test]
fn a_migration_from_format_1_is_whole_or_begins_again() {
    assert_migration_is_whole(|all, folder| drop(all.write_format_1(folder)));
}

#[test]
fn so_is_one_from_format_2() {
    assert_migration_is_whole(Contents::write_format_2);
}

fn assert_migration_is_whole(write: fn(&Contents, &Path)) {
    let all = Contents::sample(300, 100);
    let open = |folder: &Path| drop(Store::open(folder, DEFAULT_SIZE).unwrap());
    let Some(recording) = record(|folder| write(&all, folder), open) else { return };
    let judge = |folder: &Path, _| {
        let mut store = Store::open(folder, DEFAULT_SIZE).unwrap();
        assert_eq!((store.take_losses(), format_in(folder)), (vec![], 3));
        assert!(Contents::of(&store, folder) == all);
        assert!(read_files(folder).keys().eq(["meterhop.db", "meterhop.db-wal"]));
    };
    assert_eq!(recording.failures(300, false, judge), 0);
}

#[test]
fn a_salvage_is_whole_and_reported_and_keeps_the_old_file() {
    let mut all = Contents::sample(300, 100);
    let prepare = |folder: &Path| {
        all.write(folder);
        Store::open(folder, DEFAULT_SIZE)
            .unwrap()
            .apply(&[Edit::Remove(1)].into_iter().collect())
            .unwrap();
        let mut bytes = fs::read(folder.join(FILE_NAME)).unwrap();
        bytes[3072..4096].fill(0xAB);
        fs::write(folder.join(FILE_NAME), bytes).unwrap();
    };
    let open = |folder: &Path| drop(Store::open(folder, DEFAULT_SIZE).unwrap());
    let Some(recording) = record(prepare, open) else { return };
    all.messages.remove(0);
    let judge = |folder: &Path, _| {
        let mut store = Store::open(folder, DEFAULT_SIZE).unwrap();
        assert_eq!(loss_codes(&mut store), ["store-damaged"]);
        assert!(Contents::of(&store, folder) == all);
        let files = read_files(folder);
        assert!(files["meterhop.db.damaged-1"] == recording.before["meterhop.db"]);
        assert!(files["meterhop.db.damaged-1-wal"] == recording.before["meterhop.db-wal"]);
    };
    assert_eq!(recording.failures(100, false, judge), 0);
}

#[test]
fn a_restore_never_leaves_the_old_database_with_its_old_counters() {
    let (saved, present) = (Contents::sample(100, 60), Contents::sample(5, 5));
    let prepare = |folder: &Path| {
        present.write(folder);
        guard(&mut Store::open(folder, DEFAULT_SIZE).unwrap(), "counter", "present");
    };
    let restore = |folder: &Path| {
        let old = scratch();
        checkpoint(saved.write_format_1(old.path()));
        let backup = Backup::open(&old.path().join(FILE_NAME)).unwrap();
        backup.restore(folder, |_| [("counter".into(), "advanced".into())].into()).unwrap();
        promise(folder);
    };
    let Some(recording) = record(prepare, restore) else { return };
    let judge = |folder: &Path, promises| {
        let store = Store::open(folder, DEFAULT_SIZE).unwrap();
        let found = Contents::of(&store, folder);
        let is_restored = found == saved && store.guarded("counter") == Some("advanced");
        assert!(is_restored || (found == present && promises == 0));
    };
    assert_eq!(recording.failures(200, false, judge), 0);
}
