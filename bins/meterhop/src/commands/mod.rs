//! One module for each command.

/// As `println!`, but a closed pipe is an error and no panic.
macro_rules! say {
    ($($argument:tt)*) => {
        std::io::Write::write_all(&mut std::io::stdout(), (format!($($argument)*) + "\n").as_bytes())
    };
}

/// A remark for the person, which a script that reads standard output does not get.
macro_rules! remark {
    ($($argument:tt)*) => {{
        let _ = std::io::Write::write_all(&mut std::io::stderr(), (format!($($argument)*) + "\n").as_bytes());
    }};
}

pub mod backup;
pub mod check;
pub mod decode;
pub mod demo;
pub mod encode;
pub mod explain;
pub mod export;
mod factors;
mod history;
pub mod init;
pub mod manuals;
mod new_file;
pub mod radio_probe;
pub mod read;
pub mod remote;
pub mod report;
pub mod run;
pub mod simulate;
mod terminal;
pub mod test;

/// A request may come as one quoted argument or as many.
fn words(arguments: &[String]) -> Vec<&str> {
    arguments.iter().flat_map(|argument| argument.split_whitespace()).collect()
}
