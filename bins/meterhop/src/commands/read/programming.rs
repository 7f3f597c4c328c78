//! `read --register` and `read --load-profile`, and files that hold their answers.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::{ArgGroup, Args};
use meterhop_health::counted;
use meterhop_metering::LocalCalendar;
use meterhop_obis::Readout;
use meterhop_outputs::visible;
use meterhop_protocol::format_time;
use meterhop_reader::programming::{
    Errand, ProfileName, ProfileQuery, ProfileRow, ProgrammingEvent, Query, RegisterCode,
};

use super::connection::{MeterConnection, ReadStep};
use super::flags::MeterFlags;
use super::password::{self, Refusals};
use super::printer::{Printer, ReadFormat};
use super::progress::PROGRESS_AFTER;
use super::rows::RowWriter;
use crate::commands::history::{check_order, checked_time, time_in};

/// A table holds them all, so that its columns line up.
const MOST_TABLE_ROWS: usize = 1000;

#[derive(Args)]
#[command(group(ArgGroup::new("programming").conflicts_with_all(["align", "receiver", "count"])))]
pub(super) struct ProgrammingFlags {
    /// Read this register in programming mode, like 1.8.0; may be repeated
    #[arg(long, value_name = "CODE", value_delimiter = ',', group = "programming")]
    register: Vec<RegisterCode>,
    /// Read the load profile P.01 or P.02, or the logbook P.98, in programming mode
    #[arg(long, value_name = "NAME", group = "programming")]
    load_profile: Option<ProfileName>,
    /// The periods from this time on, like 2026-11, 20.12.2026 or 2026-12-01T06:00
    #[arg(long, value_name = "TIME", value_parser = checked_time, requires = "load_profile")]
    from: Option<String>,
    /// Up to this time
    #[arg(long, value_name = "TIME", value_parser = checked_time, requires = "load_profile")]
    to: Option<String>,
    /// Ask for the profile in blocks, each of which is checked, and repeated if it is damaged
    #[arg(long, requires = "load_profile")]
    blocks: bool,
    /// Send the password in this file, once
    #[arg(long, value_name = "FILE", requires = "programming")]
    password_file: Option<PathBuf>,
    /// Ask for a password at the terminal, and send it once
    #[arg(long, requires = "programming", conflicts_with = "password_file")]
    ask_password: bool,
}

pub(super) struct Visit {
    pub(super) errand: Errand,
    refusals: Option<Refusals>,
    calendar: LocalCalendar,
    is_zone_given: bool,
}

impl ProgrammingFlags {
    pub(super) fn visit(&self, meter: &MeterFlags) -> Result<Visit> {
        let calendar = meter.calendar();
        let from = time_in(&calendar, self.from.as_deref())?;
        let to = time_in(&calendar, self.to.as_deref())?;
        check_order(from.unwrap_or(i64::MIN), to.unwrap_or(i64::MAX))?;
        let profile =
            self.load_profile.map(|name| ProfileQuery { name, from, to, in_blocks: self.blocks });
        let registers = self.register.iter().cloned().map(Query::Register);
        let password = match &self.password_file {
            Some(path) => Some(password::from_file(path)?),
            None => self.ask_password.then(password::from_terminal).transpose()?,
        };
        let refusals = password.as_ref().map(Refusals::of).transpose()?;
        let errand = Errand {
            queries: registers.chain(profile.map(Query::Profile)).collect(),
            refused_by: refusals.as_ref().map(Refusals::meters).transpose()?.unwrap_or_default(),
            password,
            ..meter.errand()
        };
        Ok(Visit { errand, refusals, calendar, is_zone_given: meter.zone.is_some() })
    }
}

struct Results<'a> {
    visit: &'a Visit,
    printer: &'a mut Printer,
    rows: RowWriter,
    /// The registers so far, for one table.
    table: Option<Readout>,
    registers: u64,
    /// It becomes the error.
    last_problem: Option<String>,
    has_told_zone: bool,
    has_warned_of_zone: bool,
}

impl Results<'_> {
    fn take(&mut self, event: ProgrammingEvent, time: Option<String>) -> Result<()> {
        match event {
            ProgrammingEvent::Identified(line) => self.rows.identification = Some(line),
            ProgrammingEvent::Register(readout) => self.add_register(readout, time)?,
            ProgrammingEvent::Row(row) => {
                self.review_zone(&row);
                self.rows
                    .add(&row)
                    .context("cannot keep the rows until their checksum; check TMPDIR")?;
            }
            ProgrammingEvent::Verified => self.rows.print_waiting()?,
            ProgrammingEvent::Discarded => self.rows.discard_waiting(),
            ProgrammingEvent::Problem(problem) => {
                if let Some(earlier) = self.last_problem.replace(visible(&problem)) {
                    remark!("Problem: {earlier}.");
                }
            }
            ProgrammingEvent::PasswordRefused => self.note_refusal(),
            ProgrammingEvent::Missed(_) | ProgrammingEvent::Done => {}
        }
        Ok(())
    }

    fn add_register(&mut self, readout: Readout, time: Option<String>) -> Result<()> {
        self.registers += 1;
        match &mut self.table {
            _ if self.printer.format != ReadFormat::Table => {
                return self.printer.readout(&readout, time);
            }
            Some(table) => table.records.extend(readout.records),
            None => self.table = Some(readout),
        }
        let full = self.table.take_if(|table| table.records.len() >= MOST_TABLE_ROWS);
        full.map_or(Ok(()), |table| self.printer.readout(&table, None))
    }

    fn review_zone(&mut self, row: &ProfileRow) {
        let calendar = &self.visit.calendar;
        if row.meter_time.contradicts(calendar.zone()) && !self.has_warned_of_zone {
            self.has_warned_of_zone = true;
            remark!(
                "Warning: the meter keeps summer time and the zone in use does not, so the times \
                 in UTC are probably wrong. Give the meter's zone, like --zone Europe/Berlin."
            );
        } else if !self.has_told_zone && !self.visit.is_zone_given {
            remark!(
                "Times are in UTC. The meter's clock is taken to be in this machine's zone, where \
                 the first row is at {}; --zone names another.",
                calendar.date_and_time(row.unix_seconds)
            );
        }
        self.has_told_zone = true;
    }

    fn note_refusal(&self) {
        let (Some(refusals), Some(meter)) = (&self.visit.refusals, &self.rows.identification)
        else {
            return;
        };
        if let Err(error) = refusals.add(meter) {
            let path = refusals.path.display();
            remark!(
                "Warning: do not run this again with that password, as {path} cannot note it: {error:#}"
            );
        }
    }

    fn progress(&self, meter: &MeterConnection) -> String {
        let rows = &self.rows.received;
        let elapsed = meter.watched.connection.now().as_secs();
        let reached =
            rows.last.map(|last| format!(", up to {}", format_time(last))).unwrap_or_default();
        let share = match (self.visit.errand.queries.first(), rows.last) {
            (
                Some(Query::Profile(ProfileQuery { from: Some(from), to: Some(to), .. })),
                Some(last),
            ) => {
                format!(" ({} %)", (last - from) * 100 / (to - from))
            }
            _ => String::new(),
        };
        format!(
            "Reading the meter: {elapsed} s, {} bytes, {}{reached}{share}",
            meter.bytes,
            counted(rows.rows, "row")
        )
    }

    fn conclude(mut self, meter: &mut MeterConnection, was_stopped: bool) -> Result<()> {
        self.table.take().map_or(Ok(()), |table| self.printer.readout(&table, None))?;
        let rows = self.rows.printed.rows;
        let is_unchecked =
            meter.watched.dialogue().programming.as_ref().is_some_and(|own| own.is_unchecked());
        if is_unchecked && rows > 0 {
            remark!("Note: the file has no checksum, so only the form of its rows was checked.");
        }
        let is_barred =
            self.rows.identification.is_some_and(|own| self.visit.errand.refused_by.contains(&own));
        if let (Some(refusals), true) = (&self.visit.refusals, is_barred) {
            remark!("To send the password all the same, remove {}.", refusals.path.display());
        }
        ensure!(
            !was_stopped,
            "stopped before the end, after {}",
            counted(rows + self.registers, "result")
        );
        if let Some(problem) = self.last_problem {
            bail!("{problem}");
        }
        let wants_profile = matches!(self.visit.errand.queries[..], [Query::Profile(_)]);
        match (rows + self.registers, wants_profile, meter.watched.is_live()) {
            (1.., ..) => {}
            (_, true, true) => remark!("The meter has no rows in that range."),
            (_, true, false) => bail!("the file has no rows of that profile in that range"),
            _ => bail!("no register and no row was read; `meterhop explain` shows what came"),
        }
        Ok(())
    }
}

impl Visit {
    /// Whatever goes wrong here, the meter is signed off first.
    pub(super) async fn run(
        &self,
        meter: &mut MeterConnection,
        printer: &mut Printer,
        mut step: Option<ReadStep>,
    ) -> Result<()> {
        let rows = RowWriter::new(printer.format);
        let (table, registers, last_problem, has_told_zone, has_warned_of_zone) =
            Default::default();
        let mut results = Results {
            visit: self,
            printer,
            rows,
            table,
            registers,
            last_problem,
            has_told_zone,
            has_warned_of_zone,
        };
        let mut error = None;
        let mut was_stopped = false;
        loop {
            let next = match step.take() {
                Some(step) => Ok(step),
                None => meter.next(&mut |_| {}).await,
            };
            let outcome = match next {
                Ok(ReadStep::Programming(ProgrammingEvent::Done, _) | ReadStep::Ended) => break,
                Ok(ReadStep::Programming(event, time)) => results.take(event, time),
                Ok(ReadStep::Second) if meter.watched.connection.now() < PROGRESS_AFTER => Ok(()),
                Ok(ReadStep::Second) => {
                    meter.show(&results.progress(meter));
                    Ok(())
                }
                Ok(ReadStep::Readout(..)) => Ok(()),
                Ok(ReadStep::Stopped) => {
                    was_stopped = true;
                    Ok(())
                }
                Ok(ReadStep::Failed(error)) | Err(error) => Err(error),
            };
            error = error.or(outcome.err());
            if error.is_some() || was_stopped {
                if !meter.watched.is_live() {
                    break;
                }
                let now = meter.watched.connection.now();
                meter
                    .watched
                    .dialogue()
                    .programming
                    .iter_mut()
                    .for_each(|session| session.stop(now));
            }
        }
        meter.finish(&mut |_| {});
        error.map_or_else(|| results.conclude(meter, was_stopped), Err)
    }
}
