//! What a back end makes of the values.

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
