//! Which telegram answers a due reading, and what the history keeps.

use meterhop_obis::ReadFailure;

use super::*;

impl Bench {
    /// The import of the answer that these telegrams give, ten seconds apart.
    fn read(&mut self, values: &[&str]) -> String {
        self.metering.handle_due();
        self.metering.handle_request();
        self.verdicts(10, "1.8.0=_Wh", values);
        self.answers
            .pop()
            .map_or("none".into(), |sample| sample.readout.records[0].value.to_string())
    }
}

#[test]
fn a_first_value_answers_once_it_is_confirmed_and_is_kept_once() {
    let mut bench = Bench::new();
    assert_eq!(bench.read(&["5001"]), "none");
    assert_eq!(bench.read(&["5002"]), "5001");
    assert_eq!(bench.kept(), ["5001"]);
    assert_eq!(bench.history[0].0.unix_ms, (bench.unix - 10) * 1000);
}

#[test]
fn a_due_reading_passes_over_whatever_mqtt_withholds_but_only_once() {
    for glitch in ["0", "6001", "905001"] {
        let mut bench = Bench::new();
        bench.verdicts(10, "1.8.0=_Wh", &["5001"; 400]);
        assert_eq!(bench.read(&[glitch, "5002"]), "5002", "{glitch}");
        assert_eq!(bench.read(&["0", "905002"]), "905002");
        assert_eq!(bench.kept(), ["5001", "5002", "905002?"]);
        assert_eq!(bench.history[2].1.totals.believed(), [None; 3]);
    }
}

#[test]
fn an_unconfirmed_rise_that_must_answer_is_marked_and_keeps_its_time() {
    let mut bench = Bench::new();
    bench.verdicts(10, "1.8.0=_Wh", &["5001"; 2]);
    assert_eq!(bench.read(&["6001"]), "none");
    bench.wait(60);
    bench.metering.handle_failure(bench.now, ReadFailure::NothingReceived);
    bench.serve();
    assert_eq!(bench.kept(), ["5001", "6001?"]);
    assert_eq!(bench.answers[0].time.unix_ms, (bench.unix - 60) * 1000);
}

#[test]
fn a_glitch_that_is_taken_back_is_marked_afterwards() {
    let mut bench = Bench::new();
    bench.verdicts(10, "1.8.0=_Wh", &["5001"; 400]);
    assert_eq!(bench.read(&["35001", "35002"]), "35002");
    assert_eq!(bench.read(&["5003", "5004"]), "5004");
    assert_eq!(bench.kept(), ["5001", "35002?", "5004"]);
}

#[test]
fn another_meters_reading_is_kept_under_its_own_id_and_without_totals() {
    let mut bench = Bench::paired();
    bench.after(1, "id=A 16.7.0=1W");
    bench.after(1, "id=B 16.7.0=2W");
    bench.metering.handle_due();
    bench.after(1, "1.8.0=5Wh 16.7.0=3W");
    let [(_, reading)] = &bench.history[..] else { panic!("{:?}", bench.kept()) };
    assert_eq!((reading.meter_id.as_deref(), reading.totals), (Some("B"), Totals::default()));
    assert_eq!(bench.answers[0].sender, Sender::OtherMeter);
}

#[test]
fn meters_that_keep_changing_places_give_two_rows_a_minute_at_most() {
    let mut bench = Bench::new();
    for _ in 0..100 {
        bench.verdicts(1, "id=_ 1.8.0=701Wh", &["A", "A", "A", "B", "B", "B"]);
    }
    assert!((10..=22).contains(&bench.kept().len()), "{}", bench.kept().len());
    assert_eq!(bench.sums(0), "~0 ~0");
}

#[test]
fn what_nothing_takes_is_bounded_and_counted() {
    let mut bench = Bench::new();
    for day in 0..300 {
        bench.wait(86400);
        bench.metering.handle_telegram(bench.now, readout(&format!("1.8.0={}1Wh", day)));
    }
    let outcomes: Vec<Outcome> = std::iter::from_fn(|| bench.metering.poll(|_| None)).collect();
    assert!(outcomes.len() == 256 && outcomes[0].dropped > 0);
}
