//! Reading what a person types.

use std::io::{self, BufRead};

use anyhow::Result;
use meterhop_config::decode_text;
use nix::sys::termios::{
    LocalFlags, SetArg, SpecialCharacterIndices, Termios, tcgetattr, tcsetattr,
};

const CONTROL_C: u8 = 0x03;
pub(super) const LONGEST_ANSWER: usize = 64 * 1024;

/// While it lives, what is typed is not shown.
pub(super) struct EchoOff(Termios);

impl EchoOff {
    pub(super) fn start() -> Result<EchoOff> {
        let before = tcgetattr(io::stdin())?;
        let mut quiet = before.clone();
        // Ctrl-C ends the line and not the process, which would leave the echo off.
        quiet.local_flags.remove(LocalFlags::ECHO | LocalFlags::ISIG);
        quiet.control_chars[SpecialCharacterIndices::VEOL as usize] = CONTROL_C;
        tcsetattr(io::stdin(), SetArg::TCSANOW, &quiet)?;
        Ok(EchoOff(before))
    }
}

impl Drop for EchoOff {
    fn drop(&mut self) {
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &self.0);
        remark!("");
    }
}

/// `None` after Ctrl-C, or at the end of the input.
pub(super) fn read_line() -> Result<Option<String>> {
    let mut input = io::stdin().lock();
    let mut line = Vec::new();
    while line.len() < LONGEST_ANSWER {
        let Some(&byte) = input.fill_buf()?.first() else { break };
        input.consume(1);
        match byte {
            b'\n' => return Ok(Some(decode_text(&line))),
            CONTROL_C => break,
            _ => line.push(byte),
        }
    }
    Ok(None)
}
