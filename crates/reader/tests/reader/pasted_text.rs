//! P1 and TIC as a forum, a browser, a terminal or their poster has altered them.

use meterhop_sim::telegrams::{household_tic, p1_telegram, tic_frame};
use meterhop_test_support::seconds;

use crate::pasted::encodings;
use crate::{decoded, faults, readouts_of, settings};

type Change = (&'static str, fn(&str) -> String);

fn each_line(text: &str, change: impl Fn(&str) -> String) -> String {
    text.lines().map(|line| change(line) + "\n").collect()
}

fn expand_tabs(line: &str) -> String {
    line.split_inclusive('\t').fold(String::new(), |done, field| match field.strip_suffix('\t') {
        Some(text) => format!("{done}{text}{}", " ".repeat(8 - (done.len() + text.len()) % 8)),
        None => done + field,
    })
}

const CHANGES: [Change; 16] = [
    ("padded by a terminal", |text| each_line(text, |line| format!("{line:200}"))),
    ("indented", |text| each_line(text, |line| format!("    {line}"))),
    ("indented by a tab", |text| each_line(text, |line| format!("\t{line}"))),
    ("quoted", |text| each_line(text, |line| format!("> {line}"))),
    ("in a code block", |text| format!("My meter sends this:\n```\n{text}```\nAny idea?\n")),
    ("in code tags", |text| format!("[code]{}[/code]\n", text.trim_end())),
    ("in backticks", |text| format!("`{}`\n", text.trim_end())),
    ("double-spaced", |text| text.replace('\n', "\n\n")),
    ("without blank lines", |text| text.replace("\n\n", "\n")),
    ("with tabs expanded", |text| each_line(text, expand_tabs)),
    ("with blanks collapsed", |text| {
        each_line(text, |line| line.split_whitespace().collect::<Vec<_>>().join(" "))
    }),
    ("on one line", |text| text.split_whitespace().collect::<Vec<_>>().join(" ")),
    ("with no-break spaces", |text| {
        each_line(text, |line| format!(" {line}").replace(' ', "\u{A0}"))
    }),
    ("as HTML", |text| {
        let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        text.replace('"', "&quot;").replace('\'', "&#39;").replace('\n', "<br>\n")
    }),
    ("with curly quotes", |text| text.replace('"', "\u{201D}").replace('\'', "\u{2019}")),
    ("escaped for Markdown", |text| text.replace('*', "\\*").replace('_', "\\_")),
];

fn shown(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes).replace(['\x02', '\x03', '\r'], "");
    format!("{}\n", text.trim_start().trim_end_matches('\n'))
}

fn p1() -> Vec<u8> {
    p1_telegram(
        "/SIM5\\253x_A 1\r\n\r\n1-3:0.2.8(50)\r\n0-0:96.1.1(4530303434303037)\r\n\
         1-0:1.8.1(003211.396*kWh)\r\n0-0:96.13.0()\r\n\
         0-1:24.2.1(230521133505S)(03199.256*m3)\r\n!",
    )
}

/// Between them, the registers have every checksum.
fn tic_frames() -> Vec<Vec<u8>> {
    let historic = |wh: u64| {
        let lines = format!("ADCO 012345678901,BASE {wh:09},PTEC TH..,PAPP 00100,MOTDETAT 000000");
        tic_frame(&lines.split(',').collect::<Vec<_>>())
    };
    let digit_sums = (0..64).map(|sum| 10_u64.pow(sum / 9) * u64::from(sum % 9 + 1) - 1);
    let standard = [0, 60].map(|time| household_tic(seconds(time), false)).concat();
    vec![digit_sums.flat_map(historic).collect(), standard]
}

fn failures(bytes: &[u8], changes: &[Change]) -> Vec<&'static str> {
    let right = readouts_of(bytes);
    assert!(!right.is_empty());
    let fails = |change: fn(&str) -> String| {
        let text = change(&shown(bytes));
        // The last encoding is Latin-1.
        let count = if text.chars().all(|letter| letter <= '\u{FF}') { 6 } else { 5 };
        encodings(&text)[..count].iter().any(|saved| {
            let found = readouts_of(saved);
            found.len() != right.len()
                || found.iter().zip(&right).any(|(a, b)| a.records != b.records)
        })
    };
    changes.iter().filter(|(_, change)| fails(*change)).map(|(name, _)| *name).collect()
}

#[test]
fn p1_is_read_in_every_altered_form() {
    let own: [Change; 4] = [
        ("in quotes", |text| format!("\"{}\"", text.trim_end())),
        ("as paragraphs", |text| text.replace(")\n", ") ")),
        ("without line ends", |text| text.replace('\n', "")),
        ("wrapped", |text| text.replace("3211", "32\n11").replace("24.2", "24\n.2")),
    ];
    assert_eq!(failures(&p1().repeat(2), &[&CHANGES[..], &own].concat()), [""; 0]);
}

#[test]
fn tic_is_read_in_every_altered_form() {
    let own: [Change; 1] = [("on one line, after a tail", |text| {
        "PTEC TH.. $ ".repeat(20) + &text.replace('\n', " ")
    })];
    for frames in tic_frames() {
        assert_eq!(failures(&frames, &[&CHANGES[..], &own].concat()), [""; 0]);
    }
}

#[test]
fn the_widest_tic_line_may_be_wrapped() {
    let frames = household_tic(seconds(0), false).repeat(2);
    let wrapped = shown(&frames).replace("NONUT", "NONUT\n");
    assert_eq!(readouts_of(wrapped.as_bytes()), readouts_of(&frames));
    let damaged = String::from_utf8(frames).unwrap().replace("NONUT", "NONUU");
    assert_eq!(faults(damaged.as_bytes()), [meterhop_reader::Fault::Checksum; 2]);
}

#[test]
fn a_changed_digit_is_noticed_in_every_altered_form() {
    let tic = |is_historic| household_tic(seconds(0), is_historic);
    for (bytes, digits) in [(p1(), "396"), (tic(true), "345678\u{20}"), (tic(false), "345678\t")] {
        let damaged = shown(&bytes).replace(digits, &digits.replace('6', "7"));
        for (name, change) in CHANGES {
            let text = change(&damaged);
            assert_eq!(
                (readouts_of(text.as_bytes()), faults(text.as_bytes()).len()),
                (vec![], 1),
                "{name}"
            );
        }
    }
}

#[test]
fn a_tic_frame_whose_number_was_masked_is_read_without_an_id() {
    for is_historic in [true, false] {
        let frame = household_tic(seconds(0), is_historic);
        let right = readouts_of(&frame).remove(0).records.split_off(1);
        for mask in ["XXXXXXXXXX", "0123xxxxxxxx", "************", "<masked>", "000000000000"] {
            let text = shown(&frame).replace("012345678901", mask);
            for text in [each_line(&text, |line| format!("12:00:00 {line}")), text] {
                let found = readouts_of(text.as_bytes()).remove(0);
                assert_eq!((found.meter_id, &found.records), (None, &right), "{mask}");
            }
        }
    }
    let masked = tic_frame(&["ADCO XXXXXXXXXXXX", "BASE 000000001"]);
    assert_eq!((readouts_of(&masked).len(), decoded(&settings(""), &masked).len()), (1, 0));
}

#[test]
fn what_an_edit_has_made_unreadable_is_refused_by_name() {
    let masked = |mask| (shown(&p1()).replace("3434303037", mask), "masked");
    let headless = shown(&household_tic(seconds(0), true)).replace("ADCO 012345678901 E\n", "");
    for (text, cause) in [masked("xxxxxxxx"), masked("<redacted>"), (headless, "ADCO")] {
        assert!(
            faults(text.as_bytes()).last().is_some_and(|f| f.to_string().contains(cause)),
            "{cause}"
        );
    }
}
