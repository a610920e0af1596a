//! `mil1553 control`

use lib1553::control::ask_running;
use lib1553::shared::OpenOptions;
use lib1553::{bc, rt};
use mil1553_icd::{Order, SET_SYNTAX, set_running};

use crate::support::control::{show, syntax_table};
use crate::support::device::DEVICE_VARIABLE;
use crate::support::exit::usage;
use crate::support::icd::IcdArgs;

const EXAMPLES: &str = "\
Examples:
  mil1553 control -d mock:lab status
  mil1553 control -d mock:lab data 5 2 CAFE F00D
  mil1553 control -d mock:lab disable demand
  mil1553 control -d mock:lab set pitch=4.5 gear=up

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
    #[command(flatten)]
    table: IcdArgs,
    /// One of the commands below
    #[arg(required = true, allow_hyphen_values = true)]
    command: Vec<String>,
}

fn help() -> String {
    let [of_bc, of_rt] = [bc::Command::SYNTAX, rt::Command::SYNTAX].map(syntax_table);
    let of_both = syntax_table(&[SET_SYNTAX]);
    format!(
        "Commands for `bc`:\n{of_bc}\nCommands for `rt`:\n{of_rt}\nFor whichever sends the parameter:\n{of_both}\n{EXAMPLES}"
    )
}

impl Args {
    pub fn run(mut self) -> anyhow::Result<()> {
        self.take_own_options()?;
        let (icd, options, line) = (self.table.load()?, OpenOptions::new(), self.line());
        let replies = match Order::parse(&line, |_| anyhow::Ok(()))? {
            Order::Set(items) => {
                set_running(&self.device, &options, &self.whole_items().unwrap_or(items), icd.as_ref())?
            }
            _ => ask_running(&self.device, &options, &line)?,
        };
        replies.iter().try_for_each(|reply| show(reply, self.json))
    }

    /// `insert` has options, so those of this command that come after the verb have been taken for its values.
    fn take_own_options(&mut self) -> anyhow::Result<()> {
        let mut arguments = std::mem::take(&mut self.command).into_iter();
        while let Some(argument) = arguments.next() {
            match (argument.as_str(), argument.strip_prefix("--device=")) {
                ("--json", _) => self.json = true,
                ("-d" | "--device", _) => self.device = arguments.next().ok_or_else(|| usage("-d needs a device"))?,
                ("--icd", _) => {
                    self.table.icd = Some(arguments.next().ok_or_else(|| usage("--icd needs a file"))?.into())
                }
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

    /// The values as the shell has given them, if each is one argument. Their quotes are then their own.
    fn whole_items(&self) -> Option<Vec<String>> {
        let items = self.command.get(1..).filter(|items| !items.is_empty())?;
        items.iter().all(|item| item.contains('=')).then(|| items.to_vec())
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
