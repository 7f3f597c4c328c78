//! Readings that bring their own time may come late, twice and in any order.

use meterhop_metering::{SampleTime, Sums, TimeOrigin};
use meterhop_node::Input;
use meterhop_obis::{MeterId, Readout};
use meterhop_store::Entry;
use meterhop_test_support::{DAY, Rig, START, readout};

use crate::health::history;

/// Up to three days, with gaps, glitches, a lock or a reset of the register, and a second meter.
fn readings(random: &mut fastrand::Rng) -> Vec<(SampleTime, Readout)> {
    let (mut second, mut wh, mut meter) = (START, 5_000_000, 1);
    let mut reading = || {
        second += random.choice([1, 60, 900, 900, 900, 7200]).unwrap();
        wh += random.i64(0..300);
        match random.u8(..40) {
            0 => wh = random.i64(0..1000),
            1 => meter += 1,
            _ => {}
        }
        let shown = match random.u8(..12) {
            0 => wh + 90_000_000,
            1 => 0,
            2 => wh / 1000 * 1000,
            _ => wh,
        };
        let mut readout = readout(&format!("1.8.0={shown}Wh 2.8.0=77Wh"));
        readout.meter_id = Some(MeterId(format!("M{meter}").into()));
        let origin = random.choice([TimeOrigin::Meter, TimeOrigin::Arrival]).unwrap();
        (SampleTime::foreign(second * 1000, origin), readout)
    };
    (0..60).map(|_| reading()).collect()
}

fn outcome<'a>(
    readings: impl IntoIterator<Item = &'a (SampleTime, Readout)>,
    restart_at: usize,
) -> (Vec<Entry>, [Option<Sums>; 2]) {
    let mut rig = Rig::prepare("[[device]]\nread_at_start = false\ncalendar = []");
    rig.now = 6 * DAY;
    rig.start();
    for (index, (time, readout)) in readings.into_iter().enumerate() {
        if index == restart_at {
            rig.start();
        }
        rig.take(Input::TimedReadout(0, readout, *time));
    }
    let sums = rig.with_node(|node, moment| {
        node.metering(0).unwrap().read(|metering| metering.view(moment.monotonic).sums)
    });
    (history(&rig, "meter"), sums)
}

#[test]
fn any_order_and_repetition_gives_the_same_history_and_sums() {
    let mut suspects = 0;
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let readings = readings(&mut random);
        let in_order = outcome(&readings, usize::MAX);
        assert_eq!(in_order.0.len(), readings.len());
        assert!(in_order.1[0].unwrap().month.amount > 0);
        suspects += in_order.0.iter().filter(|entry| entry.records.contains("suspect")).count();
        for _ in 0..3 {
            let mut mixed: Vec<_> = readings.iter().collect();
            mixed.extend((0..30).map(|_| &readings[random.usize(..readings.len())]));
            random.shuffle(&mut mixed);
            assert_eq!(outcome(mixed, random.usize(..90)), in_order, "seed {seed}");
        }
    }
    assert!((200..800).contains(&suspects), "{suspects}");
}
