//! `mil1553 convert`.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::bail;
use mil1553_capture::Format;

use crate::support::messages::{Recorder, Recording, RecordingArgs, SelectionArgs, format_of};
use crate::support::output::{note, warn};
use crate::support::{files, stop};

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
    /// The file to write: .c10, .ch10, .log, .csv or .json; - is a log on standard output
    output: PathBuf,
    /// The format to write, whatever the name says: c10, log, csv or json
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
        if let Some(input) = identity(&self.input.file, "/dev/stdin")
            && Some(input) == identity(&self.output, "/dev/stdout")
        {
            bail!("{} is both the input and the output", files::input_name(&self.input.file));
        }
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
        let create = || Recorder::create(&self.output, format, self.force, None, &channels);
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

/// What tells one stored file from another, whatever it is called.
fn identity(path: &Path, standard: &str) -> Option<(u64, u64)> {
    let metadata = fs::metadata(if files::is_standard(path) { Path::new(standard) } else { path }).ok()?;
    metadata.is_file().then(|| (metadata.dev(), metadata.ino()))
}
