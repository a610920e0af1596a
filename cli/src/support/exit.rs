//! From errors to one line and an exit status.

use std::fmt;
use std::io;
use std::process::ExitCode;

use clap::error::ErrorKind;

use super::output::note;

const WRONG_USAGE: u8 = 2;

/// Arguments that parse one by one but make no sense together.
#[derive(Debug)]
struct Usage(String);

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

/// An error that ends the program with the status for wrong usage.
pub fn usage(cause: impl fmt::Display) -> anyhow::Error {
    Usage(cause.to_string()).into()
}

/// A reader such as `head` that has seen enough is no failure.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

pub fn status(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    if is_closed_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    note(format_args!("{error:#}"));
    if error.is::<Usage>() { ExitCode::from(WRONG_USAGE) } else { ExitCode::FAILURE }
}

/// Prints help, or what is wrong with the arguments. A bad value gets a single line.
pub fn refuse_arguments(error: &clap::Error) -> ExitCode {
    if error.kind() == ErrorKind::ValueValidation {
        let text = error.to_string();
        note(text.lines().next().unwrap_or_default().trim_start_matches("error: "));
    } else {
        // Nothing is left to tell if the output is closed.
        let _ = error.print();
    }
    if error.use_stderr() { ExitCode::from(WRONG_USAGE) } else { ExitCode::SUCCESS }
}
