use meterhop_engine::{Action, Input};
use meterhop_test_support::{RunningProfile, START, exercise, mutations, unhex};

const IOKE_EVENT: &str = "310100030080000070";
const EXTENDER_EVENT: &str = "31ff030080000070";
const OBIS_FILTER: &str = "0100010800fffc0100";
const DEVICE_FILTER: &str = "2d4d785634120107ff01";
const EMPTY: &str = "calendar = []\nfilter = []\n";

fn converse(device: &mut RunningProfile, script: &[(&str, &str)]) {
    for (request, answer) in script {
        assert_eq!(device.ask(request), answer.replace(' ', ""), "{request}");
    }
}

#[test]
fn every_list_service_works_on_every_list() {
    for (profile, id, item) in [
        ("ioke868", "02", IOKE_EVENT),
        ("ioke868", "07", OBIS_FILTER),
        ("range-extender", "02", EXTENDER_EVENT),
        ("range-extender", "06", DEVICE_FILTER),
    ] {
        let other = format!("{}71", &item[..item.len() - 2]);
        let script = [
            ("03 ID", "04 ID 00"),
            ("01 ID", "02 ID"),
            ("05 ID 00", "00 ID 03"),
            ("0b ID ITEM", "0c ID 00 00"),
            ("09 ID 09 ITEM", "0a ID 01 00"),
            ("09 ID 01 OTHER", "0a ID 01 00"),
            ("05 ID 01", "06 ID 01 OTHER"),
            ("0f ID 02", "10 ID 02 03"),
            ("0f ID 00", "10 ID 00 00"),
            ("05 ID 00", "06 ID 00 OTHER"),
            ("03 ID", "04 ID 01"),
            ("0d ID", "0e ID 00"),
            ("03 ID", "04 ID 00"),
        ];
        let mut device = RunningProfile::start(profile, EMPTY);
        for (request, answer) in script {
            let [request, answer] = [request, answer]
                .map(|text| text.replace("ID", id).replace("ITEM", item).replace("OTHER", &other));
            converse(&mut device, &[(&request, &answer)]);
        }
        (0..32).for_each(|index| {
            converse(&mut device, &[(&format!("0b{id}{item}"), &format!("0c{id}{index:02x}00"))])
        });
        converse(
            &mut device,
            &[
                (&format!("0b{id}{item}"), &format!("0c{id}ff01")),
                (&format!("09{id}20{item}"), &format!("0a{id}2001")),
            ],
        );
    }
}

#[test]
fn each_service_on_each_resource_is_offered_or_refused_as_the_tables_say() {
    // Get, Count, Get Item, Set, Set Item, Add, Delete, Delete Item. 'n' is not available, '-' no such resource.
    let ioke = [
        (1, "ynnynnnn"),
        (2, "yyynyyyy"),
        (3, "ynnnnnnn"),
        (7, "yyynyyyy"),
        (10, "ynnynnnn"),
        (5, "--------"),
        (6, "--------"),
    ];
    let extender = [
        (1, "ynnynnnn"),
        (2, "yyyyyyyy"),
        (3, "ynnnnnnn"),
        (4, "--------"),
        (5, "ynnynnnn"),
        (6, "yyyyyyyy"),
        (7, "--------"),
    ];
    for (profile, table, refusal, event) in
        [("ioke868", ioke, 4, IOKE_EVENT), ("range-extender", extender, 1, EXTENDER_EVENT)]
    {
        for (resource, offers) in table {
            let data = match resource {
                2 => event,
                6 => DEVICE_FILTER,
                7 => OBIS_FILTER,
                10 => "000000000605",
                _ => "01000000",
            };
            for (service, offer) in (1u8..).step_by(2).zip(offers.chars()) {
                let mut device = RunningProfile::start(
                    profile,
                    if profile == "ioke868" { "" } else { "[[filter]]" },
                );
                let (index, data) = (
                    if matches!(service, 5 | 9 | 15) { "00" } else { "" },
                    if matches!(service, 7 | 9 | 11) { data } else { "" },
                );
                let answer =
                    unhex(&device.ask(&format!("{service:02x}{resource:02x}{index}{data}")));
                let status = match offer {
                    'y' => 0,
                    'n' => refusal,
                    _ => 2,
                };
                let is_query = service <= 5;
                assert_eq!(
                    answer[..2],
                    [if is_query && status != 0 { 0 } else { service + 1 }, resource],
                    "{profile} {service} {resource}"
                );
                assert!(
                    is_query && status == 0 || answer.last() == Some(&status),
                    "{profile} {service} {resource}"
                );
            }
        }
    }
}

#[test]
fn a_short_overlong_or_out_of_range_request_fails_and_changes_nothing() {
    let mut device = RunningProfile::start("ioke868", "");
    let before = device.profile.snapshot();
    device.actions.clear();
    converse(
        &mut device,
        &[
            ("", "00 00 01"),
            ("01", "00 00 01"),
            ("05 02", "00 02 01"),
            ("01 01 00", "00 01 01"),
            ("0d 02 00", "0e 02 01"),
            ("0f 02 00 00", "10 02 00 01"),
            ("11 02", "00 02 04"),
            ("04 02 01", "00 02 04"),
            ("07 01 000000", "08 01 01"),
            ("07 01 0000000000", "08 01 01"),
            ("0b 02 3101000300800000", "0c 02 ff 01"),
            ("0b 02 31010003008000007000", "0c 02 ff 01"),
            (&format!("0b 02 {IOKE_EVENT}{IOKE_EVENT}"), "0c 02 ff 01"),
            ("0b 02 410100030080000070", "0c 02 ff 01"),
            ("09 02 00 310100060080000070", "0a 02 00 01"),
            ("0b 07 0100010800fffd0100", "0c 07 ff 01"),
            ("07 0a 000100000605", "08 0a 01"),
            ("07 0a 000000000505", "08 0a 01"),
            ("07 0a 00000000060a", "08 0a 01"),
            ("07 0a 00000000060531", "08 0a 01"),
        ],
    );
    assert_eq!((device.profile.snapshot(), device.actions), (before, Vec::new()));
}

#[test]
fn the_filter_list_is_compressed_only_as_a_whole() {
    let mut device = RunningProfile::start(
        "ioke868",
        "filter = [{ obis = '1-0:1.8.0*255', groups = 1 }, { obis = '2.8', groups = [2, 9] }]",
    );
    converse(
        &mut device,
        &[
            ("01 07", "02 07 fc0100010800ff0100 3002080201"),
            ("05 07 01", "06 07 01 000002080000 30 0201"),
        ],
    );
}

#[test]
fn the_time_is_read_and_set() {
    let mut device = RunningProfile::start("range-extender", "");
    converse(
        &mut device,
        &[
            ("01 01", &format!("0201{}", hex::encode((START as u32).to_le_bytes()))),
            ("07 01 01020304", "08 01 00"),
        ],
    );
    assert_eq!(
        device.take(|action| matches!(action, Action::SetTime { .. }))[0].1,
        Action::SetTime { unix: 0x0403_0201, from_network: false }
    );
}

#[test]
fn a_whole_list_may_be_set_in_segments_and_one_bad_item_refuses_all() {
    let mut device = RunningProfile::start("range-extender", EMPTY);
    let request = [
        "set",
        "filter",
        "11111111",
        "and",
        "22222222",
        "and",
        "33333333",
        "and",
        "44444444",
        "and",
        "manufacturer=KAM",
    ];
    let frames = (device.kind.encode)(&request, 0).unwrap();
    assert_eq!(frames.iter().map(|frame| frame.port).collect::<Vec<u8>>(), [96, 96]);
    frames.iter().for_each(|frame| {
        device.tell(Input::Downlink { port: frame.port, payload: &frame.payload })
    });
    assert_eq!(device.last_bytes(false).1, unhex("08 06 00"));
    let too_many = format!("0706{}", DEVICE_FILTER.repeat(33));
    converse(
        &mut device,
        &[
            (&too_many, "08 06 01"),
            (&format!("0702{EXTENDER_EVENT}51ff030080000070"), "08 02 01"),
            ("03 06", "04 06 05"),
            ("03 02", "04 02 00"),
        ],
    );
}

#[test]
fn a_change_stands_until_its_own_section_is_edited() {
    let mut device = RunningProfile::start("ioke868", EMPTY);
    converse(
        &mut device,
        &[(&format!("0b02{IOKE_EVENT}"), "0c020000"), (&format!("0b07{OBIS_FILTER}"), "0c070000")],
    );
    let mut device = device.restart("calendar = []\nfilter = []\ntime_field = false");
    converse(
        &mut device,
        &[("03 02", "04 02 01"), ("03 07", "04 07 01"), ("01 0a", "02 0a 06000000 00 05")],
    );
    let mut device =
        device.restart("calendar = []\nfilter = [{ obis = '1.8.0' }, { obis = '2.8.0' }]");
    converse(&mut device, &[("03 02", "04 02 01"), ("03 07", "04 07 02")]);
}

#[test]
fn no_request_breaks_a_device_and_a_refused_one_changes_nothing() {
    let samples = [
        format!("0b02{IOKE_EVENT}"),
        format!("090700{OBIS_FILTER}"),
        format!("0706{DEVICE_FILTER}"),
        "070a0e0000000005".into(),
        "30000000010000006004".into(),
    ];
    for (seed, sample) in (0..).zip(samples) {
        mutations(&unhex(&sample), seed, 400).for_each(|bytes| exercise::remote_access(&bytes));
    }
}
