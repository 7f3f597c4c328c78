//! Load profiles and logbooks, character by character.
//!
//! A header is `P.01(time)(status)(minutes)(k)` and k pairs `(code)(unit)`. Rows of k values follow,
//! the first at the header's time and each further one a period later. A logbook has no minutes,
//! and one row to a header.
//!
//! Only their count gives rows their times, and the BCC is weak. So after any flaw, all up to the
//! next header is left out.

use jiff::tz::TimeZone;

use super::header::{Header, Rows};
use super::{ProfileName, ProfileRow};
use crate::MeterTime;

const LONGEST_TOKEN: usize = 64;
const MOST_CHANNELS: usize = 64;
/// Time, status, minutes and the number of channels.
const FIXED_BRACKETS: usize = 4;

pub(super) enum ProfileOutput {
    Row(ProfileRow),
    /// What is wrong, and where.
    Flaw(String),
}

#[derive(Clone, Default)]
enum ProfileState {
    #[default]
    Outside,
    Header(ProfileName, Vec<String>),
    Rows(Box<Rows>),
}

#[derive(Clone)]
pub(super) struct ProfileParser {
    zone: TimeZone,
    state: ProfileState,
    /// A code, or what is in a bracket.
    token: String,
    is_in_bracket: bool,
    starts_line: bool,
    /// A row whose end has not been seen. If more values follow on its line, it was no row.
    unended: Option<ProfileRow>,
    /// Of the last row, or else of its header.
    last_time: Option<(MeterTime, i64)>,
    pub(super) has_header: bool,
    /// Whether rows have come before the first header.
    has_orphans: bool,
}

impl ProfileParser {
    pub(super) fn new(zone: TimeZone) -> ProfileParser {
        ProfileParser {
            zone,
            state: ProfileState::Outside,
            token: String::new(),
            is_in_bracket: false,
            starts_line: false,
            unended: None,
            last_time: None,
            has_header: false,
            has_orphans: false,
        }
    }

    /// For the next answer.
    pub(super) fn reset(&mut self) {
        *self = ProfileParser::new(self.zone.clone());
    }

    pub(super) fn push(&mut self, byte: u8, out: &mut Vec<ProfileOutput>) {
        let result = match (byte, self.is_in_bracket) {
            (b'(', false) => self.open_bracket(out),
            (b')', true) => self.close_bracket(),
            (b'\r' | b'\n', false) => self.end_line(out),
            (b' ' | b'\t' | b'!', false) => Ok(()),
            (b'(' | b')' | b'\r' | b'\n', _) => {
                self.is_in_bracket = byte == b'(';
                self.token.clear();
                Err("a bracket is missing")
            }
            _ if self.token.len() >= LONGEST_TOKEN => Err("a value is too long"),
            _ => {
                self.token.push(byte.into());
                Ok(())
            }
        };
        result.unwrap_or_else(|flaw| self.give_up_header(flaw, out));
    }

    pub(super) fn finish(&mut self, out: &mut Vec<ProfileOutput>) {
        let ended = self.end_line(out).and_then(|()| self.end_header());
        ended.unwrap_or_else(|flaw| self.give_up_header(flaw, out));
    }

    /// What the next bracket is, for `explain`.
    pub(super) fn next_meaning(&self) -> Option<String> {
        let name = match &self.state {
            ProfileState::Outside => return None,
            ProfileState::Rows(rows) => {
                return Some(rows.header.channels.get(rows.records.len())?.0.clone());
            }
            ProfileState::Header(_, brackets) => match brackets.len() {
                0 => "time",
                1 => "status",
                2 => "period in minutes",
                3 => "number of channels",
                count if count % 2 == 0 => "channel's code",
                _ => "channel's unit",
            },
        };
        Some(name.to_owned())
    }

    fn give_up_header(&mut self, flaw: &str, out: &mut Vec<ProfileOutput>) {
        self.unended = None;
        if !matches!(std::mem::take(&mut self.state), ProfileState::Outside) {
            let place = self.last_time.map_or("at the start".to_owned(), |(time, _)| {
                format!("after {time} by the meter's clock")
            });
            out.push(ProfileOutput::Flaw(format!("{flaw} {place}")));
        }
    }

    fn end_line(&mut self, out: &mut Vec<ProfileOutput>) -> Result<(), &'static str> {
        self.starts_line = true;
        if !std::mem::take(&mut self.token).is_empty() {
            return Err("a line ends outside of its brackets");
        }
        self.pass_on_row(out);
        Ok(())
    }

    fn pass_on_row(&mut self, out: &mut Vec<ProfileOutput>) {
        if let Some(row) = self.unended.take() {
            self.last_time = Some((row.meter_time, row.unix_seconds));
            out.push(ProfileOutput::Row(row));
        }
    }

    fn end_header(&mut self) -> Result<(), &'static str> {
        match &self.state {
            ProfileState::Header(..) => Err("a header is cut short"),
            ProfileState::Rows(rows) if !rows.records.is_empty() => Err("a row is cut short"),
            _ => Ok(()),
        }
    }

    fn open_bracket(&mut self, out: &mut Vec<ProfileOutput>) -> Result<(), &'static str> {
        self.is_in_bracket = true;
        let code = std::mem::take(&mut self.token);
        if code.is_empty() {
            self.has_orphans |= self.starts_line && !self.has_header;
            let has_lines = |rows: &Rows| {
                rows.first_form
                    .as_ref()
                    .is_some_and(|form| form.first().is_some_and(|first| first.starts_line))
            };
            let is_overlong = matches!(&self.state, ProfileState::Rows(rows) if has_lines(rows));
            if self.unended.is_some() && is_overlong {
                return Err("a row has too many or too few values");
            }
            self.pass_on_row(out);
            return Ok(());
        }
        let name = ProfileName::of_code(&code).ok_or("something else stands among the rows")?;
        self.pass_on_row(out);
        self.end_header().unwrap_or_else(|flaw| self.give_up_header(flaw, out));
        if std::mem::take(&mut self.has_orphans) {
            out.push(ProfileOutput::Flaw("rows have no header at the start".to_owned()));
        }
        self.state = ProfileState::Header(name, Vec::new());
        Ok(())
    }

    fn close_bracket(&mut self) -> Result<(), &'static str> {
        self.is_in_bracket = false;
        let text = std::mem::take(&mut self.token);
        let starts_line = std::mem::take(&mut self.starts_line);
        match &mut self.state {
            ProfileState::Outside => return Ok(()),
            // `P.01(ERROR)` is the meter's answer, and no header.
            ProfileState::Header(_, brackets) if brackets.is_empty() && text.starts_with("ER") => {
                self.state = ProfileState::Outside;
                return Ok(());
            }
            ProfileState::Header(name, brackets) => {
                self.has_header = true;
                brackets.push(text);
                let (name, brackets) = (*name, brackets.clone());
                let Some(header) = self.header(name, &brackets)? else { return Ok(()) };
                let (form, records) = Default::default();
                let rows = Rows { header, count: 0, first_form: None, form, records };
                self.state = ProfileState::Rows(Box::new(rows));
            }
            ProfileState::Rows(rows) => rows.add(text, starts_line)?,
        }
        if let ProfileState::Rows(rows) = &mut self.state {
            self.unended = rows.take_whole_row(&self.zone)?;
        }
        Ok(())
    }

    /// `None` while it lacks brackets.
    fn header(
        &self,
        name: ProfileName,
        brackets: &[String],
    ) -> Result<Option<Header>, &'static str> {
        let [time, status, minutes, count, pairs @ ..] = brackets else { return Ok(None) };
        let count = count.parse::<usize>().ok().filter(|count| *count <= MOST_CHANNELS);
        if brackets.len() < FIXED_BRACKETS + 2 * count.ok_or("a header has no count of channels")? {
            return Ok(None);
        }
        let minutes = match minutes.parse() {
            Ok(minutes @ 1..) if !pairs.is_empty() => Some(minutes),
            _ if minutes.is_empty() => None,
            _ => return Err("a header has no period"),
        };
        if status.len() > 16 || !status.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("a header has no status");
        }
        let period = minutes.map_or(0, |minutes: u32| i64::from(minutes) * 60);
        let expected = self.last_time.map(|(_, unix_seconds)| unix_seconds + period);
        let time = MeterTime::parse(time).ok_or("a header has no valid time")?;
        let unix_seconds =
            time.to_unix(&self.zone, expected).ok_or("a header has no valid time")?;
        let channels = pairs.chunks_exact(2).map(|pair| (pair[0].clone(), pair[1].clone()));
        let (status, channels) = (status.clone(), channels.collect());
        Ok(Some(Header { name, time, unix_seconds, status, minutes, channels }))
    }
}
