//! The commands (IEC 62056-21 §6.3.7). Only reads, the password and the sign-off exist here, so
//! nothing that is sent can change a meter.

use std::fmt;
use std::str::FromStr;

use jiff::tz::TimeZone;

use super::message::{ETX, SOH, STX};
use crate::iec::bcc_of;
use crate::meter_time::request_stamp;

const LONGEST_CODE: usize = 24;
/// The rows in each block of a read in blocks.
const BLOCK_ROWS: u8 = 8;
/// MetCom ignores the season in a request, and so may be off by this much either way.
const METCOM_MARGIN_S: i64 = 2 * 3600;

pub(super) enum HostCommand<'a> {
    /// R1.
    Read(&'a str),
    /// R5, which VDEW's meters want.
    VdewRead(&'a str),
    /// R6.
    VdewReadInBlocks(&'a str),
    /// P1.
    Password(&'a str),
    /// B0.
    SignOff,
}

impl HostCommand<'_> {
    pub(super) fn encode(&self) -> Vec<u8> {
        let (letters, data_set) = match self {
            HostCommand::Read(data_set) => (b"R1", data_set.to_string()),
            HostCommand::VdewRead(data_set) => (b"R5", data_set.to_string()),
            HostCommand::VdewReadInBlocks(data_set) => (b"R6", data_set.to_string()),
            HostCommand::Password(password) => (b"P1", format!("({password})")),
            HostCommand::SignOff => (b"B0", String::new()),
        };
        let start: &[u8] = if data_set.is_empty() { &[] } else { &[STX] };
        let covered = [letters, start, data_set.as_bytes(), &[ETX]].concat();
        [&[SOH], &covered[..], &[bcc_of(&covered)]].concat()
    }
}

/// Like `1.8.0`, `1-0:1.8.0*01` or `C.1.0`. It has nothing that could end a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisterCode(String);

impl FromStr for RegisterCode {
    type Err = String;

    fn from_str(text: &str) -> Result<RegisterCode, String> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".-:*&".contains(c);
        let code = text.trim().to_ascii_uppercase();
        if ProfileName::of_code(&code).is_some() {
            return Err("this is a profile or a logbook: read it with --load-profile".to_owned());
        }
        let fits = (1..=LONGEST_CODE).contains(&code.len()) && code.chars().all(is_allowed);
        fits.then_some(RegisterCode(code))
            .ok_or_else(|| "write the code as the meter does, like 1.8.0 or C.1.0".to_owned())
    }
}

/// Like `P.01` or `P.98`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProfileName(u8);

impl ProfileName {
    /// Also from `1-0:P.1.0`.
    pub(super) fn of_code(code: &str) -> Option<ProfileName> {
        let number = code.rsplit(':').next()?.strip_prefix("P.")?.split(['.', '*']).next()?;
        number.parse().ok().map(ProfileName)
    }

    /// The other numbers are logbooks.
    fn is_load_profile(self) -> bool {
        self.0 < 90
    }
}

impl FromStr for ProfileName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<ProfileName, &'static str> {
        ProfileName::of_code(&text.trim().to_ascii_uppercase())
            .ok_or("it is P.01 or P.02 for a load profile, and P.98 for the logbook")
    }
}

impl fmt::Display for ProfileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "P.{:02}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProfileQuery {
    pub name: ProfileName,
    /// Unix seconds.
    pub from: Option<i64>,
    pub to: Option<i64>,
    pub in_blocks: bool,
}

impl ProfileQuery {
    /// A profile's time is the end of a period, so a day's rows are those from 00:15 to 24:00.
    pub(super) fn covers(&self, unix_seconds: i64) -> bool {
        let within = unix_seconds - i64::from(self.name.is_load_profile());
        self.from.is_none_or(|from| from <= within) && self.to.is_none_or(|to| within < to)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Query {
    Register(RegisterCode),
    Profile(ProfileQuery),
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Query::Register(RegisterCode(code)) => f.write_str(code),
            Query::Profile(query) => query.name.fmt(f),
        }
    }
}

impl Query {
    /// The command for the meter with this identification.
    pub(super) fn encode(&self, identification: &str, zone: &TimeZone) -> Vec<u8> {
        let is_by = |maker: &str| identification.to_ascii_uppercase().starts_with(maker);
        match self {
            Query::Register(RegisterCode(code)) if is_by("EMH") || is_by("MCS") => {
                HostCommand::VdewRead(&format!("{code}()")).encode()
            }
            Query::Register(RegisterCode(code)) => HostCommand::Read(&format!("{code}()")).encode(),
            Query::Profile(ProfileQuery { name, from, to, in_blocks }) => {
                let margin = if is_by("MCS") { METCOM_MARGIN_S } else { 0 };
                let stamp = |time: Option<i64>| {
                    time.and_then(|time| request_stamp(time, zone)).unwrap_or_default()
                };
                let from = stamp(from.map(|from| from - margin));
                let to = stamp(to.map(|to| to + margin));
                match in_blocks {
                    true => {
                        HostCommand::VdewReadInBlocks(&format!("{name}({from};{to};{BLOCK_ROWS})"))
                            .encode()
                    }
                    false => HostCommand::VdewRead(&format!("{name}({from};{to})")).encode(),
                }
            }
        }
    }
}

/// The letters and the data set of a whole command, like `R1` and `1.8.0()`.
pub(crate) fn parse_command(bytes: &[u8]) -> Option<(String, String)> {
    let text: String = bytes.iter().map(|byte| char::from(byte & 0x7F)).collect();
    let (letters, rest) = text.strip_prefix(char::from(SOH))?.split_at_checked(2)?;
    let data_set = rest.split(char::from(ETX)).next()?.trim_start_matches(char::from(STX));
    Some((letters.to_owned(), data_set.to_owned()))
}
