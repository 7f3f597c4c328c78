//! Real file systems that are read-only or full, and a run as root.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use meterhop_store::{Edit, Edits, FILE_NAME, Store, StoreError};
use tempfile::TempDir;

use crate::samples::{
    Contents, DEFAULT_SIZE, checkpoint, format_in, guard, loss_codes, message, reading,
};

const USER: u32 = 4711;

/// A file system of 4 MiB.
struct Card(TempDir);

impl Card {
    fn new() -> Card {
        let card = Card(tempfile::tempdir().unwrap());
        card.mount(&["-t", "tmpfs", "-o", "size=4m,mode=700", "card"]);
        card
    }

    fn mount(&self, arguments: &[&str]) {
        assert!(Command::new("mount").args(arguments).arg(self.path()).status().unwrap().success());
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn fill(&self, room: u64) {
        let mut file = fs::File::create(self.path().join("filler")).unwrap();
        while file.write_all(&[1; 4096]).is_ok() {}
        file.set_len(file.metadata().unwrap().len() - room).unwrap();
    }
}

impl Drop for Card {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.path()).status();
    }
}

/// Each way in which a folder may have been left.
fn for_each_past(test: impl Fn(&Card, Contents)) {
    for past in ["new", "format 1", "log", "log without index", "no log"] {
        println!("{past}");
        let (card, all) = (Card::new(), Contents::sample(100, 60));
        let remove =
            |side| fs::remove_file(card.path().join(format!("{FILE_NAME}{side}"))).unwrap();
        match past {
            "new" => {}
            "format 1" => {
                all.write_format_1(card.path());
            }
            "no log" => all.write(card.path()),
            _ => {
                Store::open(card.path(), DEFAULT_SIZE).unwrap().apply(&all.edits()).unwrap();
            }
        }
        match past {
            "log without index" => remove("-shm"),
            "no log" => drop(["-wal", "-shm"].map(remove)),
            _ => {}
        }
        test(&card, if past == "new" { Contents::default() } else { all });
    }
}

fn reads_but_stores_only_once_mended(card: &Card, mut all: Contents, mend: impl FnOnce()) {
    let mut store = Store::open(card.path(), DEFAULT_SIZE).unwrap();
    let mut edits: Edits =
        [Edit::Enqueue(message(61, 60)), Edit::Remember(reading(101, 5))].into_iter().collect();
    edits.guarded.insert("n".into(), "1".into());
    for _ in 0..2 {
        assert_eq!(store.last_id().unwrap() as usize, all.messages.len());
        assert!(all.messages.is_empty() || Contents::of(&store, card.path()) == all);
        assert!(matches!(store.apply(&edits), Err(StoreError::Disk(_))));
    }
    mend();
    store.apply(&edits).unwrap();
    all.messages.push(message(61, 60));
    all.readings.push(reading(101, 5));
    assert!(Contents::of(&store, card.path()) == all);
    assert_eq!(store.take_losses(), []);
}

#[test]
#[ignore = "needs root, to mount"]
fn a_read_only_disk_at_start_is_read_and_written_later() {
    for_each_past(|card, all| {
        card.mount(&["-o", "remount,ro"]);
        reads_but_stores_only_once_mended(card, all, || card.mount(&["-o", "remount,rw"]));
    });
}

#[test]
#[ignore = "needs root, to mount"]
fn a_full_disk_at_start_is_read_and_written_later() {
    for_each_past(|card, all| {
        card.fill(0);
        reads_but_stores_only_once_mended(card, all, || {
            fs::remove_file(card.path().join("filler")).unwrap()
        });
    });
}

#[test]
#[ignore = "needs root, to mount"]
fn without_room_to_migrate_format_1_serves_until_the_next_start() {
    let (card, mut all) = (Card::new(), Contents::sample(3000, 60));
    checkpoint(all.write_format_1(card.path()));
    card.fill(128 << 10);
    let mut store = Store::open(card.path(), DEFAULT_SIZE).unwrap();
    store.apply(&[Edit::Remember(reading(3001, 5))].into_iter().collect()).unwrap();
    all.readings.push(reading(3001, 5));
    assert_eq!(format_in(card.path()), 1);
    drop(store);
    fs::remove_file(card.path().join("filler")).unwrap();
    let store = Store::open(card.path(), DEFAULT_SIZE).unwrap();
    assert!(format_in(card.path()) == 3 && Contents::of(&store, card.path()) == all);
}

#[test]
#[ignore = "needs root"]
fn what_root_makes_belongs_to_the_folders_owner() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("counters.json"), "left by root").unwrap();
    chown(folder.path(), Some(USER), Some(USER + 1)).unwrap();
    let mut store = Store::open(folder.path(), DEFAULT_SIZE).unwrap();
    store.start_afresh("a test").unwrap();
    guard(&mut store, "n", "1");
    let owner = |file: std::io::Result<fs::DirEntry>| {
        file.unwrap().metadata().map(|m| (m.uid(), m.gid())).unwrap()
    };
    assert_eq!(
        folder.path().read_dir().unwrap().map(owner).collect::<Vec<_>>(),
        [(USER, USER + 1); 7]
    );
}

#[test]
#[ignore = "needs root"]
fn counters_that_root_has_kept_are_reported_and_the_service_goes_on() {
    if let Some(folder) = std::env::var_os("SERVICE_FOLDER").map(PathBuf::from) {
        let mut store = Store::open(&folder, DEFAULT_SIZE).unwrap();
        assert_eq!(
            (loss_codes(&mut store), store.guarded("n")),
            (vec!["counters-unreadable".into()], Some("1"))
        );
        return guard(&mut store, "n", "2");
    }
    let folder = tempfile::tempdir().unwrap();
    chown(folder.path(), Some(USER), Some(USER)).unwrap();
    guard(&mut Store::open(folder.path(), DEFAULT_SIZE).unwrap(), "n", "1");
    let (counters, program) = (folder.path().join("counters.json"), folder.path().join("test"));
    chown(&counters, Some(0), Some(0)).unwrap();
    // The build folder may be closed to that user.
    assert!(
        Command::new("cp")
            .arg(std::env::current_exe().unwrap())
            .arg(&program)
            .status()
            .unwrap()
            .success()
    );
    let mut service = Command::new(program);
    service.args(["--ignored", "--exact", std::thread::current().name().unwrap()]);
    assert!(
        service
            .env("SERVICE_FOLDER", folder.path())
            .uid(USER)
            .gid(USER)
            .output()
            .unwrap()
            .status
            .success()
    );
    assert_eq!(fs::read_to_string(counters).unwrap(), r#"{"n":"2"}"#);
}
