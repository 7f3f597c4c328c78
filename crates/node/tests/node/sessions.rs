//! Sessions and counters that the server does not keep as it should.

use std::fs;

use meterhop_test_support::{DAY, HOUR, MINUTE, Rig, seconds};

use crate::{IOKE, assert_all_arrived_with_true_time, joins, use_long_readings};

#[test]
fn a_server_that_accepts_joins_and_no_data_cannot_use_up_the_nonces() {
    let mut rig = Rig::new(IOKE);
    let mut joins_by_day = Vec::new();
    for day in 1..=3 {
        let before = joins(&rig);
        while rig.now < DAY * day {
            let heard = rig.uplinks.len();
            rig.pass_until(HOUR, |rig| rig.uplinks.len() > heard);
            rig.server.forget_session(0);
        }
        joins_by_day.push(joins(&rig) - before);
        rig.start();
    }
    assert!(joins_by_day[0] <= 12 && (1..=6).contains(&joins_by_day[2]), "{joins_by_day:?}");
    rig.control("rejoin").unwrap();
    rig.pass(MINUTE * 5);
    assert_all_arrived_with_true_time(&rig);
    // A session that has worked ends the back-off.
    let before = joins(&rig);
    rig.server.forget_session(0);
    rig.pass(MINUTE * 15);
    assert_eq!(joins(&rig), before + 1);
}

#[test]
fn a_message_that_was_half_sent_begins_again_in_a_new_session() {
    let mut rig = Rig::prepare(&format!("{IOKE}calendar = []"));
    use_long_readings(&mut rig, 40);
    rig.start();
    assert!(rig.pass_until(MINUTE, |rig| rig.on_port(69).len() == 2));
    rig.server.forget_session(0);
    rig.pass(HOUR);
    let headers: Vec<u8> = rig.on_port(69).iter().map(|uplink| uplink.payload[0]).collect();
    assert_eq!((joins(&rig), headers), (2, vec![0, 1, 1, 0, 1, 0x82]));
    assert_eq!(assert_all_arrived_with_true_time(&rig), 0);
}

const ABP: &str = "[network]\n[[device]]\nABP\n";

/// Its server has sent over 65,535 downlinks.
fn old_abp_device() -> Rig {
    let mut rig = Rig::new(ABP);
    for next in [60_000, 120_000, 180_003] {
        rig.server.set_downlink_counter(0, next);
        rig.pass(MINUTE * 16);
    }
    rig
}

#[test]
fn an_abp_device_that_loses_its_database_hears_again_and_takes_no_replay() {
    let mut rig = old_abp_device();
    let next = rig.server.downlink_counter(0);
    rig.stop();
    fs::remove_file(rig.folder().join("meterhop.db")).unwrap();
    rig.server.set_downlink_counter(0, next - 1);
    rig.server.enqueue(0, 32, &[3, 2]);
    rig.start();
    rig.pass(seconds(15));
    assert_eq!((rig.on_port(32).len(), rig.status().devices[0].queued), (0, 0));
    assert_eq!(rig.troubles(), ["store-missing"]);
    rig.server.enqueue(0, 32, &[3, 2]);
    rig.pass(MINUTE * 15);
    assert_eq!(rig.on_port(32).len(), 1);
}

#[test]
fn without_any_record_an_abp_device_still_finds_a_server_that_is_far_ahead() {
    let mut rig = Rig::prepare(ABP);
    rig.server.set_downlink_counter(0, 700_000);
    rig.start();
    rig.pass(MINUTE);
    assert_eq!((assert_all_arrived_with_true_time(&rig), rig.status().devices[0].queued), (0, 0));
}

#[test]
fn a_server_that_has_reset_its_downlink_counter_is_named_with_the_remedy() {
    let mut rig = old_abp_device();
    rig.server.set_downlink_counter(0, 0);
    rig.pass(MINUTE * 20);
    assert!(rig.status().troubles[0].remedy.contains("ctl reset downlink-counter"));
    assert!(rig.status().devices[0].queued > 0);
    rig.control("reset downlink-counter").unwrap();
    rig.start();
    rig.pass(MINUTE);
    assert_eq!((rig.troubles().len(), rig.status().devices[0].queued), (0, 0));
}
