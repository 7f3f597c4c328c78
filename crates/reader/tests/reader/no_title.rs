//! Ciphertext without the system title that its nonce is made of.

use meterhop_port::Line;
use meterhop_reader::{Fault, MeterEvent};
use meterhop_sim::Meter;
use meterhop_sim::telegrams::Seal;
use meterhop_test_support::seconds;

use crate::dlms::{in_hdlc, long_list, long_p1};
use crate::{KEY, bench, dropped, play, settings};

/// The cipher layer from the title's length on, which is 0.
fn untitled(plain: &[u8]) -> Vec<u8> {
    [&[0], &Seal::new(1).around(plain)[10..]].concat()
}

fn p1() -> Vec<u8> {
    [b"/SIM5x\r\n\r\n", &untitled(&long_p1())[..], b"!1234\r\n"].concat()
}

#[test]
fn it_is_refused_by_name_with_or_without_a_key() {
    for capture in [p1(), in_hdlc(&[vec![0xDB], untitled(&long_list())].concat())] {
        for pairs in ["", KEY] {
            let faults = dropped(play(settings(pairs), &capture));
            let troubles: Vec<_> = faults.into_iter().map(Fault::trouble).collect();
            assert!(matches!(&troubles[..], [Some(t)] if t.cause.contains("no system title")));
        }
    }
}

#[test]
fn a_request_on_a_live_line_fails_with_that_cause() {
    let mut bench = bench(KEY, Meter::pushing(Line::eight_bit(115_200), seconds(1), |_| p1()));
    bench.dialogue.request(bench.now);
    let failure = bench.events_until(seconds(160)).into_iter().find_map(|event| match event {
        MeterEvent::Failed(failure) => Some(failure),
        _ => None,
    });
    assert_eq!(failure.unwrap().trouble().code, "meter-no-title");
}
