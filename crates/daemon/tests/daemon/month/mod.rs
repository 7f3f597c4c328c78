//! A bad month and the next one's first days, through the whole daemon: one LoRaWAN device and two
//! local ones. [`audit`] has the invariants.

mod audit;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use meterhop_protocol::format_time;
use meterhop_test_support::read_errors::fail_reads;
use meterhop_test_support::rig::UDP;
use meterhop_test_support::{DAY, HOUR, MINUTE, START, seconds};

use crate::clock::day_start;
use crate::household::{Household, KWH};
use crate::rig::{DaemonRig, Operate, prepare};
use audit::SumCounts;

const INTERVAL: Duration = seconds(30);
const LENGTH: Duration = seconds(33 * 86_400);
/// The index of the place that has the LoRaWAN device.
const HOUSE: usize = 0;

struct Place {
    household: Household,
    port: &'static str,
    /// It has the first of them. The third place's are default names.
    names: [&'static str; 2],
    factor: i64,
    /// When its head sat on a meter that was not the device's.
    on_other_meter: Vec<Range<i64>>,
}

struct Month {
    rig: DaemonRig,
    places: [Place; 3],
    max_power_kw: u32,
    last_meter: u8,
    /// When the house's readings could not be taken on time.
    blind: Vec<Range<i64>>,
    boots: Vec<i64>,
    mishaps: BTreeMap<&'static str, u32>,
    sums: SumCounts,
}

impl Month {
    fn new(seed: u64) -> Month {
        let mut rig = prepare(&[&UDP], "OTAA");
        rig.random.seed(seed);
        rig.loss_percent = 30;
        let mut place = |number, port, names, factor| {
            let household = Household::attached(&mut rig, port, number, INTERVAL);
            Place { household, port, names, factor, on_other_meter: Vec::new() }
        };
        let places = [
            place(1, "usb0", ["house", "home"], 1),
            place(2, "usb1", ["shop", "store"], 40),
            place(3, "usb2", ["meter3", "meter"], 1),
        ];
        let (blind, boots, mishaps, sums) = Default::default();
        let mut month =
            Month { rig, places, max_power_kw: 1000, last_meter: 3, blind, boots, mishaps, sums };
        month.rig.edit(&month.file());
        month.rig.start();
        month
    }

    fn file(&self) -> String {
        let [house, shop, unnamed] = self.places.each_ref().map(|place| {
            format!(
                "[[device]]\nsource = '{}'\nprotocol = 'sml'\nbaud = 9600\ntimeout = '45s'\ntransformer_factor = {}\nmax_power_kw = {}\n",
                place.port, place.factor, self.max_power_kw
            )
        });
        let [house_name, shop_name, default_name] =
            self.places.each_ref().map(|place| place.names[0]);
        // The maximum demand tells a due reading's row from one that only the sums need.
        let filters = "filter = [{ obis = '1.8.0' }, { obis = '2.8.0' }, { obis = '1.6.0' }]";
        let named = format!(
            "{house}name = '{house_name}'\nOTAA\n{filters}\n{shop}name = '{shop_name}'\nlorawan = false\n"
        );
        let unnamed = format!("{unnamed}lorawan = false\n");
        let devices = if default_name == "meter" { unnamed + &named } else { named + &unnamed };
        format!("[mqtt]\nthrottle = '0s'\n[http]\n[network]\n{devices}")
    }

    fn second(&self) -> i64 {
        self.rig.now.as_secs() as i64
    }

    /// Audits each day's sums just before its end.
    fn pass(&mut self, span: Duration) {
        let end = self.rig.now + span;
        loop {
            let audit_at =
                day_start(day_start(self.rig.now + INTERVAL) + DAY + 2 * HOUR) - INTERVAL / 2;
            if audit_at > end {
                return self.rig.pass(end - self.rig.now);
            }
            self.rig.pass(audit_at - self.rig.now);
            self.audit_outputs(true);
        }
    }

    fn pass_to_between_telegrams(&mut self) {
        let next = (self.rig.now.as_secs() + 1).next_multiple_of(INTERVAL.as_secs());
        self.pass(seconds(next) + INTERVAL / 2 - self.rig.now);
    }

    /// Up to `most`, in whole intervals.
    fn some_time(&mut self, most: Duration) -> Duration {
        INTERVAL * self.rig.random.u32(1..=(most.as_secs() / INTERVAL.as_secs()) as u32)
    }

    fn reboot(&mut self) {
        let most = if self.rig.random.u8(..6) == 0 { DAY } else { 10 * MINUTE };
        let dark = self.some_time(most);
        self.rig.is_synchronised = false;
        self.rig.system_error_ms -= dark.as_millis() as i64;
        self.rig.reboot(dark);
        self.boots.push(self.second());
        let until_ntp = self.some_time(HOUR);
        self.pass(until_ntp);
        if self.rig.random.u8(..4) == 0 {
            return self.reboot();
        }
        self.rig.is_synchronised = true;
        self.rig.system_error_ms = 0;
    }

    fn step_system_clock(&mut self) {
        self.rig.is_synchronised = false;
        self.rig.system_error_ms = self.rig.random.i64(-1_000_000_000..1_000_000_000);
        let span = self.some_time(2 * HOUR);
        self.pass(span);
        self.rig.is_synchronised = true;
        self.rig.system_error_ms = 0;
    }

    fn set_wrong_year(&mut self, place: usize) {
        let year = if self.rig.random.bool() { 365 * 86_400 } else { -365 * 86_400 };
        let span = self.some_time(30 * MINUTE);
        for (error, span) in [(year, span), (0, Duration::ZERO)] {
            let request = format!("set time {}", format_time(START + self.second() + error));
            self.rig.ctl(Some(self.places[place].names[0]), &request).unwrap();
            // Its sums are rightly those of another year meanwhile.
            self.rig.pass(span);
        }
    }

    /// The other meter stays, or its head is put back.
    fn swap_meter(&mut self, place: usize) {
        self.last_meter += 1;
        let household = self.places[place].household.clone();
        let own = std::mem::replace(&mut household.meter().number, self.last_meter);
        let (began, span) = (self.second(), self.some_time(3 * HOUR));
        self.pass(span + INTERVAL);
        assert!(self.rig.problems().contains(&"other-meter".to_owned()));
        self.audit_outputs(false);
        if self.rig.random.bool() {
            household.meter().number = own;
        } else {
            self.rig.ctl(Some(self.places[place].names[0]), "clear pairing").unwrap();
        }
        let spell = began..self.second();
        self.places[place].on_other_meter.push(spell);
    }

    /// Returns its name, and whether the house's readings were at risk meanwhile.
    fn mishap(&mut self) -> (&'static str, bool) {
        let roll = self.rig.random.u8(..16);
        let place = self.rig.random.usize(..self.places.len());
        let household = self.places[place].household.clone();
        if roll >= 9 {
            self.pass_to_between_telegrams();
        }
        let span = self.some_time(3 * HOUR);
        let name = match roll {
            0 | 1 => {
                self.rig.start();
                "crashes"
            }
            2 => {
                self.rig.stop();
                self.rig.start();
                "restarts"
            }
            3 => {
                self.reboot();
                "reboots"
            }
            4 => {
                self.step_system_clock();
                "clock steps"
            }
            5 => {
                self.rig.is_server_alive = false;
                self.pass(span);
                self.rig.is_server_alive = true;
                "dead servers"
            }
            6 => {
                fail_reads(self.rig.random.u32(1..=2));
                self.pass(16 * MINUTE);
                fail_reads(0);
                "read errors"
            }
            7 => {
                self.places[place].names.reverse();
                self.rig.reload_with(&self.file()).unwrap();
                "renames"
            }
            8 => {
                self.max_power_kw += 1;
                self.rig.reload_with(&self.file()).unwrap();
                "reloads"
            }
            9 => {
                self.set_wrong_year(place);
                "wrong years"
            }
            10 => {
                self.rig.detach(self.places[place].port);
                self.pass(span);
                household.attach(&mut self.rig, self.places[place].port);
                "fallen heads"
            }
            11 => {
                household.meter().is_locked = true;
                self.pass(span);
                self.audit_outputs(false);
                household.meter().is_locked = false;
                "locks"
            }
            12 => {
                self.swap_meter(place);
                "swaps"
            }
            _ => {
                let error = self.rig.random.choice([900 * KWH, -400 * KWH]).unwrap();
                let count = self.rig.random.u32(1..=6);
                household.meter().glitches = vec![[error; 2]; count as usize];
                self.rig.ctl(Some(self.places[place].names[0]), "fire single-read").unwrap();
                self.pass(INTERVAL * count);
                self.audit_outputs(false);
                "glitches"
            }
        };
        (
            name,
            name == "reboots" || place == HOUSE && ["wrong years", "fallen heads"].contains(&name),
        )
    }

    fn run(&mut self) {
        self.pass(10 * MINUTE);
        while self.rig.now < LENGTH {
            self.rig.is_link_up = !(DAY * 10..DAY * 17).contains(&self.rig.now);
            let span = self.some_time(6 * HOUR);
            self.pass(span);
            // Most of the time nothing is under way, so aim at the moments just after a frame.
            let frames = self.rig.frames.len();
            self.rig.pass_until(15 * MINUTE, |rig| rig.frames.len() > frames);
            let began = self.second();
            let (name, was_blind) = self.mishap();
            *self.mishaps.entry(name).or_default() += 1;
            self.blind.extend(was_blind.then_some(began..self.second()));
            self.pass(2 * MINUTE);
            self.pass_to_between_telegrams();
            self.audit_outputs(false);
        }
        self.pass(DAY);
    }
}

fn assert_month_is_right(seed: u64) {
    let mut month = Month::new(seed);
    month.run();
    assert_eq!(month.mishaps.len(), 13, "{:?}", month.mishaps);
    let rows: usize = (0..month.places.len()).map(|place| month.audit_history(place)).sum();
    let delivery = month.audit_uplinks();
    let SumCounts { measured_days, estimated_days, measured, .. } = month.sums;
    assert!(measured_days > estimated_days && measured > 500, "{:?}", month.sums);
    println!("seed {seed}: {rows} rows, {delivery}, {:?}, {:?}", month.sums, month.mishaps);
}

#[test]
#[ignore = "slow"]
fn bad_months_give_true_or_marked_numbers_in_every_output() {
    let count = std::env::var("METERHOP_MONTHS").map_or(2, |count| count.parse().unwrap());
    (1..=count).for_each(assert_month_is_right);
}
