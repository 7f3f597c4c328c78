use meterhop_obis::Readout;
use meterhop_port::Line;
use meterhop_reader::{advice, needs_pin};
use meterhop_sim::Meter;
use meterhop_sim::telegrams::Seal;
use meterhop_test_support::seconds;

use crate::dlms::*;
use crate::{KEY, bench, read, readouts, readouts_of, readouts_with, values};

/// The numbers, as `1.8.0=5 Wh, ...`.
fn numbers(readout: &Readout) -> String {
    let mut readout = readout.clone();
    readout.records.retain(|record| matches!(record.value, meterhop_obis::Value::Number(_)));
    values(&readout).join(", ").replace("1-0:", "").replace("*255", "")
}

fn plain(members: &[Vec<u8>]) -> Readout {
    readouts_of(&in_hdlc(&list(members))).remove(0)
}

/// Encrypted without a tag, by this maker.
fn sealed(maker: &[u8; 3], members: &[Vec<u8>]) -> Readout {
    let mut seal = Seal::new(1);
    seal.title[..3].copy_from_slice(maker);
    seal.auth_key = None;
    readouts_with(KEY, &in_hdlc(&seal.around(&list(members)))).remove(0)
}

/// 1, 2, 3 and so on.
fn longs(count: u32) -> Vec<Vec<u8>> {
    (1..=count).map(long).collect()
}

fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(octets).collect()
}

fn pairs(name: &str, energy: u32, volts: u16, current: Vec<u8>) -> Vec<Vec<u8>> {
    vec![
        octets(name),
        code("1.8.0"),
        long(energy),
        code("32.7.0"),
        word(volts),
        code("31.7.0"),
        current,
    ]
}

#[test]
fn scalers_that_are_sent_count_flat_or_nested() {
    let register = [code("1.8.0"), long(12), scale(1, 30)];
    let current = [code("31.7.0"), vec![0x10, 0xFF, 0xFB], scale(-1, 33)];
    for members in [
        [register.clone(), current.clone()].concat(),
        vec![structure(&register), structure(&current)],
    ] {
        assert_eq!(numbers(&plain(&members)), "1.8.0=120 Wh, 31.7.0=-0.5 A");
    }
}

#[test]
fn missing_scalers_come_from_the_makers_convention() {
    for (name, volts, current, expected) in [
        ("Kamstrup_V0001", 230, long(150), "1.8.0=70 Wh, 32.7.0=230 V, 31.7.0=1.50 A"),
        ("KFM_001", 2300, long(150), "1.8.0=7 Wh, 32.7.0=230.0 V, 31.7.0=0.150 A"),
        ("LGZ1030600000001", 230, word(150), "1.8.0=7 Wh, 32.7.0=230 V, 31.7.0=1.50 A"),
        ("LGZ1030100000001", 2300, word(150), "1.8.0=7 Wh, 32.7.0=230.0 V, 31.7.0=1.50 A"),
        ("LGZ1030700000001", 230, wide(150), "1.8.0=7 Wh, 32.7.0=230 V, 31.7.0=150 A"),
        ("ISK1030700000001", 2300, word(150), "1.8.0=7 Wh, 32.7.0=230.0 V, 31.7.0=1.50 A"),
    ] {
        assert_eq!(numbers(&plain(&pairs(name, 7, volts, current))), expected, "{name}");
    }
}

#[test]
fn a_kamstrup_behind_transformers_is_known_by_its_type_or_by_its_power() {
    let with = |more: &[Vec<u8>]| {
        numbers(&plain(&[&pairs("Kamstrup_V0001", 7, 230, long(5000)), more].concat()))
    };
    assert!(with(&[code("1-1:96.1.1"), octets("6851131")]).ends_with("31.7.0=5.000 A"));
    assert!(with(&[code("21.7.0"), long(1100)]).contains("31.7.0=5.000 A"));
    assert!(with(&[code("21.7.0"), long(11000)]).contains("31.7.0=50.00 A"));
}

#[test]
fn an_unknown_makers_energy_has_no_unit_until_its_scale_is_set() {
    let capture = in_hdlc(&list(&pairs("NEW_V1", 7, 2300, word(150))));
    let unscaled = readouts_of(&capture).remove(0);
    assert_eq!(
        (numbers(&unscaled), unscaled.energy(1)),
        ("1.8.0=7, 32.7.0=230.0 V, 31.7.0=150".into(), None)
    );
    assert!(advice(&unscaled)[0].remedy.contains("scales"));
    let scaled = readouts_with("scales = ['energy=10Wh', 'current=0.01']", &capture).remove(0);
    assert_eq!(
        (numbers(&scaled), advice(&scaled)),
        ("1.8.0=70 Wh, 32.7.0=230.0 V, 31.7.0=1.50 A".into(), vec![])
    );
    let swedish = in_hdlc(&list(&pairs("Kamstrup_V0001", 7, 230, long(150))));
    assert!(
        numbers(&readouts_with("scales = 'energy=1Wh'", &swedish)[0]).starts_with("1.8.0=7 Wh")
    );
}

#[test]
fn an_object_list_describes_the_items_after_it() {
    let object = |class, name: &str, attribute| {
        structure(&[word(class), code(name), vec![0x0F, attribute], word(0)])
    };
    let mut objects = structure(&[
        object(40, "0-8:25.9.0", 2),
        object(1, "0-0:96.1.0", 2),
        object(3, "1-1:1.8.0", 2),
        object(3, "2.8.0", 2),
        object(3, "2.8.0", 3),
    ]);
    objects[0] = 0x01;
    let members = [objects, octets("12345678"), long(5), long(6), scale(3, 30)];
    let readout = plain(&members);
    assert_eq!(
        (numbers(&readout), readout.meter_id.unwrap().to_string()),
        ("1-1:1.8.0=5 Wh, 2.8.0=6000 Wh".into(), "12345678".into())
    );
    assert_eq!(numbers(&plain(&members[..4])), "number 1=5, number 2=6");
}

#[test]
fn czech_descriptors_have_no_tags() {
    let item = |c, d, value| [vec![0x02, 0x02, 0, 3, 1, 0, c, d, 0, 0xFF, 2], long(value)].concat();
    let message = list(&[vec![0x16, 1], [vec![0x01, 2], item(1, 8, 5), item(1, 7, 6)].concat()]);
    assert_eq!(numbers(&readouts_of(&message)[0]), "number 1=1, 1.8.0=5 Wh, 1.7.0=6 W");
}

#[test]
fn each_operators_bare_list_is_named() {
    const ENERGY: &str = "1.8.0=1 Wh, 2.8.0=2 Wh, 3.8.0=3 varh, 4.8.0=4 varh";
    const POWER: &str = "1.7.0=1 W, 2.7.0=2 W, 3.7.0=3 var, 4.7.0=4 var";
    const PHASES: &str = "32.7.0=230.1 V, 52.7.0=230.2 V, 72.7.0=230.3 V, 31.7.0=0.01 A, 51.7.0=0.02 A, 71.7.0=0.03 A";
    let time = vec![octets(TIME)];
    let phases = [2301, 2302, 2303, 1, 2, 3].map(word).to_vec();
    let (kaifa, iskra) =
        (texts(&["KFM_001", "69706314", "MA304"]), texts(&["ISK1030700000001", "x"]));
    let three = [1500, 1600, 1700, 2301, 0, 2303].map(long).to_vec();
    let kaifa_three = format!(
        "{POWER}, 31.7.0=1.500 A, 51.7.0=1.600 A, 71.7.0=1.700 A, 32.7.0=230.1 V, 52.7.0=0.0 V, 72.7.0=230.3 V"
    );
    let (one, kaifa_one) =
        (vec![long(1500), long(2301)], format!("{POWER}, 31.7.0=1.500 A, 32.7.0=230.1 V"));
    let carinthia = vec![
        code("0-6:25.9.0"),
        octets("12345678"),
        octets([12, 0, 0, 0]),
        octets([7, 0xEB, 1, 1, 5]),
    ];
    let registers = "1.7.0=1 W, 2.7.0=2 W, 1.8.0=3 Wh, 2.8.0=4 Wh";
    let cases: Vec<(&[u8; 3], Vec<_>, String)> = vec![
        (b"ISK", vec![time.clone(), longs(4), longs(4)], format!("{ENERGY}, {POWER}")),
        (b"SMS", vec![texts(&["1SMS0012345678"]), time.clone(), longs(4), longs(4)], format!("{ENERGY}, {POWER}")),
        (b"SMS", vec![carinthia.clone(), longs(4), longs(2)], format!("{ENERGY}, 1.7.0=1 W, 2.7.0=2 W")),
        (b"ISK", vec![carinthia, longs(4), longs(2), texts(&["", ""])], format!("{ENERGY}, 1.7.0=1 W, 2.7.0=2 W")),
        (b"LGZ", vec![phases.clone(), longs(4), texts(&["1"])], format!("{PHASES}, {registers}")),
        (b"LGZ", vec![phases.clone(), longs(4), vec![word(9); 3], texts(&["1"])], format!("{PHASES}, {registers}, number 11=9, number 12=9, number 13=9")),
        (b"KFM", vec![kaifa.clone(), longs(4), three.clone()], kaifa_three.clone()),
        (b"KFM", vec![kaifa.clone(), longs(4), one.clone()], kaifa_one.clone()),
        (b"KFM", vec![kaifa.clone(), longs(4), three.clone(), time.clone(), longs(4)], format!("{kaifa_three}, {ENERGY}")),
        (b"KFM", vec![kaifa.clone(), longs(4), three, time.clone(), (1..=4).map(wide).collect()], format!("{kaifa_three}, {ENERGY}")),
        (b"KFM", vec![kaifa, longs(4), one, time, longs(4)], format!("{kaifa_one}, {ENERGY}")),
        (b"ISK", vec![iskra.clone(), phases.clone(), longs(4)], format!("{PHASES}, {POWER}")),
        (b"ISK", vec![iskra.clone(), longs(4), phases, longs(6)], format!("{POWER}, {PHASES}, 21.7.0=1 W, 41.7.0=2 W, 61.7.0=3 W, 22.7.0=4 W, 42.7.0=5 W, 62.7.0=6 W")),
        (b"ISK", vec![iskra, vec![vec![0x16, 1], octets([0, 2])], [30, 10, 20, 3, 1, 2, 7, 8].map(long).to_vec()],
            "number 1=1, 1.8.0=30 Wh, 1.8.1=10 Wh, 1.8.2=20 Wh, 2.8.0=3 Wh, 2.8.1=1 Wh, 2.8.2=2 Wh, 3.8.0=7 varh, 4.8.0=8 varh".into()),
    ];
    for (maker, members, expected) in cases {
        assert_eq!(numbers(&sealed(maker, &members.concat())), expected);
    }
}

#[test]
fn slovenias_lists_for_one_phase_are_named() {
    const POWER: &str = "1.7.0=1 W, 2.7.0=2 W, 3.7.0=3 var, 4.7.0=4 var";
    const PHASE: &str = "32.7.0=230.1 V, 31.7.0=2.50 A";
    let (iskra, phase) = (texts(&["ISK1020700000001", "x"]), vec![word(2301), word(250)]);
    for (members, expected) in [
        (
            vec![longs(4), phase.clone(), longs(2)],
            format!("{POWER}, {PHASE}, 21.7.0=1 W, 22.7.0=2 W"),
        ),
        (vec![phase, longs(4)], format!("{PHASE}, {POWER}")),
        (
            vec![longs(4), vec![word(2301)], longs(2)],
            format!("{POWER}, 32.7.0=230.1 V, number 6=1, number 7=2"),
        ),
    ] {
        assert_eq!(numbers(&plain(&[iskra.clone(), members.concat()].concat())), expected);
    }
}

#[test]
fn croatias_list_is_named_if_its_tariffs_add_up() {
    let croatian = |total| {
        let head = vec![octets("90000001"), octets([12, 0, 0, 0]), octets([7, 0xEB, 1, 1, 5])];
        let energy = [total, 10, 20, 3, 1, 2, 5, 6, 7, 8].map(long).to_vec();
        let phases = [2301, 2302, 2303, 1, 2, 3].map(word).to_vec();
        let tail = [vec![long(9)], vec![[vec![0x01, 1], word(9)].concat(); 3], vec![vec![0x03, 1]]];
        plain(&[head, energy, longs(2), vec![word(950)], longs(6), phases, tail.concat()].concat())
    };
    assert_eq!(
        numbers(&croatian(30)),
        "1.8.0=30 Wh, 1.8.1=10 Wh, 1.8.2=20 Wh, 2.8.0=3 Wh, 2.8.1=1 Wh, 2.8.2=2 Wh, \
         5.8.0=5 varh, 6.8.0=6 varh, 7.8.0=7 varh, 8.8.0=8 varh, 1.7.0=1 W, 2.7.0=2 W, 13.7.0=0.950, \
         21.7.0=1 W, 41.7.0=2 W, 61.7.0=3 W, 22.7.0=4 W, 42.7.0=5 W, 62.7.0=6 W, \
         32.7.0=230.1 V, 52.7.0=230.2 V, 72.7.0=230.3 V, 31.7.0=0.01 A, 51.7.0=0.02 A, 71.7.0=0.03 A, \
         number 26=9, number 27=9, number 28=9, number 29=9, number 30=1"
    );
    assert_eq!(croatian(30).meter_id.unwrap().to_string(), "90000001");
    assert_eq!(advice(&croatian(40))[0].code, "meter-unknown-list");
}

#[test]
fn a_list_that_only_resembles_a_known_one_stays_unnamed() {
    let vienna = [vec![octets(TIME)], longs(8)].concat();
    let tariffs_that_do_not_add_up =
        [texts(&["ISK1", "x"]), vec![vec![0x16, 1], octets([0, 2])], longs(8)].concat();
    for readout in [
        plain(&vienna),
        sealed(b"ISK", &vienna[..8]),
        plain(&tariffs_that_do_not_add_up),
        plain(&longs(1)),
    ] {
        assert!(
            readout.records.iter().all(|record| record.obis.is_none() && record.unit.is_none())
        );
        let told = advice(&readout).remove(0);
        assert!(
            told.code == "meter-unknown-list"
                && told.remedy.contains("layout")
                && told.remedy.contains("scales")
        );
    }
}

#[test]
fn layout_and_scales_name_and_scale_an_unknown_list() {
    let capture =
        [in_hdlc(&list(&[texts(&["12345678"]), longs(3)].concat())), in_hdlc(&list(&longs(2)))]
            .concat();
    let found = readouts_with(
        "layout = '1.8.0, -, 1.7.0; 2.8.0 2.7.0'\nscales = 'energy=1kWh, power=1W'",
        &capture,
    );
    assert_eq!(
        found.iter().map(numbers).collect::<Vec<_>>(),
        ["1.8.0=1000 Wh, number 2=2, 1.7.0=3 W", "2.8.0=1000 Wh, 2.7.0=2 W"]
    );
    assert_eq!(found[0].meter_id, found[1].meter_id);
}

/// Kaifa's three lists: each 2 s, each 10 s, and at ten seconds past the hour with energy.
fn kaifa() -> Meter {
    Meter::pushing(Line::eight_bit(9600), seconds(2), |now| {
        let mut members =
            [texts(&["KFM_001", "69706314", "MA105"]), longs(4), vec![long(1500), long(2301)]]
                .concat();
        match now.as_secs() {
            time if time % 10 != 0 || time == 0 => members = vec![long(9)],
            10 => members.extend([vec![octets(TIME)], longs(4)].concat()),
            _ => {}
        }
        in_hdlc(&list(&members))
    })
}

#[test]
fn kaifas_single_number_is_power_only_after_a_list_that_names_the_meter() {
    let mut bench = bench("", kaifa());
    let (first, second) = (read(&mut bench).unwrap(), read(&mut bench).unwrap());
    assert_eq!((numbers(&second), &second.meter_id), ("1.7.0=9 W".into(), &first.meter_id));
    assert!(first.meter_id.is_some() && !needs_pin(&second) && advice(&second).is_empty());
}

#[test]
fn an_hourly_register_is_held_with_its_age_and_never_passes_as_new() {
    let mut bench = bench("", kaifa());
    let found = readouts(bench.events_until(seconds(911)));
    assert_eq!(found.iter().filter(|readout| readout.energy(1).is_some()).count(), 1);
    let last = found.last().unwrap();
    let earlier = last.earlier().unwrap();
    assert_eq!(
        (earlier.age.as_secs_f32().round(), earlier.readout.energy(1)),
        (900.0, found[0].energy(1))
    );
    assert_eq!(last.merged().energy(1), found[0].energy(1));
    bench.events_until(seconds(2 * 3600 + 400));
    assert_eq!(read(&mut bench).unwrap().merged().energy(1), None);
}

#[test]
fn a_swedish_kamstrup_without_its_scale_is_found_out_within_the_hour() {
    // 3600 W, with a register that counts Wh each hour.
    let swedish = || {
        Meter::pushing(Line::eight_bit(9600), seconds(60), |now| {
            let mut members =
                vec![octets("Kamstrup_V0001"), code("1.7.0"), long(3600), code("2.7.0"), long(0)];
            if now.as_secs() % 3600 == 60 {
                members.extend([code("1.8.0"), long(now.as_secs() as u32)]);
            }
            in_hdlc(&list(&members))
        })
    };
    let faults = |pairs| crate::dropped(bench(pairs, swedish()).events_until(seconds(3750)));
    assert_eq!(faults(""), [meterhop_reader::Fault::WrongScale; 2]);
    assert!(faults("")[0].trouble().unwrap().remedy.contains("energy=1Wh"));
    assert_eq!(faults("scales = 'energy=1Wh'"), []);
}
