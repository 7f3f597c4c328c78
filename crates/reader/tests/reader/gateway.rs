//! A network gateway that sends SML as hex digits, with nothing between them.

use std::time::Duration;

use meterhop_port::{Dialogue, Medium, Output};
use meterhop_reader::{Fault, MeterEvent, MeterSession, Settings};
use meterhop_sim::telegrams::household_sml;
use meterhop_test_support::seconds;

use crate::{dropped, readouts, readouts_of};

/// What comes of one connection for each text.
fn connections(texts: &[&str]) -> Vec<MeterEvent> {
    let mut session = MeterSession::new(Settings::default(), None);
    for text in texts {
        session.handle_open(Duration::ZERO, Medium::Network);
        session.handle_bytes(Duration::ZERO, text.as_bytes());
        session.handle_close(Duration::ZERO);
    }
    let event = |output| if let Output::Event(event) = output { Some(event) } else { None };
    std::iter::from_fn(|| session.poll_output()).filter_map(event).collect()
}

#[test]
fn a_reconnect_forgets_the_half_byte_and_reports_the_cut_telegram() {
    let frame = household_sml(seconds(0));
    let digits = hex::encode(&frame);
    let events = connections(&[&digits[..101], &digits.repeat(2)]);
    assert_eq!(readouts(events.clone()), readouts_of(&frame.repeat(2)));
    assert_eq!(dropped(events), [Fault::Cut]);
}

#[test]
fn digits_that_are_out_of_step_cost_no_later_telegram() {
    let frame = household_sml(seconds(0));
    let digits = hex::encode(&frame);
    for damaged in [digits[101..].to_owned(), [&digits[..50], &digits[51..]].concat()] {
        let events = connections(&[&(damaged + &digits.repeat(2))]);
        assert_eq!(readouts(events), readouts_of(&frame.repeat(2)));
    }
}
