//! What a reading costs the card.

use meterhop_test_support::{DAY, Rig, readout};

/// Counts whole pages of the kernel's cache, each time that one is made dirty.
fn bytes_written() -> u64 {
    let figures = std::fs::read_to_string("/proc/thread-self/io").unwrap();
    figures.lines().find_map(|line| line.strip_prefix("write_bytes: ")?.parse().ok()).unwrap()
}

#[test]
#[ignore = "needs TMPDIR on a real disk, and syncs it 2,000 times"]
fn a_confirmed_reading_writes_at_most_19_kib() {
    let mut rig = Rig::prepare("[network]\n[[device]]\nOTAA");
    rig.program.meter = Box::new(|unix| {
        Ok(readout(&format!(
            "1.8.0={unix}.5Wh 1.8.1={unix}.0Wh 1.8.2=0.5Wh 2.8.0=7.0Wh 16.7.0=168W"
        )))
    });
    rig.syncs = true;
    rig.start();
    let before = bytes_written();
    rig.pass(DAY * 10);
    let each = (bytes_written() - before) / rig.on_port(5).len() as u64;
    println!("{:.1} KiB for each of {} readings", each as f64 / 1024.0, rig.on_port(5).len());
    assert!((4 << 10..=19 << 10).contains(&each));
}
