//! Power that the volts and amperes of its own list rule out.

use meterhop_obis::Readout;
use meterhop_reader::{advice, power_in_doubt};

use crate::dlms::*;
use crate::{readouts_of, readouts_with};

/// 230 V and 5 A on each phase.
fn kamstrup(phases: u32, power_code: &str, power: u32) -> Vec<u8> {
    let mut members = vec![octets("Kamstrup_V0001"), code(power_code), long(power)];
    for c in (0..phases).map(|phase| 31 + 20 * phase) {
        members.extend([code(&format!("{c}.7.0")), long(500)]);
        members.extend([code(&format!("{}.7.0", c + 1)), word(230)]);
    }
    in_hdlc(&list(&members))
}

fn watts(readouts: &[Readout]) -> Vec<String> {
    readouts.iter().map(|r| r.power(0).map_or("none".into(), |w| w.to_string())).collect()
}

#[test]
fn it_is_withheld_and_the_advice_names_the_scale_that_fits() {
    for (phases, code, power, step, scaled) in [
        (3, "1.7.0", 30_000, "0.1W", "3000.0"),
        (3, "2.7.0", 30_000, "0.1W", "-3000.0"),
        (1, "1.7.0", 9_000, "0.1W", "900.0"),
        (3, "1.7.0", 300_000, "0.01W", "3000.00"),
    ] {
        let frame = kamstrup(phases, code, power);
        let found = readouts_of(&frame);
        assert_eq!(watts(&found), ["none"]);
        assert!(!found[0].records.iter().any(|r| r.is_selected_by(&code.parse().unwrap())));
        let (told, setting) = (advice(&found[0]), format!("scales = \"power={step}\""));
        assert!(told.len() == 1 && told[0].remedy.contains(&setting), "{told:?}");
        let found = readouts_with(&setting, &frame);
        assert_eq!((watts(&found), advice(&found[0])), (vec![scaled.to_owned()], vec![]));
    }
}

#[test]
fn the_meter_is_judged_by_several_lists_and_its_owner_has_the_last_word() {
    let series = |powers: &[u32]| -> Vec<u8> {
        powers.iter().flat_map(|power| kamstrup(3, "1.7.0", *power)).collect()
    };
    // A load may switch between the measuring of power and of current.
    assert_eq!(watts(&readouts_of(&series(&[3400, 9000, 3400]))), ["3400", "9000", "3400"]);
    assert_eq!(watts(&readouts_of(&series(&[9000, 3400]))), ["none", "3400"]);
    let tenfold = readouts_of(&series(&[30_000, 30_000, 2000]));
    assert_eq!(watts(&tenfold), ["none"; 3]);
    assert_eq!(advice(&tenfold[2]), advice(&tenfold[0]));
    let own = readouts_with("scales = 'power=1W'", &series(&[30_000]));
    assert_eq!((watts(&own), advice(&own[0])), (vec!["30000".to_owned()], vec![]));
}

#[test]
fn a_power_with_the_meters_own_unit_is_kept_and_only_doubted() {
    // Whole amperes: 0 may be nearly 1.
    for (power, is_doubted) in [("00.650", false), ("06.500", true)] {
        let phases = "31.7.0(000*A)\r\n51.7.0(000*A)\r\n71.7.0(000*A)\r\n32.7.0(230.0*V)";
        let text = format!("/SIM5x\r\n\r\n1-0:1.7.0({power}*kW)\r\n{phases}\r\n!\r\n");
        let readout = readouts_of(text.as_bytes()).remove(0);
        assert!(readout.power(0).is_some() && advice(&readout).is_empty());
        assert_eq!(power_in_doubt(&readout).is_some(), is_doubted);
    }
}

#[test]
fn one_phase_of_a_list_that_may_leave_out_the_others_rules_nothing_out() {
    let members = [
        octets("LGZ1030600000001"),
        code("1.7.0"),
        long(9000),
        code("31.7.0"),
        word(10),
        code("32.7.0"),
        word(230),
    ];
    assert_eq!(watts(&readouts_of(&in_hdlc(&list(&members)))), ["9000"]);
}
