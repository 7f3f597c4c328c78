//! Questions to the person at the terminal. Without one, each takes its default.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result, anyhow};
use meterhop_config::choose;

use crate::commands::terminal::{self, EchoOff, LONGEST_ANSWER};

/// One line of a menu.
pub(super) struct Choice<T> {
    pub(super) name: &'static str,
    pub(super) about: &'static str,
    pub(super) value: T,
}

fn show(question: &str) -> io::Result<()> {
    let mut out = io::stdout();
    write!(out, "{question}: ").and_then(|()| out.flush())
}

fn read_line() -> Result<String> {
    terminal::read_line()?.context("no answer, so nothing was written")
}

/// One line, or PEM up to the empty line after it.
fn read_paste() -> Result<String> {
    let mut text = read_line()?;
    let mut is_inside = true;
    while text.contains("-----BEGIN") && text.len() < LONGEST_ANSWER {
        let line = read_line()?;
        if line.trim().is_empty() && !is_inside {
            break;
        }
        is_inside = !line.contains("-----END");
        text.extend(["\n", &line]);
    }
    Ok(text)
}

#[derive(Clone, Copy)]
pub(super) struct Prompt {
    pub(super) is_interactive: bool,
}

impl Prompt {
    /// Repeats `attempt`, which asks, until it gives something usable. Its inner error is the
    /// reason to ask again.
    pub(super) fn until_valid<T, E: Display>(
        self,
        mut attempt: impl FnMut() -> Result<Result<T, E>>,
    ) -> Result<T> {
        loop {
            match attempt()? {
                Ok(value) => return Ok(value),
                Err(error) if self.is_interactive => remark!("  {error}"),
                Err(error) => return Err(anyhow!("{error}")),
            }
        }
    }

    pub(super) fn line(self, question: &str, default: &str) -> Result<String> {
        if !self.is_interactive {
            return Ok(default.to_owned());
        }
        show(&if default.is_empty() {
            question.into()
        } else {
            format!("{question} [{default}]")
        })?;
        let line = read_line()?;
        Ok(if line.trim().is_empty() { default } else { line.trim() }.to_owned())
    }

    pub(super) fn ask<T, E: Display>(
        self,
        question: &str,
        default: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<T> {
        self.until_valid(|| Ok(parse(&self.line(question, default)?)))
    }

    pub(super) fn confirm(self, question: &str, default: &str) -> Result<bool> {
        self.ask(question, default, |word| {
            choose(word, &[("yes", true), ("y", true), ("no", false), ("n", false)])
        })
    }

    /// Shows a menu, for [`chosen`] to read the answer.
    pub(super) fn list<T>(self, question: &str, choices: &[Choice<T>]) -> io::Result<()> {
        let width = choices.iter().map(|choice| choice.name.len()).max().unwrap_or_default();
        let line = |(number, Choice { name, about, .. }): (usize, &Choice<T>)| {
            format!("\n  {number}  {name:width$}  {about}")
        };
        self.tell(&format!("\n{question}{}", (1..).zip(choices).map(line).collect::<String>()))
    }

    pub(super) fn pick<T: Clone>(
        self,
        question: &str,
        choices: &[Choice<T>],
        default: &str,
    ) -> Result<T> {
        self.list(question, choices)?;
        self.ask("Number or name", default, |answer| chosen(answer, choices))
    }

    /// What is typed or pasted is not shown. `None` for an empty answer.
    pub(super) fn secret(self, question: &str) -> Result<Option<String>> {
        if !self.is_interactive {
            return Ok(None);
        }
        let _echo_off = EchoOff::start()?;
        show(&format!("{question} (not shown)"))?;
        Ok(Some(read_paste()?).filter(|text| !text.trim().is_empty()))
    }

    /// Guidance that a script has no use for.
    pub(super) fn tell(self, text: &str) -> io::Result<()> {
        if self.is_interactive { say!("{text}") } else { Ok(()) }
    }
}

/// By its number in the menu, or by its name.
pub(super) fn chosen<T: Clone>(answer: &str, choices: &[Choice<T>]) -> Result<T, String> {
    let by_number =
        answer.parse().ok().and_then(|number: usize| choices.get(number.checked_sub(1)?));
    let names: Vec<(&str, &Choice<T>)> = choices.iter().map(|one| (one.name, one)).collect();
    by_number.map_or_else(|| choose(answer, &names), Ok).map(|choice| choice.value.clone())
}
