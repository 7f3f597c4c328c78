//! The report as `meterhop status` prints it.

use std::fmt;

use meterhop_health::{Trouble, counted};

use crate::facts::{Fact, span};
use crate::report::{DeviceReport, Report};
use crate::text::{kilowatt_hours, table, visible};

/// One problem, with all the devices that have it.
pub(crate) struct SharedProblem<'a> {
    pub(crate) trouble: &'a Trouble,
    pub(crate) devices: Vec<&'a str>,
}

pub(crate) fn gathered(troubles: &[Trouble]) -> Vec<SharedProblem<'_>> {
    let mut all: Vec<SharedProblem<'_>> = Vec::new();
    for trouble in troubles {
        let device = trouble.device.as_deref();
        let is_same = |shared: &&mut SharedProblem<'_>| {
            let Trouble { cause, remedy, device, .. } = shared.trouble;
            (cause, remedy, device.is_some())
                == (&trouble.cause, &trouble.remedy, trouble.device.is_some())
        };
        match all.iter_mut().find(is_same) {
            Some(shared) => shared.devices.extend(device),
            None => all.push(SharedProblem { trouble, devices: device.into_iter().collect() }),
        }
    }
    all
}

impl fmt::Display for SharedProblem<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.devices.is_empty() {
            write!(f, "{}: ", self.devices.join(", "))?;
        }
        write!(f, "{}; {}", self.trouble.cause, self.trouble.remedy)
    }
}

fn list(f: &mut fmt::Formatter<'_>, facts: impl IntoIterator<Item = Fact>) -> fmt::Result {
    facts.into_iter().try_for_each(|(label, text)| writeln!(f, "  {label:<11}{}", visible(&text)))
}

/// A device's row in the overview. It holds the problems that only this device has; shared ones
/// stand above the table.
fn line(device: &DeviceReport, problems: &[SharedProblem<'_>]) -> [String; 8] {
    let node = &device.node;
    let meter = &device.meter;
    let own = problems.iter().filter(|shared| shared.devices == [node.name.as_str()]);
    let own: Vec<String> =
        own.map(|each| format!("{}; {}", each.trouble.cause, each.trouble.remedy)).collect();
    let state = match (device.healthy, own.is_empty()) {
        (true, _) if node.reads_a_meter && !meter.ok => "nothing read yet".to_owned(),
        (true, _) => "ok".to_owned(),
        (false, true) => "PROBLEM, see above".to_owned(),
        (false, false) => format!("PROBLEM: {}", own.join(" | ")),
    };
    let today = meter.import.today_wh.and_then(|wh| kilowatt_hours(wh, 3));
    let count = |messages: u64| (!device.is_local()).then(|| messages.to_string());
    [
        Some(node.name.clone()),
        Some(device.kind().to_owned()),
        meter.last_telegram_seconds.map(|seconds| format!("{} ago", span(seconds))),
        meter.power(),
        today.map(|kwh| format!("{kwh} kWh")),
        count(node.queued),
        count(node.unproven),
        Some(state),
    ]
    .map(|cell| cell.unwrap_or_else(|| "-".to_owned()))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let problems = gathered(&self.troubles);
        let is_overview = self.devices.len() > 1;
        writeln!(f, "{}; {}", self.state(), self.run())?;
        let on_top = problems.iter().filter(|shared| !is_overview || shared.devices.len() != 1);
        list(f, on_top.map(|shared| ("Problem", shared.to_string())))?;
        list(f, gathered(&self.hints).iter().map(|shared| ("Hint", shared.to_string())))?;
        list(f, self.facts())?;
        if is_overview {
            let head =
                ["Device", "Profile", "Heard", "Power", "Today", "Queued", "Unproven", "State"];
            let lines = self.devices.iter().map(|device| line(device, &problems));
            let rows: Vec<[String; 8]> =
                [head.map(str::to_owned)].into_iter().chain(lines).collect();
            writeln!(f, "\n{}", table(&rows, &[2, 3, 4, 5, 6]))?;
            let estimated =
                self.devices.iter().filter(|device| device.meter.estimates()[0]).count();
            if estimated > 0 {
                write!(f, "Today is estimated for {}. ", counted(estimated as u64, "device"))?;
            }
            return writeln!(f, "For one device in full, add --device NAME.");
        }
        self.devices.iter().try_for_each(|device| {
            writeln!(f, "\n{} ({})", visible(&device.node.name), device.kind())?;
            let mut facts = device.facts(&self.calendar);
            facts.splice(1..1, device.meter.figures());
            list(f, facts)
        })
    }
}
