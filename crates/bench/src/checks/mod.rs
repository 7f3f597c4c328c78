//! The checks of the acceptance test. One more of the values is a module, and a line in
//! [`value_checks`].

mod clock;
mod energy;
mod line;
mod reference;
mod self_diagnosis;
mod steadiness;
mod verdict;

pub(crate) use line::LineChecks;
pub use reference::Reference;
pub(crate) use verdict::{Check, Moment};
pub use verdict::{Limits, Outcome, Verdict};

pub(crate) fn value_checks(limits: &Limits, reference: Option<Reference>) -> Vec<Box<dyn Check>> {
    let mut checks: Vec<Box<dyn Check>> = vec![
        Box::new(steadiness::SameMeter::default()),
        Box::new(steadiness::SameRegisters::default()),
        Box::new(steadiness::RisingCounters::default()),
        Box::new(energy::EnergyAgainstPower::new(limits.max_energy_error_percent)),
        Box::new(self_diagnosis::SelfDiagnosis::error_register()),
        Box::new(self_diagnosis::SelfDiagnosis::status_word()),
        Box::new(clock::MeterClock::new(limits.zone.clone(), limits.max_clock_error)),
    ];
    if let Some(reference) = reference {
        checks.push(Box::new(reference));
    }
    checks
}
