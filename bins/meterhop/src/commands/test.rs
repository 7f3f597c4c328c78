//! `meterhop test`.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use meterhop_bench::{
    Acceptance, Limits, Observation, Outcome, ReadingEvent, Reference, TestResult, html_report,
};
use meterhop_config::parse_duration;
use meterhop_daemon::config::read_text;
use meterhop_outputs::visible;

use super::new_file::NewFile;
use super::read::{MeterConnection, MeterFlags, ReadStep, Recorder};

#[derive(Args)]
pub struct Test {
    #[command(flatten)]
    meter: MeterFlags,
    /// How many readouts must come
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    count: u64,
    /// Compare the meter with this line of `read --json`
    #[arg(long, value_name = "FILE")]
    expect: Option<PathBuf>,
    /// Also write the verdicts, the values and the timing as one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print the result as one line of JSON
    #[arg(long)]
    json: bool,
    /// The share of readouts that may fail
    #[arg(long, value_name = "PERCENT", default_value = "1", value_parser = parse_percent)]
    max_errors: f64,
    /// The least reaction time. The default is 200ms, or 20ms if the meter announces that
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    min_reaction: Option<Duration>,
    /// The longest reaction time
    #[arg(long, value_name = "TIME", default_value = "1500ms", value_parser = parse_duration)]
    max_reaction: Duration,
    /// The longest gap between two characters
    #[arg(long, value_name = "TIME", default_value = "1500ms", value_parser = parse_duration)]
    max_gap: Duration,
    /// How far the energy may be from the power, beyond what their resolution leaves open
    #[arg(long, value_name = "PERCENT", default_value = "5", value_parser = parse_percent)]
    max_energy_error: f64,
    /// How far the meter's clock may be from this machine's
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_duration)]
    max_clock_error: Duration,
}

fn parse_percent(text: &str) -> Result<f64, &'static str> {
    let number = text.trim_end_matches(['%', ' ']).replace(',', ".").parse().ok();
    number.filter(|number| (0.0..=100.0).contains(number)).ok_or("give a percentage from 0 to 100")
}

fn reference(path: &Path) -> Result<Reference> {
    let text =
        read_text(path).map_err(|error| anyhow!("cannot read {}: {error}", path.display()))?;
    Reference::parse(&text).map_err(|error| {
        let path = path.display();
        anyhow!(
            "{path} is no reference: {error}. Make one with `meterhop read SOURCE --json > {path}`"
        )
    })
}

/// A new file, or `None` where an earlier report is to be replaced.
fn prepare_report(path: &Path) -> Result<Option<NewFile>> {
    let cannot = || format!("cannot write the report to {}", path.display());
    if !path.exists() {
        return NewFile::create(path).map(Some).with_context(cannot);
    }
    let mut start = Vec::new();
    let file = fs::OpenOptions::new().read(true).write(true).open(path).with_context(cannot)?;
    if file.metadata()?.is_file() {
        file.take(15).read_to_end(&mut start)?;
    }
    ensure!(b"<!doctype html>".starts_with(&start), "{}: it holds something else", cannot());
    Ok(None)
}

fn text_of(result: &TestResult) -> String {
    let mut lines = Vec::new();
    if let Some(protocol) = result.protocol {
        let model =
            result.identification.as_ref().map(|line| format!(", {line}")).unwrap_or_default();
        lines.push(format!(
            "Meter {} ({protocol}{model})",
            result.meter_id.as_deref().unwrap_or("without an id")
        ));
    }
    for verdict in &result.checks {
        lines.push(format!("{}  {:14}  {}", verdict.outcome.word(), verdict.check, verdict.detail));
        lines.extend(verdict.findings.iter().map(|finding| format!("{:22}{finding}", "")));
    }
    lines.iter().map(|line| visible(line)).collect::<Vec<String>>().join("\n")
}

impl Test {
    fn limits(&self) -> Limits {
        Limits {
            count: self.count,
            max_error_percent: self.max_errors,
            min_reaction: self.min_reaction,
            max_reaction: self.max_reaction,
            max_gap: self.max_gap,
            max_energy_error_percent: self.max_energy_error,
            max_clock_error: self.max_clock_error,
            zone: self.meter.calendar().zone().clone(),
        }
    }

    async fn take_readouts(&self, mut acceptance: Acceptance) -> Result<TestResult> {
        let recorder = Recorder::new(None, self.meter.trace.as_deref(), self.json)?;
        let mut meter = MeterConnection::open(&self.meter, self.meter.errand(), recorder)?;
        let mut obstacle = None;
        while !acceptance.is_complete() {
            let mut observe = |observation: &Observation<ReadingEvent>| match observation {
                Observation::Began(provenance) => acceptance.begin(*provenance),
                Observation::Trace(item) => acceptance.take_item(item),
                Observation::Event(at, ReadingEvent::Meter(event)) => {
                    acceptance.take_event(*at, event)
                }
                Observation::Event(..) => {}
            };
            match meter.next(&mut observe).await? {
                ReadStep::Second if meter.tally.good == 0 => meter.show_progress(),
                ReadStep::Second => {
                    meter.show(&format!("Readouts: {} of {}", meter.tally.good, self.count))
                }
                ReadStep::Programming(..) => {
                    bail!("the source holds programming mode, and no readouts to test")
                }
                ReadStep::Failed(error) if meter.watched.is_live() => {
                    obstacle = Some(error);
                    break;
                }
                ReadStep::Ended | ReadStep::Stopped => {
                    obstacle = (meter.tally.good == 0).then(|| meter.explain());
                    break;
                }
                ReadStep::Readout(..) | ReadStep::Failed(_) => {}
            }
        }
        let obstacle = obstacle.map(|error| error.to_string().replace('\n', " "));
        Ok(acceptance.finish(meter.diagnosis(), obstacle))
    }

    pub async fn run(self) -> Result<()> {
        let reference = self.expect.as_deref().map(reference).transpose()?;
        let new_report = self.report.as_deref().map(prepare_report).transpose()?.flatten();
        let result = self.take_readouts(Acceptance::new(self.limits(), reference)).await?;
        let shown =
            say!("{}", if self.json { serde_json::to_string(&result)? } else { text_of(&result) });
        if let Some(path) = &self.report {
            let page = html_report(&result, &self.meter.source.to_string());
            let written = match new_report {
                Some(mut file) => file.write(page.as_bytes()),
                None => fs::write(path, page),
            };
            written.with_context(|| format!("cannot write the report to {}", path.display()))?;
        }
        // A closed pipe must not turn a failure into success.
        let failed = result.checks.iter().filter(|verdict| verdict.outcome == Outcome::Fail);
        let failed: Vec<&str> = failed.map(|verdict| verdict.check).collect();
        ensure!(failed.is_empty(), "the test has failed: {}", failed.join(", "));
        remark!("The test has passed.");
        Ok(shown?)
    }
}
