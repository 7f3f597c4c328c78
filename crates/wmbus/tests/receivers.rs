//! The receivers against simulated sticks.

use std::time::Duration;

use meterhop_port::{Dialogue, Medium};
use meterhop_sim::Stick;
use meterhop_sim::telegrams::water_telegram;
use meterhop_test_support::{
    VirtualLine, corpus_files, exercise, mutations, play_dialogue, seconds, unhex,
};
use meterhop_wmbus::{Event, LinkMode, Model, Receiver, Telegram};

const GAP: Duration = Duration::from_millis(300);

fn water(number: usize) -> Vec<u8> {
    water_telegram(0x1234_5678, number as u8, 0xC0DB_A5FF)
}

/// Every model, and the AMB8465 with each of its settings.
fn sticks() -> Vec<(Model, Stick)> {
    let stick = |model| {
        (
            model,
            Stick::new(model, GAP, |n| {
                (n < 6).then(|| (if n % 2 == 0 { LinkMode::CT } else { LinkMode::S }, water(n)))
            }),
        )
    };
    let amber = [(true, false), (false, true), (false, false)].map(|settings| {
        let (model, mut stick) = stick(Model::Amb8465);
        (stick.is_framed, stick.appends_rssi) = settings;
        (model, stick)
    });
    Model::CHOICES.into_iter().map(|(_, model)| stick(model)).chain(amber).collect()
}

fn telegrams(events: impl IntoIterator<Item = Event>) -> Vec<Telegram> {
    events
        .into_iter()
        .filter_map(
            |event| if let Event::Telegram(telegram) = event { Some(telegram) } else { None },
        )
        .collect()
}

#[test]
fn each_receiver_sets_its_mode_and_passes_telegrams_with_their_rssi() {
    for (mode, first) in [(LinkMode::CT, 0), (LinkMode::S, 1)] {
        for (model, stick) in sticks() {
            let rssi = Some(Stick::RSSI).filter(|_| model != Model::RtlWmbus && stick.appends_rssi);
            let heard = telegrams(
                VirtualLine::new(Receiver::new(model, Some(mode)), stick, Medium::Serial)
                    .events_until(seconds(9)),
            );
            assert_eq!(
                heard,
                [0, 2, 4].map(|n| Telegram::parse(&water(first + n), rssi).unwrap()),
                "{model:?}"
            );
        }
    }
}

/// A receiver that is set up and has heard the water meter.
fn listening(model: Model, stick: Stick) -> VirtualLine<Receiver, Stick> {
    let mut line =
        VirtualLine::new(Receiver::new(model, Some(LinkMode::CT)), stick, Medium::Serial);
    line.events_until(seconds(9));
    line
}

/// The telegrams that come of `bytes` and the silence after them.
fn hear(line: &mut VirtualLine<Receiver, Stick>, bytes: &[u8], silence: Duration) -> Vec<Vec<u8>> {
    bytes.chunks(1).for_each(|byte| line.dialogue.handle_bytes(line.now, byte));
    // `events_until` stops short of a timeout at its very limit.
    let events = line.events_until(line.now + silence + Duration::from_nanos(1));
    telegrams(events).iter().map(|telegram| telegram.bytes().to_vec()).collect()
}

/// The telegrams that come of `bytes` and, `gap` later, the water meter's next frame.
fn hear_before_frame(
    line: &mut VirtualLine<Receiver, Stick>,
    bytes: &[u8],
    gap: Duration,
) -> Vec<Vec<u8>> {
    let frame = line.peripheral.frame(LinkMode::CT, &water(9));
    [hear(line, bytes, gap), hear(line, &frame, seconds(10))].concat()
}

#[test]
fn noise_costs_no_later_telegram_and_invents_none() {
    let mut random = fastrand::Rng::with_seed(37);
    for (model, stick) in sticks() {
        let mut line = listening(model, stick);
        for round in 0..3000 {
            let noise: Vec<u8> = (0..random.u8(1..80)).map(|_| random.u8(..)).collect();
            // Nothing tells such a burst from a bare telegram.
            if line.peripheral.is_framed || usize::from(noise[0]) + 1 != noise.len() {
                let heard = hear_before_frame(&mut line, &noise, seconds(2));
                assert_eq!(heard, [water(9)], "{model:?} {round}");
            }
        }
    }
}

#[test]
fn a_frame_that_is_cut_off_is_never_completed_by_the_next() {
    let mut random = fastrand::Rng::with_seed(37);
    for (model, stick) in sticks() {
        let mut long = || {
            let payload = (0..30).map(|_| random.u8(..));
            [50].into_iter().chain(water(1).split_off(1)).chain(payload).collect::<Vec<u8>>()
        };
        let cut: Vec<Vec<u8>> = (0..20).map(|_| stick.frame(LinkMode::CT, &long())).collect();
        let mut line = listening(model, stick);
        // Only silence ends a line of text that is cut off.
        let gaps: &[Duration] = if model == Model::RtlWmbus {
            &[seconds(2)]
        } else {
            &[Duration::ZERO, GAP, seconds(2)]
        };
        for &gap in gaps {
            for whole in &cut {
                for length in 1..whole.len() - 1 {
                    let heard = hear_before_frame(&mut line, &whole[..length], gap);
                    assert_eq!(heard, [water(9)], "{model:?} {gap:?} {length}");
                }
            }
        }
    }
}

#[test]
fn telegrams_of_new_meters_may_follow_each_other_without_a_pause() {
    let sent: Vec<Vec<u8>> = (1..5).map(|id| water_telegram(id, 0, 0xFF03_A5FF)).collect();
    for (model, stick) in sticks() {
        let burst: Vec<u8> = sent.iter().flat_map(|t| stick.frame(LinkMode::CT, t)).collect();
        assert_eq!(hear(&mut listening(model, stick), &burst, GAP), sent, "{model:?}");
    }
}

#[test]
fn a_telegram_may_come_in_place_of_a_reply() {
    for (model, stick) in sticks() {
        let (early, mut line) = (
            stick.frame(LinkMode::CT, &water(9)),
            VirtualLine::new(Receiver::new(model, Some(LinkMode::CT)), stick, Medium::Serial),
        );
        line.dialogue.handle_bytes(Duration::ZERO, &early);
        let heard = telegrams(line.events_until(seconds(9)));
        assert_eq!((heard.len(), heard[0].bytes()), (4, &water(9)[..]), "{model:?}");
    }
}

#[test]
fn an_old_im871a_is_set_to_mode_t_and_says_so() {
    let mut stick = Stick::new(Model::Im871a, GAP, |_| None);
    stick.firmware = 0x13;
    let mut line =
        VirtualLine::new(Receiver::new(Model::Im871a, Some(LinkMode::CT)), stick, Medium::Serial);
    assert!(
        matches!(line.events_until(seconds(9))[..], [Event::Warning(text)] if text.contains("T only"))
    );
    assert_eq!(line.writes()[1].1, unhex("A5 01 03 06 00 02 03 30 01 00"));
    assert_eq!(line.dialogue.trouble().unwrap().code, "receiver-hears-only-t");
    line.dialogue.set_mode(line.now, LinkMode::S);
    line.events_until(seconds(18));
    assert_eq!(line.dialogue.trouble(), None);
}

#[test]
fn a_stick_that_does_not_answer_is_a_trouble_until_it_does() {
    let mut line = VirtualLine::new(
        Receiver::new(Model::Iu891a, Some(LinkMode::CT)),
        Stick::new(Model::Im871a, GAP, |_| None),
        Medium::Serial,
    );
    assert!(
        matches!(line.events_until(seconds(600))[..], [Event::Warning(text)] if text.contains("does not answer"))
    );
    assert_eq!(line.dialogue.trouble().unwrap().code, "receiver-mode-not-set");
    line.peripheral = Stick::new(Model::Iu891a, GAP, |_| None);
    line.events_until(seconds(700));
    assert_eq!(line.dialogue.trouble(), None);
}

#[test]
fn rtl_wmbus_doubles_and_bad_lines_are_dropped_and_encryption_is_seen() {
    let mut encrypted = water(2);
    encrypted[14] = 0x05;
    let [a, b] = [water(1), encrypted].map(hex::encode);
    let lines = format!(
        "Tuned to 868950000 Hz.\nT1;1;1;t;9;9;1;0x{a}\nT1;1;1;t;8;8;1;0x{a};0x{b}\r\nT1;0;1;t;9;9;1;0x{a}\nT1;1;1;t;9;9;1;0x{}",
        &a[..30]
    );
    let heard = telegrams(play_dialogue(Receiver::new(Model::RtlWmbus, None), lines.as_bytes()));
    assert_eq!(
        heard.iter().map(Telegram::is_encrypted).collect::<Vec<_>>(),
        [Some(false), Some(true)]
    );
}

#[test]
fn the_telegrams_in_a_log_of_wmbusmeters_are_read() {
    let digits = hex::encode_upper(water(1));
    let (header, rest) = digits.split_at(30);
    let heard = |line: &str| play_dialogue(Receiver::new(Model::RtlWmbus, None), line.as_bytes());
    for line in [
        format!("telegram=|_{digits}|+501"),
        format!("[2027-01-01 00:00:00] telegram=|{header}_{rest}|+0\r\n"),
        format!("> `telegram=|{header}|{rest}|`"),
        format!("    telegram=|{header}\\_{rest}|"),
        format!("telegram=||{header}#{rest}|"),
    ] {
        assert_eq!(heard(&line), [Event::Telegram(Telegram::parse(&water(1), None).unwrap())]);
    }
    assert_eq!(heard(&format!("telegram=|{header}_|+1")), [Event::Dropped]);
}

#[test]
fn no_input_breaks_a_receiver() {
    for (seed, (_, stick)) in (0..).zip(sticks()) {
        mutations(&stick.frame(LinkMode::CT, &water(0)).repeat(3), seed, 500)
            .for_each(|bytes| exercise::receiver(&bytes));
    }
}

#[test]
#[ignore = "needs the corpus"]
fn real_telegrams_have_their_expected_headers() {
    for (name, text, expected) in corpus_files("wmbus") {
        let telegram = Telegram::parse(&unhex(&String::from_utf8(text).unwrap()), None).unwrap();
        let address = telegram.address();
        assert_eq!(expected["manufacturer"], address.manufacturer(), "{name}");
        assert_eq!(expected["id"], address.id());
        assert_eq!(
            [&expected["version"], &expected["type"]],
            [address.version(), address.device_type()]
        );
        assert!(
            expected["hex_without_crc"]
                .as_str()
                .is_none_or(|bytes| bytes == hex::encode(telegram.bytes()))
        );
        assert!(!name.contains("encrypted") || telegram.is_encrypted() == Some(true));
    }
}
