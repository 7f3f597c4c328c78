//! `export` of a history that the test writes.

use std::collections::BTreeSet;

use meterhop_store::{Edit, Entry, Stamp, Store};

use crate::harness::{PuppetMeter, Site};

const RECORDS: &str = r#"[{"obis":"1-0:1.8.0*255","value":1234.5,"unit":"Wh"},
    {"obis":"2.8.0","value":0.001,"unit":"kWh","suspect":true},{"obis":"16.7.0","value":-3,"unit":"W"},
    {"obis":"31.7.0","value":0.10,"unit":"A"},{"obis":"32.7.0","value":230.1,"unit":"V"},
    {"obis":"0-1:24.2.1","value":7.5,"unit":"m3"}]"#;
const RAW: [&str; 6] = ["1234.5", "0.001", "-3", "0.10", "230.1", "7.5"];
const SCALED: [&str; 6] = ["49380.0", "0.040", "-120", "4.00", "230.1", "7.5"];
const DEVICES: &str = "[[device]]\nsource = 'a'\n[[device]]\nname = 'shop'\nsource = 'b'\ntransformer_factor = '200/5'\n";

/// Each of two devices has one reading, of 20 December 2026 at noon.
fn site() -> Site {
    let site = Site::prepare(DEVICES);
    let stamp = Stamp { unix_ms: 1_797_768_000_000, is_timed: true, boot: 1, monotonic_ms: 1 };
    let reading = |device: &str| {
        let device = device.to_owned();
        let records = RECORDS.to_owned();
        Edit::Remember(Entry { device, meter_id: None, records, totals: [None, None, None], stamp })
    };
    let mut store = Store::open(&site.path("state"), 1 << 20).unwrap();
    store.apply(&["meter", "shop"].into_iter().map(reading).collect()).unwrap();
    site
}

fn column(site: &Site, flags: &str, index: usize) -> Vec<String> {
    let csv = site.command(&format!("export {flags}")).ok().out;
    csv.lines().skip(1).map(|row| row.split(',').nth(index).unwrap().to_owned()).collect()
}

#[test]
fn the_transformer_factor_scales_energy_power_and_current_of_its_device_exactly() {
    let site = site();
    assert_eq!(column(&site, "", 4), [RAW, SCALED].concat());
    assert_eq!(column(&site, "--raw --device shop", 4), RAW);
    let ran = site.command("export --json --obis 1.8.0").ok();
    assert!(
        ran.out.contains(r#""value":49380.0,"unit":"Wh"}],"transformer_factor":40}"#),
        "{ran:?}"
    );
    assert!(ran.err.contains("shop") && ran.lines()[0].get("transformer_factor").is_none());
}

#[test]
fn a_pasted_file_gives_the_same_factor_and_a_device_that_it_lacks_is_named() {
    let site = site();
    site.configure(&DEVICES.replace("factor =", "factor\u{A0}="));
    assert_eq!(column(&site, "", 4), [RAW, SCALED].concat());
    site.configure(&DEVICES.replace("shop", "store"));
    assert!(site.command("export").ok().err.contains("no factor for shop"));
}

#[test]
fn a_factor_stays_with_its_history_through_a_rename_and_a_removal() {
    let meters = [PuppetMeter::new(1, 1001), PuppetMeter::new(2, 70_001)];
    let [first, second] =
        meters.each_ref().map(|meter| format!("[[device]]\nsource = '{}'\n", meter.source()));
    let second = format!("{second}transformer_factor = 40\n");
    let mut site = Site::start(&format!("{first}{second}"));
    let exported = |site: &Site| {
        let lines = site.command("export --json --obis 1.8.0").ok().lines();
        let row = |line: &serde_json::Value| {
            assert!(["synchronised", "guess"].contains(&line["time_origin"].as_str().unwrap()));
            format!("{} {}", line["device"].as_str().unwrap(), line["values"][0]["value"])
        };
        lines.iter().map(row).collect::<BTreeSet<String>>().into_iter().collect::<Vec<String>>()
    };
    let mut rows = site.wait_for(|site| {
        Some(site.command("export").out)
            .filter(|csv| csv.contains(",meter,") && csv.contains(",meter2,"))
            .map(|_| exported(site))
    });
    assert_eq!(rows, ["meter 1001", "meter2 2800040"]);
    for (file, expected) in [
        (second.clone(), ["meter (earlier) 1001", "meter 2800040"]),
        (format!("{second}name = 'shop'"), ["meter (earlier) 1001", "shop 2800040"]),
        (first, ["meter 1001", "shop 2800040"]),
    ] {
        site.configure(&file);
        assert_eq!(exported(&site), rows, "before the reload");
        site.command("ctl reload").ok();
        rows = exported(&site);
        assert_eq!(rows, expected);
    }
}

#[test]
fn a_suspect_value_is_marked() {
    let site = site();
    assert_eq!(column(&site, "--device shop", 6), ["", "suspect", "", "", "", ""]);
    assert_eq!(site.command("export --json").ok().lines()[1]["values"][1]["suspect"], true);
}

#[test]
fn a_typo_elsewhere_keeps_the_factor_and_one_near_it_gives_no_wrong_value() {
    let site = site();
    for (right, wrong) in
        [("source = 'a'", "sorce = 'a'"), ("'a'", "'a"), ("source = 'b'", "source b")]
    {
        site.configure(&DEVICES.replace(right, wrong));
        assert_eq!(column(&site, "", 4), [RAW, SCALED].concat(), "{wrong}");
    }
    for (right, wrong) in [
        ("transformer_factor", "transformer_factr"),
        ("transformer_factor =", "Transformer factor:"),
        ("'200/5'", "'200/5"),
        ("name", "nmae"),
        ("[[device]]\nname", "[[devic]]\nname"),
    ] {
        site.configure(&DEVICES.replace(right, wrong));
        assert_eq!(site.command("export").fails(1, &["--raw"]).out, "", "{wrong}");
        assert_eq!(column(&site, "--raw", 4), [RAW, RAW].concat());
    }
}

#[test]
fn dates_as_people_type_them_choose_the_same_day() {
    let site = site();
    for [day, next] in
        [["2026-12-20", "2026-12-21"], ["20.12.2026", "21.12.2026"], ["12/20/2026", "21/12/2026"]]
    {
        assert_eq!(
            column(&site, &format!("--from {day} --to {next}"), 0),
            ["2026-12-20T12:00:00Z"; 12]
        );
        assert_eq!(column(&site, &format!("--from {next}"), 0).len(), 0);
    }
    site.command("export --from 01/02/2026").fails(2, &["01/02/2026"]);
}

#[test]
fn a_flipped_bit_in_the_index_fails_the_export_and_then_health_and_costs_no_row() {
    let mut site = Site::prepare("[[device]]\nname = 'house'\nsource = 'a'");
    let time = |index: i64| 1_797_768_000_000 + index * 900_000;
    let reading = |index: i64| {
        let stamp =
            Stamp { unix_ms: time(index), is_timed: true, boot: 1, monotonic_ms: time(index) / 2 };
        let device = "house".to_owned();
        let records = RECORDS.to_owned();
        Edit::Remember(Entry { device, meter_id: None, records, totals: [None, None, None], stamp })
    };
    let mut store = Store::open(&site.path("state"), 1 << 20).unwrap();
    store.apply(&(0..40).map(reading).collect()).unwrap();
    store.checkpoint().unwrap();
    drop(store);
    let whole = site.command("export --json").ok().out;
    assert_eq!(whole.lines().count(), 40);

    let path = site.path("state/meterhop.db");
    let mut file = std::fs::read(&path).unwrap();
    // An entry of the index has the types of its columns, the time and the row's id. The device's
    // id of 1 is a type of its own, and one bit makes it a 0.
    let entry = [&[9, 5, 1], &time(5).to_be_bytes()[2..], &[6]].concat();
    let at = file.windows(entry.len()).position(|window| window == entry).unwrap();
    file[at] ^= 1;
    std::fs::write(&path, file).unwrap();
    let printed = site.command("export --json").fails(1, &["index", "restart"]).out;
    assert!(printed.lines().all(|line| whole.contains(line)), "{printed}");
    let archive = site.path("saved.tar");
    site.command(&format!("backup {}", archive.display())).fails(1, &["index", "restart"]);

    site.run();
    site.wait_for_trouble("store-damaged");
    site.terminate();
    assert_eq!(site.command("export --json").ok().out, whole);
    std::fs::remove_dir_all(site.path("state")).unwrap();
    site.command(&format!("restore {}", archive.display())).fails(0, &["damaged"]);
    assert_eq!(site.command("export --json").ok().out, whole);
}

#[test]
fn a_reading_that_is_no_longer_json_costs_only_itself() {
    let site = site();
    let stamp = Stamp { unix_ms: 1, is_timed: true, boot: 1, monotonic_ms: 1 };
    let device = "meter".to_owned();
    let records = RECORDS.replacen('{', "z", 1);
    let entry = Entry { device, meter_id: None, records, totals: [None, None, None], stamp };
    let mut store = Store::open(&site.path("state"), 1 << 20).unwrap();
    store.apply(&[Edit::Remember(entry)].into_iter().collect()).unwrap();
    let ran = site.command("export --json").fails(1, &["1 reading could not be read"]);
    assert_eq!(ran.lines().len(), 2);
}
