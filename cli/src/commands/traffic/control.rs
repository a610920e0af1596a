//! `mil1553 control`

use lib1553::control::ask_running;
use lib1553::shared::OpenOptions;
use lib1553::{bc, rt};

use crate::support::control::{show, syntax_table};
use crate::support::device::DEVICE_VARIABLE;
use crate::support::exit::usage;

const EXAMPLES: &str = "\
Examples:
  mil1553 control -d mock:lab status
  mil1553 control -d mock:lab data 5 2 CAFE F00D
  mil1553 control -d mock:lab disable demand

It returns once the change is in effect, and fails with the reason if it cannot be made.
`status` alone shows the bus controller and every terminal.";

/// Command a running `bc` or `rt`
#[derive(clap::Args)]
#[command(after_help = help(), allow_negative_numbers = true)]
pub struct Args {
    /// The bus or the card that it runs on
    #[arg(short, long, env = DEVICE_VARIABLE, default_value = "", hide_default_value = true)]
    device: String,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
    /// One of the commands below
    #[arg(required = true, allow_hyphen_values = true)]
    command: Vec<String>,
}

fn help() -> String {
    let [of_bc, of_rt] = [bc::Command::SYNTAX, rt::Command::SYNTAX].map(syntax_table);
    format!("Commands for `bc`:\n{of_bc}\nCommands for `rt`:\n{of_rt}\n{EXAMPLES}")
}

impl Args {
    pub fn run(mut self) -> anyhow::Result<()> {
        self.take_own_options()?;
        let replies = ask_running(&self.device, &OpenOptions::new(), &self.line())?;
        replies.iter().try_for_each(|reply| show(reply, self.json))
    }

    /// `insert` has options, so those of this command that come after the verb have been taken for its values.
    fn take_own_options(&mut self) -> anyhow::Result<()> {
        let mut arguments = std::mem::take(&mut self.command).into_iter();
        while let Some(argument) = arguments.next() {
            match (argument.as_str(), argument.strip_prefix("--device=")) {
                ("--json", _) => self.json = true,
                ("-d" | "--device", _) => self.device = arguments.next().ok_or_else(|| usage("-d needs a device"))?,
                (_, Some(device)) => self.device = device.into(),
                _ => self.command.push(argument),
            }
        }
        if self.device.is_empty() {
            Err(usage(format_args!("give -d or {DEVICE_VARIABLE}, such as mock:lab")))
        } else {
            Ok(())
        }
    }

    fn line(&self) -> String {
        let is_whole_line = self.command.len() == 1;
        let quoted = |argument: &String| match argument.split_whitespace().collect::<Vec<_>>() {
            words if words.len() > 1 && !is_whole_line => format!("\"{}\"", argument.trim().replace(['\n', '\r'], " ")),
            _ => argument.trim().to_owned(),
        };
        self.command.iter().map(quoted).collect::<Vec<_>>().join(" ")
    }
}
