//! Logs as other tools print them. None of these forms is known to the reader by name.

use meterhop_reader::Fault;
use meterhop_sim::telegrams::{
    household_dlms, household_lines, household_sml, household_tic, iec_block, p1_telegram,
};
use meterhop_test_support::{exercise, mutations, seconds};

use crate::captures::{spaced, utf16};
use crate::{KEYS, faults, readouts_of, readouts_with};

/// Each makes the prefix of the line with this number.
const PREFIXES: [fn(usize) -> String; 14] = [
    |_| String::new(),
    |n| format!("15:48:{:02}.{:03} : ", n % 60, n * 37 % 1000),
    |n| format!("15:48:{:02} ", n % 60),
    |n| format!("09:05:{:02}.{:03} -> ", n % 60, n * 7),
    |n| format!("[18:40:{:02}][D][data:264]: ", n % 60),
    |n| format!("\x1B[0;36m[18:40:{:02}][D][uart_debug:114]: <<< ", n % 60),
    |n| format!("2026-12-20 06:00:{:02},{:03} DEBUG reader.serial: got ", n % 60, n * 3),
    |n| format!("2026-12-20T06:00:{:02}.{n:06}+01:00\tRX\t", n % 60),
    |n| format!("Dec 20 06:00:{:02} pi zähler[{}]: ", n % 60, 812),
    |n| format!("[{:>8}.{:06}] ", 998 + n, n * 11),
    |n| format!("I ({}) meter: ", 9990 + n * 13),
    |n| format!("{}: ", 123_456 + n * 50),
    |n| format!("[{}] ", 1_700_000_000 + n),
    |n| format!("20.12.2026 06:00:{:02} [RX] - ", n % 60),
];

fn each(bytes: &[u8], separator: &str, spell: impl Fn(u8) -> String) -> String {
    bytes.iter().copied().map(spell).collect::<Vec<_>>().join(separator)
}

const SPELLINGS: [fn(&[u8]) -> String; 16] = [
    |bytes| spaced(bytes, 1),
    |bytes| hex::encode_upper(bytes),
    |bytes| each(bytes, ":", |byte| format!("{byte:02X}")),
    |bytes| each(bytes, "-", |byte| format!("{byte:02X}")),
    |bytes| format!("{} ({})", each(bytes, ".", |byte| format!("{byte:02X}")), bytes.len()),
    |bytes| each(bytes, " ", |byte| format!("{byte:X}")),
    |bytes| each(bytes, " ", |byte| format!("{byte:02x}h")),
    |bytes| each(bytes, " ", |byte| format!("${byte:02X}")),
    |bytes| each(bytes, ", ", |byte| format!("{byte:#04x}")),
    |bytes| each(bytes, "", |byte| format!("<{byte:02X}>")),
    |bytes| each(bytes, "", |byte| format!("\\x{byte:02x}")),
    |bytes| format!("<Buffer {}>", spaced(bytes, 1)),
    |bytes| format!("{bytes:?}"),
    |bytes| format!("[{}]", each(bytes, ",", |byte| byte.cast_signed().to_string())),
    |bytes| format!("b'{}'", bytes.escape_ascii()),
    |bytes| format!("\"{}\"", bytes.escape_ascii()),
];

/// With the logger's own talk before and between.
fn log(prefix: fn(usize) -> String, lines: impl Iterator<Item = String>) -> String {
    let mut log = String::from("Here's my log, any idea?\n\n```\n");
    for (number, line) in lines.enumerate() {
        log += &format!("{}{line}\n", prefix(number));
        if number == 2 && !prefix(0).is_empty() {
            log += &format!("{}WiFi signal 45 dB (good)\n", prefix(number));
        }
    }
    log + "```\n"
}

pub fn encodings(text: &str) -> [Vec<u8>; 6] {
    let windows = text.replace('\n', "\r\n");
    [
        text.into(),
        format!("\u{FEFF}{windows}").into(),
        text.trim_end().replace('\n', "\r").into(),
        text.replace('\n', " \r\r\n").into(),
        utf16(&windows),
        windows.chars().map(|letter| letter as u8).collect(),
    ]
}

#[test]
fn bytes_are_found_behind_any_prefix_in_any_spelling() {
    let p1 = p1_telegram(format!("/SIM5\\253x\r\n\r\n{}", household_lines(seconds(0))).trim_end());
    let mut failures = Vec::new();
    for bytes in [household_sml(seconds(0)), household_dlms(seconds(0)), p1] {
        let expected = readouts_with(KEYS, &bytes);
        assert_eq!(expected.len(), 1);
        for (prefix, spell) in
            PREFIXES.into_iter().flat_map(|prefix| SPELLINGS.map(|spell| (prefix, spell)))
        {
            // A short line comes first, and another last.
            let (head, rest) = bytes.split_at(2);
            let (middle, tail) = rest.split_at(rest.len() - 3);
            let text =
                log(prefix, [head].into_iter().chain(middle.chunks(24)).chain([tail]).map(spell));
            if readouts_with(KEYS, text.as_bytes()) != expected {
                failures.push(text.lines().nth(3).unwrap().to_owned());
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn text_is_found_behind_any_prefix_with_any_spelling_of_its_line_ends() {
    let lines = household_lines(seconds(0));
    let p1 = p1_telegram(format!("/SIM5\\253x\r\n\r\n0-1:24.3.0(190218120000)(00)(60)(1)(0-1:24.2.0)(m3)\r\n(05271.144)\r\n{lines}").trim_end());
    let unchecked = format!("/SIM5x\r\n\r\n{lines}").into_bytes();
    let mut failures = Vec::new();
    for bytes in [p1, unchecked, household_tic(seconds(0), true), household_tic(seconds(0), false)]
    {
        let expected = readouts_of(&bytes);
        assert_eq!(expected.len(), 1);
        let shown = String::from_utf8(bytes).unwrap().replace(['\x02', '\x03', '\r'], "");
        for (prefix, end) in PREFIXES.into_iter().flat_map(|prefix| {
            ["", "<\\r><\\n>", "<CR><LF>", "\\r\\n", "^M", "[0D][0A]", "␍␊"]
                .map(|end| (prefix, end))
        }) {
            let text = log(prefix, shown.trim().lines().map(|line| format!("{line}{end}")));
            if readouts_of(text.as_bytes()) != expected {
                failures.push(text.lines().nth(3).unwrap().to_owned());
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_block_check_is_verified_where_its_controls_are_spelled() {
    let block = iec_block(b"1.8.0(0012.5*kWh)\r\n!\r\n");
    let check = char::from(*block.last().unwrap());
    let text = |digits| {
        format!("/SIM5x<CR><LF>\n<STX>1.8.0({digits}*kWh)<CR><LF>\n!<CR><LF>\n<ETX>{check}\n")
    };
    assert_eq!(readouts_of(text("0012.5").as_bytes()).len(), 1);
    assert_eq!(faults(text("0013.5").as_bytes()), [Fault::Checksum]);
}

#[test]
fn every_encoding_and_line_end_gives_the_same_result() {
    let (sml, text) = (
        household_sml(seconds(0)),
        format!("/SIM5x\n\n{}", household_lines(seconds(0)).replace('\r', "")),
    );
    for prefix in [PREFIXES[1], PREFIXES[8]] {
        let logs = [
            log(prefix, sml.chunks(16).map(SPELLINGS[0])),
            log(prefix, sml.chunks(16).map(SPELLINGS[14])),
            log(prefix, text.lines().map(str::to_owned)),
        ];
        for log in logs {
            let expected = readouts_of(log.as_bytes());
            assert_eq!(expected.len(), 1);
            encodings(&log).iter().for_each(|saved| {
                assert_eq!(readouts_of(saved), expected, "{}", saved.escape_ascii())
            });
        }
    }
}

#[test]
fn long_talk_before_the_data_and_one_endless_line_are_no_matter() {
    let frames = household_sml(seconds(0)).repeat(60);
    let talk = "00:00:01.000 CFG: Loaded from flash, count 12\n".repeat(400);
    for spell in [SPELLINGS[0], SPELLINGS[1], SPELLINGS[12], SPELLINGS[14]] {
        assert_eq!(
            readouts_of(format!("{talk}00:00:02.000 : {}\n", spell(&frames)).as_bytes()).len(),
            60
        );
    }
    let byte_by_byte = log(PREFIXES[3], household_sml(seconds(0)).chunks(1).map(SPELLINGS[0]));
    assert_eq!(readouts_of(byte_by_byte.as_bytes()).len(), 1);
}

#[test]
fn a_prefix_never_becomes_part_of_a_code() {
    assert_eq!(
        readouts_of(b"/SIM5x\n\n12:00:00 x 1.8.0(1.5*kWh)\n!\n")[0].records[0].code(),
        "1.8.0"
    );
    assert_eq!(faults(b"/SIM5x\n\n12:00:00 Wert(1.5*kWh)\n!\n"), [Fault::Malformed]);
}

#[test]
fn what_cannot_be_recovered_is_refused_with_its_cause() {
    let p1 = p1_telegram("/SIM5x\r\n\r\n1-0:1.8.0(0012.5*kWh)\r\n1-0:2.8.0(0001.5*kWh)\r\n!");
    let eaten = String::from_utf8(p1).unwrap().replace('*', "");
    for text in [
        &eaten,
        "/SIM5x\n1-0:1.8.0255(0012.5kWh)\n!\n",
        "/SIM5x\n1.8.100(0012.5)\n1.8.200(0012.5)\n!\n",
    ] {
        assert_eq!(faults(text.as_bytes()), [Fault::LostAsterisks], "{text}");
    }
    assert_eq!(
        faults(
            log(PREFIXES[1], household_sml(seconds(0))[40..].chunks(30).map(SPELLINGS[0]))
                .as_bytes()
        ),
        [Fault::NoStart]
    );
}

#[test]
fn no_log_breaks_the_parser() {
    let sample = "[12:00:00][D]: <<< 1B:1B:01:01:01:01:76:05 (8)\n1 ä: b'\\x1b\\033'\n12:00 /SIM5x<\\r>\nADCO 012345678901 E\n[27, -3]";
    mutations(sample.as_bytes(), 8, 500).for_each(|bytes| exercise::capture(&bytes));
}
