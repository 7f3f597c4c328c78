//! Man pages and shell completions, made from the same definitions as the command line.

use std::fs;
use std::path::Path;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::Cli;

pub fn write(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut Cli::command(), "meterhop", folder)?;
    }
    Ok(clap_mangen::generate_to(Cli::command(), folder)?)
}
