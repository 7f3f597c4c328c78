//! Hex that a person has arranged, and lists that another program has taken out of their frame.

use meterhop_sim::telegrams::{household_list, household_sml, water_telegram};
use meterhop_test_support::seconds;

use crate::captures::spaced;
use crate::dlms::*;
use crate::pasted::encodings;
use crate::{faults, readouts_of};

fn last_cause(text: &str) -> String {
    faults(text.as_bytes()).last().map(ToString::to_string).unwrap_or_default()
}

#[test]
fn hex_is_read_however_it_is_grouped() {
    let mut random = fastrand::Rng::with_seed(18);
    for bytes in [in_hdlc(&household_list(seconds(0))), household_sml(seconds(0))] {
        let right = readouts_of(&bytes);
        for (before, after) in
            [("", ""), ("    ", ""), ("12:00:00.5 > ", ""), ("", " // 12 34 56 78 90 12 34 56")]
        {
            for _ in 0..40 {
                let (mut text, mut rest) = (String::new(), &bytes[..]);
                while !rest.is_empty() {
                    let words = (0..random.usize(1..=9)).filter_map(|_| {
                        let width = [1, 1, 2, 2, 2, 3, 4, 6][random.usize(..8)].min(rest.len());
                        rest.split_off(..width).filter(|word| !word.is_empty()).map(hex::encode)
                    });
                    text += &format!("{before}{}{after}\n", words.collect::<Vec<_>>().join(" "));
                }
                assert_eq!(readouts_of(text.as_bytes()), right, "{text}");
            }
        }
    }
}

/// As Tasmota prints what it has decrypted.
fn decrypted(block: &[u8]) -> String {
    let rows = block.chunks(16).chain(block.chunks(16).last());
    let rows: String = rows.map(|row| format!("21:07:02.356 :>{} \n", spaced(row, 1))).collect();
    format!("21:07:02.354 SML: decrypted block: {} bytes\n{rows}", block.len())
}

fn members(wh: u32) -> Vec<Vec<u8>> {
    vec![word(230), word(231), word(232), long(5432), long(0), octets("30000001"), long(wh)]
}

#[test]
fn a_list_without_its_frame_is_read_and_a_repeated_last_row_is_passed_over() {
    let right = readouts_of(&[1, 2].map(|wh| in_hdlc(&list(&members(wh)))).concat());
    let lists = [1, 2].map(|wh| structure(&members(wh)));
    for text in [lists.each_ref().map(|list| decrypted(list)).concat(), spaced(&lists.concat(), 1)]
    {
        encodings(&text).iter().for_each(|saved| assert_eq!(readouts_of(saved), right, "{text}"));
    }
}

#[test]
fn such_a_list_that_is_not_whole_is_refused_by_name() {
    let list = structure(&members(0x0102_0304));
    for end in 24..list.len() {
        let text = decrypted(&list[..end]);
        assert_eq!(readouts_of(text.as_bytes()), [], "{text}");
        assert!(last_cause(&text).contains("stripped of its frame"), "{text}");
    }
}

#[test]
fn masked_bytes_and_wireless_telegrams_are_refused_by_name() {
    let frame = spaced(&in_hdlc(&household_list(seconds(0))), 1);
    assert!(last_cause(&frame.replace("31 32 33 34", "XX XX XX XX")).contains("masked"));
    let telegram = hex::encode(water_telegram(0x1234_5678, 1, 2));
    for line in [format!("telegram=|_{telegram}|+5\n"), format!("T1;1;1;t;9;9;1;0x{telegram}\n")] {
        assert!(last_cause(&line).contains("wireless M-Bus"), "{line}");
    }
}
