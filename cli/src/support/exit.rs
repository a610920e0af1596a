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
    // A pipe that breaks under a card or its bus is a real failure.
    let outside_cards = error.chain().take_while(|cause| !is_of_a_card(*cause));
    outside_cards
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

fn is_of_a_card(cause: &(dyn std::error::Error + 'static)) -> bool {
    cause.is::<lib1553::Error>()
        || cause.is::<mil1553_driver::Error>()
        || matches!(cause.downcast_ref(), Some(mil1553_transport::Error::Card(_)))
        || matches!(cause.downcast_ref(), Some(mil1553_icd::Error::Card(_)))
        || matches!(cause.downcast_ref(), Some(ctdb::Error::Card(_)))
        || matches!(cause.downcast_ref(), Some(mil1553_validate::Error::Device(_)))
}

/// An error and its causes in one line. The libraries' errors name their causes already.
pub fn describe(error: &anyhow::Error) -> String {
    let mut text = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !text.ends_with(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

/// The first failure among `results`. A reader that has gone counts last, so that it hides no other.
pub fn gravest(results: impl IntoIterator<Item = anyhow::Result<()>>) -> anyhow::Result<()> {
    results.into_iter().filter_map(Result::err).min_by_key(is_closed_pipe).map_or(Ok(()), Err)
}

pub fn status(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    if is_closed_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    note(describe(&error));
    let is_usage = error.is::<Usage>() || matches!(error.downcast_ref(), Some(mil1553_transport::Error::Usage(_)));
    if is_usage { ExitCode::from(WRONG_USAGE) } else { ExitCode::FAILURE }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_named_once_and_a_cards_broken_pipe_is_a_failure() {
        let broken = || io::Error::from(io::ErrorKind::BrokenPipe);
        let of_a_card = lib1553::Error::from(mil1553_driver::Error::io("cannot ring")(broken()));
        let of_a_card = anyhow::Error::from(of_a_card).context("mock:lab");
        assert_eq!(describe(&of_a_card), "mock:lab: cannot ring: broken pipe");
        assert!(!is_closed_pipe(&of_a_card) && is_closed_pipe(&anyhow::Error::from(broken()).context("out")));
    }
}
