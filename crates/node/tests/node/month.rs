use meterhop_test_support::{DAY, HOUR, Rig, seconds};

use crate::{
    assert_all_arrived_with_true_time, assert_counters_never_repeat, busiest_hour,
    use_long_readings,
};

/// 30 days with 30 % loss each way, doubled and reordered datagrams, a 7-day outage, clock jumps
/// and restarts. The air is slow enough for the duty cycle to bind.
fn month(seed: u64) {
    let mut rig = Rig::prepare("[network]\n[concentrator]\ndata_rate = 0\n[[device]]\nOTAA");
    rig.random.seed(seed);
    (rig.loss_percent, rig.is_synchronised, rig.system_error_ms) = (30, false, -86_400_000);
    use_long_readings(&mut rig, 16);
    rig.start();
    let (mut restarts, mut reboots, mut jumps) = (0, 0, 0);
    while rig.now < DAY * 30 {
        rig.is_link_up = !(DAY * 10..DAY * 17).contains(&rig.now);
        let (span, frames) =
            (seconds(rig.random.u64(..6 * 3600)), rig.frames.len() + rig.random.usize(1..40));
        // Most of the time nothing is under way, so aim at the moments just after a frame.
        rig.pass_until(span, |rig| rig.frames.len() >= frames);
        match rig.random.u8(..10) {
            0..3 => {
                rig.start();
                restarts += 1;
            }
            // A guessed time cannot be corrected across a reboot: see the clock tests.
            3 if rig.status().devices[0].time_known => {
                let dark = seconds(rig.random.u64(..600));
                rig.system_error_ms -= dark.as_millis() as i64;
                rig.reboot(dark);
                reboots += 1;
            }
            4 => {
                rig.system_error_ms = rig.random.i64(-1_000_000_000..1_000_000_000);
                jumps += 1;
            }
            5 => rig
                .server
                .enqueue_commands(0, &[0x03, rig.random.u8(..6) << 4 | 0x0F, 0x07, 0x00, 0x01]),
            _ => {}
        }
    }
    rig.pass(HOUR);
    assert!(rig.pass_until(HOUR, |rig| rig.now.as_secs() % 900 > 800));
    assert_eq!(rig.status().devices[0].queued, 0);
    let doubles = assert_all_arrived_with_true_time(&rig);
    assert_counters_never_repeat(&rig);
    let busiest = busiest_hour(&rig);
    assert!(
        rig.taken.len() >= 30 * 96 && (0.9..=1.0).contains(&busiest),
        "{} readings, {busiest}",
        rig.taken.len()
    );
    println!(
        "seed {seed}: {} readings, {doubles} doubles, {} frames, {} by air, busiest hour {busiest:.3}, {restarts} restarts, {reboots} reboots, {jumps} jumps",
        rig.taken.len(),
        rig.frames.len(),
        rig.aired.len()
    );
}

#[test]
fn a_bad_month_loses_nothing() {
    month(1);
}

#[test]
#[ignore = "slow"]
fn nor_do_other_bad_months() {
    let last = std::env::var("METERHOP_MONTHS").map_or(4, |count| count.parse().unwrap());
    (2..=last).for_each(month);
}
