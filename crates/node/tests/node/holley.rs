use meterhop_store::{Edit, Lane, Queued, Stamp, Store};
use meterhop_test_support::{HOUR, MINUTE, Rig, seconds};

fn dtz541(more: &str) -> Rig {
    let mut rig = Rig::new(&format!(
        "[network]\n[[device]]\nOTAA\nprofile = 'holley-dtz541'\nmax_join_delay = '0s'\n{more}"
    ));
    rig.pass(MINUTE);
    rig
}

#[test]
fn requirement_1_a_message_is_the_payload_of_one_lorawan_frame() {
    let rig = dtz541("port = 42");
    let uplink = rig.on_port(42)[0];
    assert_eq!(
        (rig.uplinks.len(), uplink.confirmed, uplink.payload[0], uplink.payload.len()),
        (2, false, 0x11, 51)
    );
}

#[test]
fn requirement_2_51_bytes_fit_sf12_even_with_mac_answers_pending() {
    let mut rig = dtz541("data_rate = 0");
    // A sticky answer, and a request for a reading in the same downlink.
    rig.server.enqueue_commands(0, &[0x08, 0x01, 0x06]);
    rig.server.enqueue(0, 1, &[0x30]);
    rig.pass(MINUTE * 15);
    let frames: Vec<(usize, usize)> = rig.uplinks[3..]
        .iter()
        .map(|(_, uplink)| (uplink.commands.len(), uplink.payload.len()))
        .collect();
    // The sticky answer goes on, with a LinkCheckReq, until a downlink has come.
    assert_eq!(frames, [(4, 0), (2, 0), (0, 51)]);
    assert!(
        rig.frames.iter().all(|frame| frame.len() <= 64)
            && rig.uplinks.iter().all(|(_, uplink)| uplink.data_rate == "SF12BW125")
    );
}

#[test]
fn a_sticky_request_that_comes_without_end_holds_back_no_reading() {
    let mut rig = dtz541("data_rate = 0");
    while rig.now < HOUR + MINUTE * 5 && rig.uplinks.len() < 100 {
        let heard = rig.uplinks.len();
        // RXParamSetupReq for a frequency outside the band.
        rig.server.enqueue_commands(0, &[0x05, 0x03, 0x00, 0x00, 0x00]);
        rig.pass_until(HOUR, |rig| rig.uplinks.len() > heard);
    }
    assert_eq!(rig.on_port(15).len(), rig.program.taken.len());
    assert!(rig.program.taken.len() >= 5 && rig.uplinks.len() <= 20, "{}", rig.uplinks.len());
}

#[test]
fn requirement_6_an_unacknowledged_message_is_repeated_as_often_as_set() {
    let mut rig = dtz541("retries = 2");
    rig.server.answers = false;
    rig.control("send-now").unwrap();
    rig.pass(MINUTE * 5);
    assert_eq!(
        (
            rig.on_port(15).iter().filter(|uplink| uplink.confirmed).count(),
            rig.status().devices[0].queued
        ),
        (3, 0)
    );
}

#[test]
fn requirement_9_a_class_c_downlink_is_heard_at_any_time() {
    for (class, answers) in [("c", 1), ("a", 0)] {
        let mut rig = dtz541(&format!("class = '{class}'"));
        rig.server.send_class_c(0, 15, &[0x30]);
        rig.pass(seconds(2));
        assert_eq!(rig.on_port(15).iter().filter(|uplink| uplink.confirmed).count(), answers);
    }
}

#[test]
fn a_stale_reading_is_never_sent_and_stays_in_the_history() {
    let mut rig = dtz541("");
    rig.is_link_up = false;
    rig.pass(HOUR + MINUTE * 6);
    rig.is_link_up = true;
    rig.pass(MINUTE);
    assert_eq!((rig.on_port(15).len(), rig.status().devices[0].queued), (1, 0));
    let query = meterhop_store::Query { device: None, unix_ms: 0..i64::MAX };
    let last =
        meterhop_store::History::open(rig.folder()).unwrap().edge(&query, true).unwrap().unwrap();
    assert_eq!(last.totals[0], Some(rig.program.taken[4].to_string()));
}

#[test]
fn a_stale_backlog_is_deleted_in_few_commits() {
    let mut rig = dtz541("");
    rig.stop();
    let stale = |id| {
        Edit::Enqueue(Queued {
            id,
            device: "meter".to_owned(),
            lane: Lane::Normal,
            profile: "holley-dtz541".to_owned(),
            kind: 0,
            port: 15,
            body: vec![0; 51],
            confirmed: false,
            attempts: None,
            max_age_ms: Some(300_000),
            progress: None,
            stamp: Stamp { unix_ms: id, is_timed: true, boot: 0, monotonic_ms: id },
        })
    };
    let mut store = Store::open(rig.folder(), 64 << 20).unwrap();
    store.apply(&(100..20_100).map(stale).collect()).unwrap();
    drop(store);
    rig.start();
    rig.pass(MINUTE);
    let troubles = rig.status().troubles;
    assert!(troubles[0].cause.starts_with("20000 messages were too old"), "{troubles:?}");
    // The header of SQLite's WAL index counts the commits since the store was opened.
    let index = std::fs::read(rig.folder().join("meterhop.db-shm")).unwrap();
    let commits = u32::from_ne_bytes(index[8..12].try_into().unwrap());
    assert!((20..40).contains(&commits), "{commits}");
}
