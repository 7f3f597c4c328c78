//! The electricity profiles as they were released: each takes plain readouts, pairs by itself, and
//! asks for its history. Here that is an adapter around the profile and a metering of its own.

#![allow(deprecated)]

use std::time::Duration;

use meterhop_config::{Problem, Section};
use meterhop_health::{Loss, Trouble};
use meterhop_metering::{DeviceTime, LocalCalendar, MeterSettings, Metering, TimeOrigin};
use meterhop_obis::{ReadFailure, Readout};
use serde_json::{Value, json};

use crate::pairing::{Pairing, pairing_in, place_of_pairing};
use crate::profile::{
    Action, Context, Input, Now, Profile, ProfileKind, Remembered, Summary, Traffic,
};
use crate::{holley, ioke};

pub(crate) static IOKE868: ProfileKind =
    ProfileKind { build: |section| SelfPairing::build(&ioke::KIND, section), ..ioke::KIND };
pub(crate) static BES334C: ProfileKind = ProfileKind {
    build: |section| SelfPairing::build(&holley::BES334C, section),
    ..holley::BES334C
};
pub(crate) static DTZ541: ProfileKind =
    ProfileKind { build: |section| SelfPairing::build(&holley::DTZ541, section), ..holley::DTZ541 };

struct SelfPairing {
    profile: Box<dyn Profile>,
    metering: Metering,
}

impl SelfPairing {
    fn build(kind: &ProfileKind, section: &Section<'_>) -> Result<Box<dyn Profile>, Problem> {
        let profile = (kind.build)(section)?;
        let is_pairing = MeterSettings::read_is_pairing(section)?;
        let settings = MeterSettings { is_pairing, ..MeterSettings::default() };
        // The caller stamps what is remembered, so this clock is not looked at.
        let clock = DeviceTime::new(Duration::ZERO, 0, TimeOrigin::Guess, 0);
        let metering = Metering::new(settings, LocalCalendar::utc(), clock, Duration::ZERO);
        Ok(Box::new(SelfPairing { profile, metering }))
    }

    fn synchronise(&mut self) {
        if let Some(mirror) = self.profile.pairing_mirror() {
            mirror.synchronise(&mut self.metering);
        }
    }

    fn take_readout(&mut self, outcome: Result<&Readout, ReadFailure>, context: &mut Context) {
        let pairing = self.metering.pairing().clone();
        self.metering.handle_answer(context.now.monotonic, outcome);
        if pairing != *self.metering.pairing() {
            context.act(Action::Save);
        }
        self.synchronise();
        let Some(answer) = self.metering.poll(|_| None).and_then(|outcome| outcome.answer) else {
            return;
        };
        if let Ok(sample) = &answer
            && let Some(chosen) = self.profile.wanted_values(&sample.readout)
        {
            context.act(Action::Remember(Remembered {
                meter_id: sample.meter.as_deref().map(str::to_owned),
                records: sample.records_to_keep(chosen),
                totals: sample.totals.believed(),
            }));
        }
        self.profile.handle(Input::Sample(answer.as_ref().map_err(|failure| *failure)), context);
    }
}

impl Profile for SelfPairing {
    fn start(&mut self, saved: Option<&str>, context: &mut Context) {
        self.metering.restore_pairing(saved.and_then(pairing_in).unwrap_or_default());
        self.synchronise();
        self.profile.start(saved, context);
    }

    fn handle(&mut self, input: Input<'_>, context: &mut Context) {
        match input {
            Input::Readout(outcome) => self.take_readout(outcome, context),
            Input::Reading(outcome) => {
                let outcome = outcome.map(|reading| Readout::from(reading.clone()));
                self.take_readout(outcome.as_ref().map_err(|failure| *failure), context);
            }
            other => self.profile.handle(other, context),
        }
        self.synchronise();
    }

    fn control(&mut self, words: &[&str], context: &mut Context) -> Result<Value, String> {
        let answer = self.profile.control(words, context);
        self.synchronise();
        answer
    }

    fn snapshot(&self) -> String {
        let mut state: Value = serde_json::from_str(&self.profile.snapshot()).unwrap_or_default();
        if let (Some(Value::Object(fields)), Value::Object(pairing)) =
            (place_of_pairing(&mut state), json!(self.metering.pairing()))
        {
            fields.extend(pairing);
        }
        state.to_string()
    }

    fn troubles(&self) -> Vec<Trouble> {
        self.metering.other_meter_trouble().into_iter().chain(self.profile.troubles()).collect()
    }

    fn pairing(&self) -> Pairing {
        Pairing::of(&self.metering)
    }

    fn deadline(&self, now: Now) -> Option<Duration> {
        self.profile.deadline(now)
    }

    fn summary(&self, now: Now) -> Summary {
        self.profile.summary(now)
    }

    fn traffic(&self) -> Vec<Traffic> {
        self.profile.traffic()
    }

    fn warnings(&self) -> Vec<String> {
        self.profile.warnings()
    }

    fn take_losses(&mut self) -> Vec<Loss> {
        self.profile.take_losses()
    }
}
