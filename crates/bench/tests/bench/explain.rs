//! `explain` accounts for every byte, and agrees with `read`.

use meterhop_reader::{Field, FieldKind, MeterEvent, Section, Settings, unwrap_capture};
use meterhop_sim::telegrams::{
    SmlEntry, SmlFile, hdlc_frame, household_amis, household_dlms, household_lines, household_list,
    household_sml, household_tic, iec_block, p1_telegram, profile_lines,
};
use meterhop_test_support::exercise::explained;
use meterhop_test_support::{corpus_files, mutations, seconds};

use crate::{KEYS, Run, errand, settings};

const FOLDERS: [&str; 11] = [
    "sml",
    "iec",
    "field",
    "more-meters",
    "reports",
    "wmbus",
    "dialogues/iec-programming",
    "dialogues/mbus",
    "dialogues/kmp",
    "dialogues/ultraheat",
    "dialogues/wmbus",
];

fn fields(sections: &[Section]) -> impl Iterator<Item = &Field> {
    sections.iter().flat_map(|section| {
        section.fields.iter().chain(section.layers.iter().flat_map(|layer| &layer.fields))
    })
}

fn shown(stream: &[u8]) -> String {
    let line = |field: &Field| {
        let notes = field.details.iter().chain(&field.quirks).chain(&field.failure);
        format!(
            "{} {}: {}{}\n",
            field.range.start,
            field.name,
            field.meaning,
            notes.map(|note| format!(" | {note}")).collect::<String>()
        )
    };
    fields(&explained(stream, &settings(KEYS))).map(line).collect()
}

/// Each file with its keys, and whether `read` takes its protocol.
fn corpus() -> impl Iterator<Item = (String, Vec<u8>, String, bool)> {
    FOLDERS.into_iter().flat_map(|folder| {
        corpus_files(folder).into_iter().map(move |(name, bytes, expected)| {
            let is_read = !folder.contains("mbus")
                && !folder.ends_with("kmp")
                && !name.contains("wmbus")
                && !name.starts_with("decode_");
            let pair = |own, key| {
                Some(format!("{key} = '{}'\n", expected[own].as_str().filter(|_| is_read)?))
            };
            let keys = [pair("key", "meter_key"), pair("auth_key", "meter_auth_key")];
            (format!("{folder}/{name}"), bytes, keys.into_iter().flatten().collect(), is_read)
        })
    })
}

fn telegrams() -> Vec<Vec<u8>> {
    let now = seconds(7);
    vec![
        household_sml(now),
        [b"/SIM5x\r\n", &iec_block(household_lines(now).as_bytes())[..]].concat(),
        p1_telegram("/SIM5x\r\n\r\n1-0:1.8.1(000123.456*kWh)\r\n!"),
        household_dlms(now),
        hdlc_frame(&[&[0xE6, 0xE7, 0][..], &household_list(now)].concat(), true),
        household_amis(now),
        household_tic(now, true),
        household_tic(now, false),
        iec_block(profile_lines(1_792_890_000..=1_792_892_000).concat().as_bytes()),
    ]
}

#[test]
#[ignore = "needs the corpus"]
fn every_byte_of_the_corpus_has_a_field_and_the_verdicts_are_those_of_read() {
    let [mut files, mut bytes_read, mut unknown] = [0; 3];
    for (name, saved, keys, is_read) in corpus() {
        let stream = unwrap_capture(&saved);
        let sections = explained(&stream, &settings(&keys));
        let run = Run::of_file(&keys, errand(Vec::new()), &saved);
        let read = run.meter_events().filter_map(|event| match event {
            MeterEvent::Readout(readout) => Some(readout),
            _ => None,
        });
        let own = sections.iter().flat_map(|section| &section.results).flatten();
        assert!(own.eq(read), "{name}");
        let is_vague = |field: &&Field| field.kind == FieldKind::Outside || field.name == "rest";
        for section in sections.iter().filter(|section| matches!(section.results[..], [Ok(_), ..]))
        {
            let flawed =
                fields(std::slice::from_ref(section)).find(|field| field.failure.is_some());
            assert_eq!(flawed, None, "{name}");
        }
        files += 1;
        if is_read {
            bytes_read += stream.len();
            unknown += sections
                .iter()
                .flat_map(|s| &s.fields)
                .filter(is_vague)
                .map(|f| f.range.len())
                .sum::<usize>();
        }
    }
    println!(
        "{files} files; of {bytes_read} bytes in protocols that are read, {unknown} are noise or damage"
    );
    assert!(files > 200 && unknown * 10 < bytes_read);
}

#[test]
#[ignore = "needs the corpus"]
fn no_mutation_of_the_corpus_makes_it_panic_or_lose_a_byte() {
    let mut count = 0;
    for (_, saved, keys, _) in corpus() {
        let (stream, settings) = (unwrap_capture(&saved), settings(&keys));
        for mutated in mutations(&stream[..stream.len().min(1500)], count, 100) {
            explained(&mutated, &settings);
            count += 1;
        }
    }
    println!("{count} mutations");
    assert!(count > 20_000);
}

#[test]
fn a_sound_telegram_has_no_unknown_byte_and_a_cut_or_damaged_one_shows_where_it_fails() {
    let settings: Settings = settings(KEYS);
    for telegram in telegrams() {
        let is_flawed = |stream: &[u8]| {
            fields(&explained(stream, &settings))
                .any(|field| field.failure.is_some() || field.kind == FieldKind::Outside)
        };
        assert!(!is_flawed(&telegram), "{}", shown(&telegram));
        for at in 0..telegram.len() {
            explained(&telegram[..at], &settings);
            explained(&telegram[at..], &settings);
        }
        let mut damaged = telegram.clone();
        damaged[telegram.len() / 2] ^= 1;
        assert!(
            is_flawed(&damaged) && is_flawed(&telegram[..telegram.len() * 2 / 3]),
            "{}",
            shown(&damaged)
        );
    }
}

#[test]
fn checksums_show_as_sent_and_as_computed() {
    assert!(
        shown(b"/SIM5x\r\n\x021.8.0(1*kWh)!\r\n\x03x")
            .ends_with("25 BCC: sent 78, computed 52 | they differ\n")
    );
    let mut frame = household_sml(seconds(0));
    frame[99] ^= 1;
    let text = shown(&frame);
    assert_eq!(
        (
            text.matches("crc16: sent").count(),
            text.matches("the damage is in this message").count()
        ),
        (3, 1)
    );
    assert!(
        text.contains("1-0:1.8.0*255, Energy import")
            && text.contains("bit 17 = 0  fatal error: no"),
        "{text}"
    );
}

#[test]
fn each_repair_is_named_at_its_field() {
    let mut file = SmlFile::new(0, vec![SmlEntry::number([1, 8, 0], 30, -1, 0x1B1B_1B1B)]);
    file.uses_kermit = true;
    let text = shown(&file.encode());
    for words in ["KERMIT", "sent twice", "454761243, which is 45476124.3 Wh"] {
        assert!(text.contains(words), "{words}: {text}");
    }
    let energy = SmlEntry { status: Some(0xA2), ..SmlEntry::number([1, 8, 0], 30, 0, 1) };
    let exporting = SmlFile::new(0, vec![energy, SmlEntry::number([16, 7, 0], 27, 0, 500)]);
    assert!(shown(&exporting.encode()).contains("500 W | it has no sign"));
    let text = shown(b"/SIM5x\r\n\x06050\r\n\x021.8.0*00(1,5 kWh)\r\n!\r\n");
    for words in [
        "echo is passed over",
        "period 00 is live",
        "decimal comma",
        "a space stands",
        "no checksum",
    ] {
        assert!(text.contains(words), "{words}: {text}");
    }
}

#[test]
fn under_a_wrong_key_no_plaintext_is_shown() {
    for telegram in [household_dlms(seconds(0)), household_amis(seconds(0))] {
        let sections =
            explained(&telegram, &settings(&format!("meter_key = '{}'", "7".repeat(32))));
        assert!(
            sections
                .iter()
                .flat_map(|section| &section.layers)
                .all(|layer| layer.title != "decrypted")
        );
        assert!(
            fields(&sections).any(|field| field.name == "ciphertext" && field.failure.is_some())
        );
        assert!(shown(&telegram).contains("Energy import"));
    }
}

#[test]
fn an_echoed_password_is_secret() {
    let sections = explained(b"\x01P0\x02()\x03`\x01P1\x02(QWE)\x03\x22\x06", &Settings::default());
    let secret: Vec<_> = fields(&sections)
        .filter(|f| f.kind == FieldKind::Secret)
        .map(|f| f.range.clone())
        .collect();
    assert_eq!(secret, [12..17, 18..19]);
    assert!(!format!("{sections:?}").contains("QWE"));
}
