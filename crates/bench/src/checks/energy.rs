//! The rise of the energy registers, against the power over the same time.
//!
//! This is an estimate with a margin, and no meter value, so it is worked out in floats.

use meterhop_obis::{Decimal, Readout};

use super::verdict::{Check, Moment, Verdict};

/// A meter renews its registers about once a second, and not in step with its readouts.
const TIME_UNCERTAINTY_S: f64 = 2.0;
const HOUR_S: f64 = 3600.0;

#[derive(Clone, Copy, Default)]
struct Balance {
    seconds: f64,
    /// The integral of the power, in Wh.
    expected: f64,
    /// What the power between the readouts and its own resolution leave open, in Wh.
    margin: f64,
    highest_watts: f64,
}

pub(super) struct EnergyAgainstPower {
    tolerance_percent: f64,
    /// Import less export in Wh, at the first readout that had both energy and power.
    first: Option<f64>,
    /// The time in seconds and the power of the readout before.
    previous: Option<(f64, f64)>,
    has_export: bool,
    running: Balance,
    /// The rise and the balance at the last readout with energy.
    result: Option<(f64, Balance)>,
    lacks_times: bool,
}

fn step_of(number: Decimal) -> f64 {
    10f64.powi(number.exponent.into())
}

fn float(number: Decimal) -> f64 {
    number.mantissa as f64 * step_of(number)
}

impl EnergyAgainstPower {
    pub(super) fn new(tolerance_percent: f64) -> EnergyAgainstPower {
        let (first, previous, has_export, running, result, lacks_times) = Default::default();
        EnergyAgainstPower {
            tolerance_percent,
            first,
            previous,
            has_export,
            running,
            result,
            lacks_times,
        }
    }
}

impl Check for EnergyAgainstPower {
    fn name(&self) -> &'static str {
        "energy"
    }

    fn take(&mut self, readout: &Readout, moment: &Moment) {
        let Some(power) = readout.power(0) else { return };
        let seconds = moment.at.map(|at| at.as_secs_f64()).or(readout.second_index.map(f64::from));
        let Some(seconds) = seconds else {
            self.lacks_times = true;
            return;
        };
        let [import, export] = [1, 2].map(|c| readout.energy(c));
        self.has_export |= export.is_some();
        let watts = if self.has_export { float(power) } else { float(power).max(0.0) };
        if let (Some((before, watts_before)), Some(_)) = (self.previous, self.first) {
            let span = (seconds - before).max(0.0);
            let balance = &mut self.running;
            balance.seconds += span;
            balance.expected += (watts + watts_before) / 2.0 * span / HOUR_S;
            balance.margin += ((watts - watts_before).abs() / 2.0 + step_of(power)) * span / HOUR_S;
        }
        self.running.highest_watts = self.running.highest_watts.max(watts.abs());
        self.previous = Some((seconds, watts));
        let Some(import) = import else { return };
        let net = float(import) - export.map_or(0.0, float);
        let resolution = step_of(import) + export.map_or(0.0, step_of);
        let balance = Balance { margin: self.running.margin + resolution, ..self.running };
        self.result = self.first.map(|first| (net - first, balance));
        self.first.get_or_insert(net);
    }

    fn verdict(&self) -> Verdict {
        let Some((rise, Balance { seconds, expected, margin, highest_watts })) = self.result else {
            let why = match self.lacks_times {
                true => "the source has no times",
                false => "it takes two readouts with both energy and power",
            };
            return Verdict::skip(self.name(), why);
        };
        let allowed = margin
            + highest_watts * TIME_UNCERTAINTY_S / HOUR_S
            + expected.abs() * self.tolerance_percent / 100.0;
        let detail = format!(
            "{rise:.2} Wh were counted in {seconds:.0} s, and the power makes {expected:.2} Wh \
             (limit ±{allowed:.2} Wh)"
        );
        let holds = (rise - expected).abs() <= allowed;
        // A register that stands still would pass too.
        if holds && expected.abs() <= allowed {
            return Verdict::skip(
                self.name(),
                format!("{detail}; more load or more readouts would tell"),
            );
        }
        Verdict::of(self.name(), holds, detail)
    }
}
