//! Several notifications in one message.

use meterhop_obis::Readout;
use meterhop_reader::Fault;
use meterhop_sim::telegrams::Seal;

use crate::dlms::*;
use crate::{KEYS, decoded, faults, readouts_of, readouts_with, settings, values};

fn energy(wh: u32) -> Vec<u8> {
    list(&[long(wh), long(0)])
}

fn firsts(readouts: Vec<Readout>) -> Vec<String> {
    readouts.iter().map(|readout| values(readout).remove(0).replace("number 1=", "")).collect()
}

#[test]
fn a_capture_gives_every_notification_of_a_message_however_it_is_wrapped() {
    let lists = [10, 11, 12].map(energy);
    let sealed: Vec<_> = (1..).zip(&lists).map(|(n, list)| Seal::new(n).around(list)).collect();
    for between in [&LLC[..], &[]] {
        let plain = lists.join(between);
        for message in [Seal::new(1).around(&plain), sealed.join(between), plain] {
            // With the second size, a segment starts where a notification does.
            for framed in [
                in_hdlc(&message),
                in_segments(&message, 25).concat(),
                in_segments(&message, LLC.len() + lists[0].len()).concat(),
                in_blocks(&message, 40).concat(),
                in_mbus(&message, 40).concat(),
                [&LLC, &message[..]].concat(),
            ] {
                let found = firsts(readouts_with(KEYS, &framed));
                assert_eq!(found, ["10", "11", "12"], "{}", hex::encode(framed));
            }
        }
    }
}

#[test]
fn a_live_line_gives_only_the_newest_of_each_list() {
    let other = list(&[long(7), long(8), long(9)]);
    let frame = in_hdlc(&[energy(10), other, energy(11), energy(12)].join(&LLC[..]));
    assert_eq!(firsts(decoded(&settings(""), &frame)), ["7", "12"]);
}

#[test]
fn a_message_that_does_not_end_with_a_notification_gives_none() {
    let two = [energy(10), energy(11)].join(&LLC[..]);
    for message in [&two[..two.len() - 1], &[&two[..], &LLC].concat(), &[&two[..], &[0]].concat()] {
        let frame = in_hdlc(message);
        assert_eq!((readouts_of(&frame), faults(&frame)), (vec![], vec![Fault::Malformed]));
    }
}
