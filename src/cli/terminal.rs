//! Standard output, standard error and the exit status. Unlike `println!`, nothing here panics.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use anyhow::{Result, anyhow};
use serde::Serialize;

/// How a command ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    Warned = 3,
    Interrupted = 130,
}

pub(super) fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(output_failure)
}

pub(super) fn print_json(value: &impl Serialize) -> Result<()> {
    print(&(serde_json::to_string_pretty(value)? + "\n"))
}

/// Prints help, the version, or what is wrong with the arguments.
pub(super) fn print_usage(usage: &clap::Error) -> Result<Exit> {
    match (usage.print(), usage.use_stderr()) {
        (_, true) => Ok(Exit::BadInput),
        (printed, false) => printed.map(|()| Exit::Done).map_err(output_failure),
    }
}

fn output_failure(cause: io::Error) -> anyhow::Error {
    match cause.kind() {
        io::ErrorKind::BrokenPipe => {
            anyhow!("cannot write to standard output: the pipe was closed")
        }
        _ => anyhow!("cannot write to standard output: {cause}"),
    }
}

pub(super) fn error(message: impl Display) {
    tell("error", message);
}

/// A line on standard error. If that fails, there is nowhere left to say so.
pub(super) fn tell(label: impl Display, message: impl Display) {
    let _ = writeln!(io::stderr(), "{label}: {message}");
}

/// Says how far a long job has come, if a person is watching.
pub(super) fn status(message: &str) {
    if io::stderr().is_terminal() {
        let _ = writeln!(io::stderr(), "{message}");
    }
}
