//! The `mil1553` command: arguments, files, sockets and printing. Protocols live in the libraries.

mod commands;
mod support;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

/// MIL-STD-1553B from the command line, on a real card or a mock one.
#[derive(Parser)]
#[command(name = "mil1553", version, max_term_width = 100, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

const EXAMPLES: &str = "\
Examples:
  mil1553 demo
  mil1553 rt -d mock:lab --rt 5 &
  mil1553 send -d mock:lab --rt 5 --sa 30 1111 2222
  mil1553 receive -d mock:lab --rt 5 --sa 30 --words 2

Exit status: 0 on success; 1 when the bus, the device, the input or a check fails; 2 on wrong usage.";

fn main() -> ExitCode {
    let mut command = Cli::command();
    let arguments = support::spelling::normalise(&command, std::env::args_os());
    let matches = command.try_get_matches_from_mut(arguments);
    match matches.and_then(|mut matches| Cli::from_arg_matches_mut(&mut matches)) {
        Ok(cli) => {
            let result = cli.command.run();
            support::exit::status(result.and(support::trace::finish()))
        }
        Err(error) => support::exit::refuse_arguments(&error),
    }
}
