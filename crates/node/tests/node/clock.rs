use meterhop_store::{History, Query};
use meterhop_test_support::{HOUR, MINUTE, Rig, START, seconds};

use crate::{IOKE, assert_all_arrived_with_true_time, readings};

const WRONG_BY_MS: i64 = -40 * 86_400_000;

fn without_a_clock() -> Rig {
    let mut rig = Rig::prepare(IOKE);
    (rig.is_synchronised, rig.system_error_ms) = (false, WRONG_BY_MS);
    rig
}

#[test]
fn readings_from_before_the_time_was_known_get_their_true_time() {
    let mut rig = without_a_clock();
    rig.is_link_up = false;
    rig.start();
    rig.pass(HOUR + MINUTE);
    rig.start();
    rig.is_link_up = true;
    rig.pass(MINUTE);
    assert_all_arrived_with_true_time(&rig);
    let first = History::open(rig.folder())
        .unwrap()
        .edge(&Query { device: None, unix_ms: 0..i64::MAX }, false)
        .unwrap()
        .unwrap();
    assert!(first.stamp.is_timed && (first.stamp.unix_ms / 1000 - rig.taken[0]).abs() <= 1);
}

#[test]
fn ntp_corrects_them_too() {
    let mut rig = without_a_clock();
    (rig.is_link_up, rig.server.gives_time) = (false, false);
    rig.start();
    rig.pass(MINUTE * 20);
    (rig.is_synchronised, rig.system_error_ms, rig.is_link_up) = (true, 0, true);
    rig.pass(MINUTE * 5);
    assert_all_arrived_with_true_time(&rig);
}

#[test]
fn a_network_without_time_is_asked_on_port_32() {
    let mut rig = without_a_clock();
    rig.server.gives_time = false;
    rig.start();
    assert!(rig.pass_until(seconds(5), |rig| !rig.on_port(32).is_empty()));
    assert_eq!(rig.on_port(32)[0].payload, [1, 1]);
    // The answer rides on the next uplink.
    let sent = rig.frames.len();
    assert!(rig.pass_until(MINUTE, |rig| rig.frames.len() > sent));
    let unix = START as u32 + rig.now.as_secs_f32().round() as u32;
    rig.server.enqueue(0, 32, &[&[2, 1], &unix.to_le_bytes()[..]].concat());
    rig.pass(MINUTE * 5);
    assert_all_arrived_with_true_time(&rig);
    assert_eq!(rig.on_port(32).len(), 2);
}

#[test]
fn if_nobody_knows_the_time_readings_still_go_and_the_status_says_so() {
    let mut rig = without_a_clock();
    rig.server.gives_time = false;
    rig.start();
    rig.pass(seconds(10));
    assert_eq!(readings(&rig), [(START + 1, Some(START + 1 + WRONG_BY_MS / 1000))]);
    assert_eq!(
        rig.control("get status").unwrap()["flags"],
        serde_json::json!(["no-network-time", "clock-not-set"])
    );
}

#[test]
fn a_guess_from_an_earlier_boot_cannot_be_corrected_but_is_not_lost() {
    let mut rig = without_a_clock();
    rig.is_link_up = false;
    rig.start();
    rig.pass(MINUTE);
    rig.is_link_up = true;
    rig.reboot(MINUTE);
    rig.pass(MINUTE);
    let errors: Vec<i64> =
        readings(&rig).iter().map(|(taken, time)| (time.unwrap() - taken) / 10).collect();
    assert_eq!(errors, [WRONG_BY_MS / 10_000, 0]);
}

#[test]
fn set_date_time_moves_a_stored_offset() {
    let mut rig = Rig::prepare(IOKE);
    rig.server.gives_time = false;
    rig.start();
    rig.control(&format!("set time {}", START + 7200)).unwrap();
    rig.reboot(MINUTE);
    assert_eq!(rig.control("get time").unwrap()["time"], START + 7260);
}
