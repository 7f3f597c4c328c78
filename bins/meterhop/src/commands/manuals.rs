//! Man pages and shell completions, made from the same definitions as the command line.

use std::fs;
use std::path::Path;

use anyhow::Result;
use clap::Command;
use clap_complete::Shell;

pub fn write(command: Command, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        // This adds `help` and its subcommands, each of which would get a man page.
        clap_complete::generate_to(shell, &mut command.clone(), "meterhop", folder)?;
    }
    Ok(clap_mangen::generate_to(command, folder)?)
}
