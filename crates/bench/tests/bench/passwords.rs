//! A password is sent once, if it is given, and is in no trace.

use meterhop_port::trace::{TraceEvent, TraceItem};
use meterhop_reader::programming::{Errand, Password, ProgrammingEvent};
use meterhop_sim::{Archive, Meter};

use crate::programming::{SIGN_OFF, registers, values};
use crate::{Disturbed, Run, errand, mode_c};

const SECRET: &str = "QWERTYUZ";

fn guarded(echoes: bool) -> Meter {
    let mut meter = mode_c();
    meter.echoes = echoes;
    meter.archive = Some(Archive { password: Some(SECRET.to_owned()), ..Archive::default() });
    meter
}

fn with_password(text: &str) -> Errand {
    Errand { password: Password::parse(text).ok(), ..errand(registers(&["2.8.0"])) }
}

fn passwords_sent(run: &Run) -> usize {
    run.writes.iter().filter(|bytes| bytes.starts_with(b"\x01P")).count()
}

/// Whether two neighbouring characters of the password are anywhere in what the run gave out.
fn leaks(run: &Run) -> bool {
    let bytes = run.items().filter_map(|item| match item {
        TraceItem::Entry(entry) => match &entry.event {
            TraceEvent::Sent(bytes) | TraceEvent::Received(bytes) => Some(bytes),
            TraceEvent::Line(_) => None,
        },
        _ => None,
    });
    let text: String = bytes.flatten().map(|byte| char::from(byte & 0x7F)).collect();
    let all = text + &format!("{:?}", run.programming_events().collect::<Vec<_>>());
    ["QW", "WE", "RT", "TY", "YU", "UZ"].iter().any(|pair| all.contains(pair))
}

#[test]
fn none_is_sent_unless_it_is_given() {
    let run = Run::visit(errand(registers(&["2.8.0"])), guarded(false));
    assert!(passwords_sent(&run) == 0 && run.problems().contains("ERROR14"), "{}", run.problems());
    assert!(run.problems().contains("--password-file"));
}

#[test]
fn the_right_one_opens_the_meter_and_its_trace_reads_back_without_it() {
    for echoes in [false, true] {
        let run = Run::visit(with_password(SECRET), guarded(echoes));
        assert_eq!((passwords_sent(&run), values(&run)), (1, vec!["2.8.0=987.6543".to_owned()]));
        assert!(!leaks(&run) && run.trace().contains("28 2A 2A 2A"), "{}", run.trace());
        let read_back = Run::of_file("", errand(Vec::new()), run.trace().as_bytes());
        assert_eq!((values(&read_back), read_back.problems()), (values(&run), String::new()));
    }
}

#[test]
fn a_wrong_one_is_sent_once_and_the_sign_off_follows() {
    let run = Run::visit(with_password("00000000"), guarded(true));
    assert!(run.programming_events().any(|event| *event == ProgrammingEvent::PasswordRefused));
    assert_eq!((passwords_sent(&run), run.writes.len(), &run.writes[3][..]), (1, 4, SIGN_OFF));
    let read_back = Run::of_file("", errand(Vec::new()), run.trace().as_bytes());
    assert!(read_back.problems().contains("refused the password"));
}

#[test]
fn one_that_such_a_meter_has_refused_is_not_sent_at_all() {
    let errand = Errand { refused_by: vec!["SIM5meterhop".to_owned()], ..with_password("0") };
    let run = Run::visit(errand, guarded(false));
    assert_eq!((passwords_sent(&run), &run.writes.last().unwrap()[..]), (0, SIGN_OFF));
}

#[test]
fn no_damage_to_the_line_brings_it_into_the_trace_or_sends_it_twice() {
    for (place, change) in
        (0..90).flat_map(|place| [None, Some(0x01), Some(0x20)].map(|c| (place, c)))
    {
        let mut count = 0;
        let damage = move |_, bytes: &mut Vec<u8>| {
            bytes.retain_mut(|byte| {
                count += 1;
                *byte ^= change.filter(|_| count == place).unwrap_or(0);
                count != place || change.is_some()
            });
        };
        let run = Run::visit(with_password(SECRET), Disturbed(guarded(true), damage));
        assert!(!leaks(&run) && passwords_sent(&run) <= 1, "{place} {change:?}: {}", run.trace());
    }
}

#[test]
fn the_password_in_another_tools_trace_is_masked_too() {
    let trace = "> 06 30 35 31 0D 0A\n> 01 50 31 02 28 51 57 45 29 03 22\n< 01 50 31 02 28 51 57 45 29 03 22 06\n";
    let run = Run::of_file("", errand(Vec::new()), trace.as_bytes());
    assert!(!leaks(&run) && run.trace().contains("< 06\n"), "{}", run.trace());
    assert_eq!(format!("{:?}", Password::parse(SECRET)), "Ok(********)");
}
