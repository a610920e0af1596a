//! `mil1553 dump`.

use std::io::{self, IsTerminal};
use std::path::Path;

use crate::support::messages::{PrintArgs, RecordingArgs, SelectionArgs};

const EXAMPLES: &str = "\
A line is: (time) channel, bus, terminal-direction-subaddress-count, every word, then response
times and the errors that the monitor has found. After `# status:` come the flags that the terminals
have set. It is a line of the text log, so other commands read it back.

Examples:
  mil1553 dump flight.c10 --rt 9 --sa 3 --count 10
  mil1553 dump flight.c10 --sort --trigger errors --before 20 --after 5
  mil1553 dump flight.c10 --parameters parameters.toml --csv > values.csv
  mil1553 dump flight.c10 --icd platform.xlsx --wide > values.csv
  zcat flight.c10.gz | mil1553 dump - --json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    input: RecordingArgs,
    /// Merge the channels in time order, instead of keeping the order of the file
    #[arg(long)]
    sort: bool,
    #[command(flatten)]
    print: PrintArgs,
    #[command(flatten)]
    selection: SelectionArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let selection = self.selection.selection()?;
        let parameters = self.print.parameters()?;
        let mut selection = selection.carrying(parameters.as_ref()).expecting(parameters.as_ref());
        self.input.check_is_not(Path::new("-"))?;
        let mut recording = self.input.open()?;
        if io::stdout().is_terminal() {
            recording.hide_progress();
        }
        let takes_all = !self.sort && parameters.is_none() && selection.is_everything();
        let mut out = self.print.open(parameters)?;
        if takes_all {
            recording.for_each(|record| out.record(*record))?;
        } else {
            recording.try_for_each_sorted(self.sort, &mut selection, |selection, record| {
                selection.offer(record, |record| out.record(*record))
            })?;
        }
        out.finish()?;
        selection.finish();
        recording.finish()
    }
}
