//! The real engine, MAC and store together, on a virtual clock.

mod air;
mod airtime;
mod carriers;
mod clock;
mod compat;
mod delivery;
mod every_link;
mod fleet;
mod health;
mod holley;
mod identity;
mod local;
mod migration;
mod month;
mod proof;
mod proof_gap;
mod radio;
mod reload;
mod restore;
mod sessions;
mod things_stack;
mod timed;

use std::collections::HashMap;
use std::time::Duration;

use meterhop_lorawan::{DataRate, SUB_BANDS, SubBand};
use meterhop_protocol::imst::{Field, Reassembler, Segment};
use meterhop_test_support::{HOUR, Rig, readout};

const IOKE: &str = "[network]\n[[device]]\nOTAA\n";

fn joins(rig: &Rig) -> usize {
    rig.uplinks.iter().filter(|(_, uplink)| uplink.is_join).count()
}

/// A meter whose readings need several frames. Every value is the time of reading.
fn use_long_readings(rig: &mut Rig, values: u8) {
    rig.program.meter = Box::new(move |unix| {
        Ok(readout(&(0..values).map(|e| format!("1.8.{e}={unix}Wh ")).collect::<String>()))
    });
}

/// What a back end makes of the meter data so far: when each reading was really taken, and the
/// time that it carries. A spliced message fails here, and one without values is left out.
fn readings(rig: &Rig) -> Vec<(i64, Option<i64>)> {
    let mut reassembler = Reassembler::default();
    let messages = rig.uplinks.iter().filter_map(|(_, uplink)| match uplink.port? {
        5 => Some(uplink.payload.clone()),
        69 => {
            if let Segment::Complete(bytes) = reassembler.push(&uplink.payload) {
                Some(bytes)
            } else {
                None
            }
        }
        _ => None,
    });
    messages.filter_map(|bytes| decode_reading(&bytes)).collect()
}

fn decode_reading(message: &[u8]) -> Option<(i64, Option<i64>)> {
    let fields = Field::decode_all(message).unwrap();
    let mut values = Vec::new();
    let mut carried_time = None;
    for field in &fields {
        match field {
            Field::Number { value, .. } => values.push(value.mantissa as i64),
            Field::Time(time) => carried_time = carried_time.or(Some(i64::from(*time))),
            _ => {}
        }
    }
    values.dedup();
    assert!(values.len() <= 1, "{fields:?}");
    Some((*values.first()?, carried_time))
}

/// Returns how many arrived more than once.
fn assert_all_arrived_with_true_time(rig: &Rig) -> usize {
    let arrived = readings(rig);
    for (taken, time) in &arrived {
        assert!(
            time.is_none_or(|time| (time - taken).abs() <= 1),
            "taken at {taken}, sent as {time:?}"
        );
    }
    let mut timed: Vec<i64> =
        arrived.iter().filter(|(_, time)| time.is_some()).map(|(taken, _)| *taken).collect();
    timed.sort_unstable();
    timed.dedup();
    assert_eq!(timed.iter().zip(&rig.program.taken).find(|(a, b)| a != b), None);
    assert_eq!(timed.len(), rig.program.taken.len());
    arrived.len() - timed.len()
}

/// No DevNonce comes twice, and no frame counter with other content.
fn assert_counters_never_repeat(rig: &Rig) {
    let mut seen: HashMap<Vec<u8>, &[u8]> = HashMap::new();
    for frame in &rig.frames {
        let is_join = frame[0] == 0;
        let counter =
            if is_join { frame[9..19].to_vec() } else { [&frame[1..5], &frame[6..8]].concat() };
        assert!(
            seen.insert(counter, frame).is_none_or(|earlier| !is_join && earlier == frame),
            "{}",
            hex::encode(frame)
        );
    }
}

/// The largest share of its limit that any sub-band used in any hour.
fn busiest_hour(rig: &Rig) -> f64 {
    let frames: Vec<(Duration, usize, Duration)> = rig
        .aired
        .iter()
        .map(|(time, txpk)| {
            let band = SubBand::index_of((txpk["freq"].as_f64().unwrap() * 1e6) as u32).unwrap();
            (
                *time,
                band,
                DataRate::from_name(txpk["datr"].as_str().unwrap())
                    .unwrap()
                    .airtime(txpk["size"].as_u64().unwrap() as usize),
            )
        })
        .collect();
    let share_from = |start: usize| {
        let (begin, band, _) = frames[start];
        let within = frames[start..]
            .iter()
            .take_while(|(time, ..)| *time <= begin + HOUR)
            .filter(|frame| frame.1 == band);
        within
            .map(|(.., airtime)| *airtime)
            .sum::<Duration>()
            .div_duration_f64(SUB_BANDS[band].per_hour)
    };
    (0..frames.len()).map(share_from).fold(0.0, f64::max)
}
