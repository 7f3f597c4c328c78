//! The inputs from bug reports, through `meterhop read`. What they expect of MQTT is in
//! `outputs::field`.

use meterhop_test_support::corpus_files;
use serde_json::{Value, json};

use crate::harness::{Ran, meterhop_with};

fn read(bytes: &[u8], expected: &Value) -> Ran {
    let command = expected["command"].as_str().unwrap_or("read FILE").replace("FILE", "-");
    let key = |name: &str| Some(format!(" --set meter_{name}={}", expected[name].as_str()?));
    let keys: String = ["key", "auth_key"].into_iter().filter_map(key).collect();
    meterhop_with(&format!("{command} --json{keys}"), bytes)
}

/// Each as `[code, value, unit]`.
fn numbers(line: &Value) -> Vec<Value> {
    let values = line["values"].as_array().unwrap().iter().filter(|v| v["value"].is_number());
    values.map(|v| json!([v["obis"], v["value"].to_string(), v["unit"]])).collect()
}

fn check_readings(name: &str, ran: &Ran, expected: &Value) {
    if expected["frames"] != 0 {
        assert!(ran.code == 0 && ran.lines().len() == expected["frames"], "{name}: {ran:?}");
    }
    for (line, wanted) in ran.lines().iter().zip(expected["readings"].as_array().unwrap()) {
        let found = numbers(line);
        for value in wanted.as_array().unwrap() {
            assert!(found.contains(value), "{name}: {value} is not in {line}");
        }
    }
}

/// What each `expect` asks beyond the readings.
fn is_as_expected(name: &str, bytes: &[u8], ran: &Ran, expected: &Value) -> bool {
    let lines = ran.lines();
    let with = |setting: &str| meterhop_with(&format!("read - --json {setting}"), bytes).lines();
    match name {
        "P1_Iskra_IE7_error_as_id" => lines[0]["meter_id"] == expected["meter_id"],
        "hdlc_Kamstrup_SE_power_tenths" => {
            ran.err.contains("scales = \"power=0.1W\"")
                && numbers(&lines[0]).iter().all(|number| number[2] != "W")
                && numbers(&with("--set scales=power=0.1W")[0]).contains(&json!([
                    "1-1:1.7.0*255",
                    "3503.0",
                    "W"
                ]))
        }
        "hdlc_LandisGyr_E450_three_notifications" => {
            let named = with("--set layout=1.8.0,2.8.0 --set scales=energy=1Wh");
            !ran.err.contains("malformed")
                && numbers(&named[2])[0] == json!(["1-0:1.8.0*255", "21040203", "Wh"])
        }
        "p1_Stoen_empty_title" => {
            ran.code == 1
                && ran.err.contains("is encrypted and sends no system title")
                && !ran.err.contains("malformed")
                && !ran.err.contains("longer")
        }
        "paste_tasmota_decrypted_block" => {
            let found: Vec<Value> = numbers(&lines[0]).iter().map(|n| n[1].clone()).collect();
            found[..3] == ["228", "226", "230"] && found[6] == "5432" && found[8] == "40091000"
        }
        "paste_tic_masked_id" => lines[0]["meter_id"].is_null(),
        "paste_tic_standard_spaces" => read(&bytes.repeat(2), expected).lines().len() == 2,
        "paste_wmbusmeters_telegram" => {
            lines[0]["manufacturer"] == "LUG" && lines[0]["id"] == "12345678"
        }
        "tic_Linky_noisy_without_etx" => ran.err.contains("2 dropped"),
        // The others are to be read, with nothing dropped and nothing left to set.
        _ => ran.err.lines().all(|line| line.starts_with("Note: Kamstrup's energy")),
    }
}

#[test]
#[ignore = "needs the corpus"]
fn every_report_gives_its_readings_and_what_it_expects() {
    let reports = corpus_files("reports").into_iter();
    for (name, bytes, expected) in reports.filter(|(name, ..)| !name.starts_with("decode")) {
        let ran = read(&bytes, &expected);
        check_readings(&name, &ran, &expected);
        assert!(is_as_expected(&name, &bytes, &ran, &expected), "{name}: {ran:?}");
    }
}
