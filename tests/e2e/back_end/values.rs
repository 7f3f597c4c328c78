//! What a back end makes of the values.

use serde_json::{Value, json};

use super::chirpstack;
use crate::harness::{meterhop, meterhop_with};

#[test]
fn a_holley_profile_refuses_what_an_imst_device_sends_unless_the_port_is_said_to_be_its_own() {
    let decode = |arguments: &str| meterhop(&format!("decode --profile holley-dtz541 {arguments}"));
    let (segment, id_first) =
        (format!("11{}", "00".repeat(50)), format!("1031{}", "31".repeat(49)));
    for (port, payload) in [(32, "0a020000"), (69, &segment), (5, &id_first)] {
        let lines = decode(&format!("--port {port} {payload}")).fails(1, &[]).lines();
        assert!(lines[0]["error"].as_str().unwrap().contains("IMST"), "{lines:?}");
        let lines = decode(&format!("--holley-port {port} --port {port} {payload}")).ok().lines();
        assert_eq!(lines[0]["type"], "reading");
    }
    for port in [5, 15, 32, 69] {
        let lines = decode(&format!("--port {port} 03020000")).ok().lines();
        assert_eq!(lines[0]["values"][0]["value"], 131_072);
    }
    decode("--holley-port 15 --port 2 03020000").fails(1, &[]);
    let event = chirpstack("0a", 1, 32, "0a020000");
    let ran = meterhop_with("decode --profile holley-bes334c", event.as_bytes()).fails(1, &[]);
    assert!(!ran.out.contains("131072"), "{ran:?}");
}

#[test]
fn each_register_has_a_key_of_its_own_and_one_unit() {
    let text = |code: &str, text: &str| {
        format!("42{:02x}{code}{}", code.len() / 2 + text.len(), hex::encode(text))
    };
    let gas = text("f80001180201", "260101120000W&02.5*m3");
    for (arguments, expected) in [
        ("ioke868 --port 5 400dfc0100010800ff1e020000007d".to_owned(), json!({"1_8_0_Wh": 12500})),
        (format!("ioke868 --port 5 {}", text("38010800", "012.5*kWh")), json!({"1_8_0_Wh": 12500})),
        (
            format!("ioke868 --port 5 {}{gas}", text("f80101100700", "-0.25 KW")),
            json!({"16_7_0_W": -250, "0_1_24_2_1_m3": 2.5}),
        ),
        (
            format!("ioke868 --port 5 {}{}", text("3c01080001", "9*kWh"), text("38010800", "7")),
            json!({"1_8_0_1_Wh": 9000, "1_8_0": 7}),
        ),
        (format!("ioke868 --port 5 {}", text("38000000", "12345678")), Value::Null),
        (
            "holley-bes334c --port 15 09000005000002".to_owned(),
            json!({"1_8_0_Wh": 5000, "2_8_0_Wh": 2000}),
        ),
    ] {
        let lines = meterhop(&format!("decode --profile {arguments}")).ok().lines();
        assert_eq!(lines[0]["registers"], expected, "{arguments}");
    }
}
