//! The meter's password, and the memory of those that a meter has refused.
//!
//! A script that runs again must not try a wrong password again: meters shut their port for it, or
//! log it as tampering.

use std::fs::{self, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use meterhop_daemon::config::read_text;
use meterhop_reader::programming::Password;

use crate::commands::terminal::{EchoOff, read_line};

const MOST_REFUSALS: usize = 1000;

/// The name is not repeated, in case the password itself was written there.
pub(super) fn from_file(path: &Path) -> Result<Password> {
    let text = read_text(path).map_err(|error| {
        anyhow!("cannot read --password-file: {error}; it is a file that holds the password")
    })?;
    Password::parse(&text).map_err(|error| anyhow!("--password-file: {error}"))
}

pub(super) fn from_terminal() -> Result<Password> {
    ensure!(io::stdin().is_terminal(), "--ask-password needs a terminal; use --password-file");
    let _echo_off = EchoOff::start()?;
    io::stderr().write_all(b"The meter's password (not shown): ")?;
    Password::parse(&read_line()?.context("no password was given")?).map_err(|error| anyhow!(error))
}

/// A line for each: the password's fingerprint, and the meter's identification.
pub(super) struct Refusals {
    pub(super) path: PathBuf,
    mark: String,
}

impl Refusals {
    pub(super) fn of(password: &Password) -> Result<Refusals> {
        let state = std::env::var_os("XDG_STATE_HOME").filter(|path| !path.is_empty());
        let state =
            state.map(PathBuf::from).or(std::env::home_dir().map(|home| home.join(".local/state")));
        let state = state.context("set HOME, where a refused password is noted")?;
        let mark = format!("{:04x} ", password.fingerprint());
        Ok(Refusals { path: state.join("meterhop/refused-passwords"), mark })
    }

    fn lines(&self) -> Result<Vec<String>> {
        match fs::read(&self.path) {
            Ok(bytes) => {
                Ok(meterhop_config::decode_text(&bytes).lines().map(str::to_owned).collect())
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            Err(error) => {
                Err(error).with_context(|| format!("cannot read {}", self.path.display()))
            }
        }
    }

    /// The identifications of the meters that have refused this password.
    pub(super) fn meters(&self) -> Result<Vec<String>> {
        let meter = |line: &String| Some(line.trim().strip_prefix(&self.mark)?.to_owned());
        Ok(self.lines()?.iter().filter_map(meter).collect())
    }

    pub(super) fn add(&self, identification: &str) -> Result<()> {
        let mut lines = self.lines()?;
        lines.push(format!("{}{identification}", self.mark));
        let text = lines[lines.len().saturating_sub(MOST_REFUSALS)..].join("\n") + "\n";
        self.path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let mut file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&self.path)?;
        Ok(file.write_all(text.as_bytes())?)
    }
}
