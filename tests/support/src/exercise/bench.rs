//! Traces and profiles.

use std::time::Duration;

use meterhop_bench::{Observation, Observed, Reading, ReadingEvent, Timing, annotated};
use meterhop_metering::LocalCalendar;
use meterhop_port::trace::{TraceEntry, TraceEvent, TraceItem};
use meterhop_port::{Dialogue, Line, Medium, Output};
use meterhop_reader::Settings;
use meterhop_reader::programming::{
    Errand, Password, ProfileQuery, ProgrammingEvent, ProgrammingSession, Query,
};
use meterhop_sim::telegrams::iec_block;
use meterhop_sim::{Peripheral, TracePlayer};

use super::meters::{WITH_KEYS, explain};
use crate::{play_dialogue, seconds};

fn errand(queries: Vec<Query>) -> Errand {
    let zone = LocalCalendar::berlin().zone().clone();
    Errand { queries, zone, password: Password::parse("0").ok(), refused_by: Vec::new() }
}

fn read(file: &[u8], queries: Vec<Query>) -> Vec<Observation<ReadingEvent>> {
    play_dialogue(Observed::new(Reading::new(WITH_KEYS.clone(), errand(queries))), file)
}

fn entries_of(file: &[u8]) -> Vec<TraceEntry> {
    let entry = |observation| match observation {
        Observation::Trace(TraceItem::Entry(entry)) => Some(entry),
        _ => None,
    };
    read(file, Vec::new()).into_iter().filter_map(entry).collect()
}

pub fn trace(bytes: &[u8]) {
    // Also as the bytes of a dialogue, in which each piece's first byte picks its way and its time.
    let mut at = Duration::ZERO;
    let line = |piece: &[u8]| {
        at += Duration::from_millis(u64::from(piece[0]) * 16);
        let event =
            if piece[0].is_multiple_of(3) { TraceEvent::Sent } else { TraceEvent::Received };
        format!("{}\n", TraceEntry { at, event: event(piece[1..].to_vec()) })
    };
    let made: String =
        bytes.split(|byte| *byte == 0xFF).filter(|piece| piece.len() > 1).map(line).collect();
    for text in [bytes, made.as_bytes()] {
        let entries = entries_of(&[b"# meterhop trace\n", text].concat());
        let mut timing = Timing::default();
        let view: String =
            entries.iter().map(|entry| annotated(entry, &mut timing) + "\n").collect();
        let events = |entries: &[TraceEntry]| {
            entries.iter().map(|own| own.event.clone()).collect::<Vec<_>>()
        };
        if view.lines().all(|line| line.len() < 60_000) {
            assert_eq!(
                events(&entries_of(format!("# meterhop trace\n{view}").as_bytes())),
                events(&entries)
            );
        }
        let mut player = TracePlayer::new(entries);
        for (second, written) in (0..).zip([&b"/?!\r\n"[..], b"\x06050\r\n", b"\x06", b""]) {
            player.exchange(seconds(second), written, Some(Line::seven_bit(300)));
        }
    }
}

pub fn profile(bytes: &[u8]) {
    let name = "P.01".parse().unwrap();
    let query = Query::Profile(ProfileQuery { name, from: None, to: None, in_blocks: true });
    let header = b"P.01(1261025024500)(00)(15)(2)(1.5)(kW)(2.5)(kW)\r\n";
    for answer in [bytes.to_vec(), iec_block(bytes), iec_block(&[header, bytes].concat())] {
        explain(&answer);
        for observation in read(&answer, vec![query.clone()]) {
            if let Observation::Event(_, ReadingEvent::Programming(ProgrammingEvent::Row(row))) =
                observation
            {
                row.flags();
                assert!(row.records.len() <= 64 && row.records.iter().all(|record| !record.live));
            }
        }
        visit(&query, &answer);
    }
}

/// Whatever a meter answers, it gets only reads, one password and the sign-off, and the visit ends.
fn visit(query: &Query, answer: &[u8]) {
    let mut session = ProgrammingSession::new(Settings::default(), errand(vec![query.clone()]));
    let opening: [&[u8]; 4] = [b"/SIM5x\r\n", b"\x01P0\x02()\x03`", b"\x06", answer];
    let mut replies = opening.into_iter().chain(answer.chunks(7));
    let mut writes = Vec::new();
    session.handle_open(Duration::ZERO, Medium::Network);
    while let Some(now) = session.deadline() {
        session.handle_timeout(now);
        while let Some(output) = session.poll_output() {
            if let Output::Command(meterhop_port::Command::Write(bytes)) = output {
                writes.push(bytes);
                session.handle_bytes(now, replies.next().unwrap_or_default());
            }
        }
    }
    let commands: Vec<&[u8]> =
        writes.iter().filter(|bytes| bytes[0] == 1).map(|bytes| &bytes[1..3]).collect();
    assert!(matches!(commands[..], [b"P1", .., b"B0"]), "{commands:?}");
    assert!(commands[1..commands.len() - 1].iter().all(|letters| letters == b"R6"), "{commands:?}");
}
