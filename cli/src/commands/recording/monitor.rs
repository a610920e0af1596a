//! `mil1553 monitor`.

use lib1553::RtAddress;

use super::watch::Watch;
use crate::support::device::DeviceArgs;
use crate::support::exit::usage;
use crate::support::live::TimeArgs;
use crate::support::messages::{Listener, PrintArgs, RecordArgs, SelectionArgs};
use crate::support::output::note;
use crate::support::{files, stop};

const TIMEOUT_HELP: &str = "Stop after this long; it is an error if --count or --after has not been met by then";
const EXAMPLES: &str = "\
A line is: (time in UTC) channel, bus, terminal-direction-subaddress-count, every word, then the errors
that the monitor has found. After `# status:` come the flags that the terminals have set.

Examples:
  mil1553 monitor -d mock:lab
  mil1553 monitor -d mock:lab --rt 5 --sa 1-3 --json --count 10
  mil1553 monitor -d mock:lab --record flight.c10 --quiet --timeout 60
  mil1553 monitor -d mock:lab --trigger errors --before 100 --after 10 --record fault.log
  mil1553 monitor -d mock:lab --exact --flags busy,service_request
  mil1553 monitor -d mock:lab --parameters parameters.toml --csv
  mil1553 monitor -d mock:lab --icd platform.xlsx";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("timeout", |arg| arg.help(TIMEOUT_HELP).help_heading("Start and end")))]
pub struct Args {
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    record: RecordArgs,
    /// Only record; print no messages
    #[arg(short, long, requires = "record", conflicts_with_all = ["json", "csv", "log", "definitions"])]
    quiet: bool,
    /// Also answer as this terminal; the chip does not monitor its own messages, so they go to standard error
    #[arg(long, value_name = "RT")]
    as_rt: Option<RtAddress>,
    /// On a virtual bus, give the true times, response times and kinds of error, which a card cannot see
    #[arg(long, conflicts_with = "as_rt")]
    exact: bool,
    #[command(flatten)]
    print: PrintArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    time: TimeArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut selection = self.selection.selection()?;
        if self.records_to_output() && self.print.is_chosen() {
            return Err(usage(
                "--record - takes standard output; leave out --json, --csv, --log, --parameters and --icd",
            ));
        }
        if self.exact && !self.device.is_mock() {
            return Err(usage("--exact needs a virtual bus: give -d mock:NAME"));
        }
        let parameters = self.print.parameters()?;
        selection = selection.expecting(parameters.as_ref());
        if self.record.record.is_none() {
            selection = selection.carrying(parameters.as_ref());
        }
        stop::requested();
        let device = self.device.open()?;
        let listener = if self.exact {
            Listener::exact(device)
        } else {
            Listener::new(device, selection.terminals(), self.as_rt)
        }?;
        let recorder = self.record.create()?;
        let prints = !self.quiet && !self.records_to_output();
        let printer = prints.then(|| self.print.open(parameters)).transpose()?;
        let is_piped = prints || self.records_to_output();
        let watch = Watch::new(listener, selection, recorder, printer, is_piped)?;
        note(format_args!("monitor ready on {}", self.device.name()));
        watch.run(self.time)
    }

    fn records_to_output(&self) -> bool {
        self.record.record.as_deref().is_some_and(files::is_standard)
    }
}
