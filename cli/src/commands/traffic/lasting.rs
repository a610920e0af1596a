//! The options that `rt` and `bc` have in common.

use std::fmt::Display;
use std::io::IsTerminal;
use std::path::PathBuf;

use lib1553::Waker;
use lib1553::control::{Inbox, Reply};
use mil1553_icd::{Order, SET_SYNTAX};

use crate::support::control::syntax_table;
use crate::support::icd::{IcdArgs, SetArgs};
use crate::support::live::StopArgs;
use crate::support::{output, parse};

#[derive(clap::Args)]
#[command(mut_arg("count", |arg| arg.value_parser(parse::positive)))]
pub struct Lasting {
    #[command(flatten)]
    pub stop: StopArgs,
    /// Take commands from this file or pipe while running; - is standard input
    #[arg(long, value_name = "FILE")]
    commands: Option<PathBuf>,
    /// Print only what fails, is refused or is lost
    #[arg(short, long)]
    pub quiet: bool,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub table: IcdArgs,
    #[command(flatten)]
    pub values: SetArgs,
}

/// The end of a help text.
pub fn commands_help(syntax: &[(&str, &str)]) -> String {
    format!("Lines that --commands takes:\n{}{}", syntax_table(syntax), syntax_table(&[SET_SYNTAX]))
}

/// The reply to a command about values.
pub fn no_table() -> Reply {
    Reply::failure("it was started without --icd, so it has no parameters")
}

impl Lasting {
    /// Where commands arrive. A bad one is reported and passed over, since the traffic has to go on.
    pub fn inbox<C: Send + 'static, E: Display + 'static>(
        &self,
        waker: Waker,
        parse: fn(&str) -> Result<C, E>,
    ) -> anyhow::Result<Inbox<Order<C>>> {
        let inbox = Inbox::new(waker, move |line| Order::parse(line, parse));
        if let Some(path) = &self.commands {
            inbox.follow(path, |text| output::warn(text))?;
        }
        Ok(inbox)
    }

    /// Lines on the terminal show progress by themselves.
    pub fn needs_progress_bar(&self) -> bool {
        self.quiet || !std::io::stdout().is_terminal()
    }
}
