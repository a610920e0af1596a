//! `mil1553 convert`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use mil1553_capture::Format;

use crate::support::messages::{Recorder, Recording, RecordingArgs, SelectionArgs, format_of};
use crate::support::output::{note, warn};
use crate::support::stop;

const EXAMPLES: &str = "\
Only 1553 messages and their times are copied; other kinds of packet are left out.

Examples:
  mil1553 convert flight.c10 flight.log
  mil1553 convert flight.log again.c10
  mil1553 convert flight.c10 rt9.csv --channel 5 --rt 9 --from 1 --to 2.5";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    input: RecordingArgs,
    /// The file to write: .c10, .ch10, .log, .txt (as dump prints), .csv or .json; - is a log on standard output
    output: PathBuf,
    /// The format to write, whatever the name says: c10, log, txt, csv or json
    #[arg(long)]
    format: Option<Format>,
    /// Overwrite an existing recording
    #[arg(long)]
    force: bool,
    /// Merge the channels in time order, instead of keeping the order of the file
    #[arg(long)]
    sort: bool,
    #[command(flatten)]
    selection: SelectionArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let format = self.format.map_or_else(|| format_of(&self.output), Ok)?;
        let mut selection = self.selection.selection()?;
        self.input.check_is_not(&self.output)?;
        let mut recording = self.input.open()?;
        // The setup record comes first and lists the channels.
        let mut channels = BTreeSet::new();
        if format == Format::Chapter10 {
            Recording::preview(&self.input.file, self.selection.selection()?, |record| {
                channels.insert(record.channel);
            })?;
        }
        let channels = Vec::from_iter(channels);
        // The output is touched only once the input has proved to be a recording.
        let create = || Recorder::create(&self.output, format, self.force, &channels);
        let mut created = None;
        recording.try_for_each_sorted(self.sort, &mut selection, |selection, record| {
            let out = match &mut created {
                Some(out) => out,
                None => created.insert(create()?),
            };
            selection.offer(record, |record| out.record(*record))
        })?;
        if stop::requested() {
            note("stopped before the end of the input");
        }
        if let Some(out) = created.map(Ok).or_else(|| (!stop::requested()).then(create)).transpose()? {
            if out.rounded() > 0 {
                let limits = "Chapter 10 holds steps of 100 ns and response times up to 25.5 us";
                warn(format_args!("rounded the times of {} messages: {limits}", out.rounded()));
            }
            out.finish()?;
        }
        selection.finish();
        recording.finish()
    }
}
