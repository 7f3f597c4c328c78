//! What a meter writes in place of an id that it cannot give.

use meterhop_sim::telegrams::p1_telegram;

use crate::dlms::*;
use crate::readouts_of;

fn id_of(capture: &[u8]) -> Option<String> {
    readouts_of(capture).remove(0).meter_id.map(|id| id.to_string())
}

#[test]
fn an_error_text_is_no_id_and_the_next_code_is_tried() {
    for text in ["ER23", "(ER11)", "ERROR", "Err 05", "n/a", "--------"] {
        let p1 = |more| format!("/SIM5x\r\n\r\n0-0:96.1.0({text})\r\n{more}1.8.0(1.5*kWh)\r\n!");
        let named = p1("0-0:42.0.0(SIM1030700000001)\r\n");
        let members = [code("0-0:96.1.0"), octets(text), code("1.8.0"), long(1), scale(0, 30)];
        let name = [code("0-0:42.0.0"), octets("SIM1030700000001")];
        for capture in [
            p1_telegram(&named),
            format!("{named}\r\n").into_bytes(),
            in_hdlc(&list(&[&members[..], &name].concat())),
        ] {
            assert_eq!(id_of(&capture).as_deref(), Some("SIM1030700000001"), "{text}");
        }
        assert_eq!(
            [p1_telegram(&p1("")), in_hdlc(&list(&members))].map(|c| id_of(&c)),
            [None, None]
        );
    }
}

#[test]
fn an_id_that_only_starts_like_an_error_stays() {
    for id in ["ER12345678", "E0044007", "1"] {
        let telegram = p1_telegram(&format!("/SIM5x\r\n\r\n0-0:96.1.0({id})\r\n!"));
        assert_eq!(id_of(&telegram).as_deref(), Some(id));
    }
}
