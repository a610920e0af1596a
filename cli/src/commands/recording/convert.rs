//! `mil1553 convert`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use mil1553_capture::{Format, Writer};

use crate::support::messages::{
    Channels, ReadingArgs, Recorder, Recording, RecordingArgs, Selection, SelectionArgs, format_of,
};
use crate::support::output::{note, warn};
use crate::support::{files, stop};

const EXAMPLES: &str = "\
Only 1553 messages, their times and the names of their channels are copied; other kinds of packet are left out.

Examples:
  mil1553 convert flight.c10 flight.log
  mil1553 convert flight.log again.c10
  mil1553 convert flight.c10 flight.pcapng
  mil1553 convert flight.c10 rt9.csv --channel 5 --rt 9 --from 1 --to 2.5";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    input: RecordingArgs,
    /// The file to write: .c10, .ch10, .pcapng, .log, .txt (as dump prints), .csv or .json; - is a log on standard output
    output: PathBuf,
    /// The format to write, whatever the name says: c10, pcapng, log, txt, csv or json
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
        // These formats list the channels first.
        let is_listed = matches!(format, Format::Chapter10 | Format::Pcapng);
        let channels = if is_listed { channels_of(&self.input, self.selection.selection()?)? } else { Channels::new() };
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
            out.ask(Writer::changes).into_iter().for_each(warn);
            let lacks_channels = channels.is_empty() && out.ask(Writer::has_late_channels);
            out.finish()?;
            if lacks_channels && !files::is_standard(&self.output) && self.output.is_file() && !stop::requested() {
                list_channels_first(&self.output)?;
            }
        }
        selection.finish();
        recording.finish()
    }
}

/// The channels that `selection` leaves of a stored file. A pipe gives none.
fn channels_of(input: &RecordingArgs, selection: Selection) -> anyhow::Result<Channels> {
    let mut channels = Channels::new();
    Recording::preview(input, selection, |record| {
        let name = channels.entry(record.channel).or_default();
        if name.is_none() {
            *name = record.channel_name().map(String::from);
        }
    })?;
    Ok(channels)
}

/// Writes a Chapter 10 file anew, now that all its channels are known. Until that is done, the first one stays.
fn list_channels_first(path: &Path) -> anyhow::Result<()> {
    let cannot = || format!("{} is whole, but its first setup record lacks some channels", path.display());
    let input = RecordingArgs { file: fs::canonicalize(path).with_context(cannot)?, reading: ReadingArgs::default() };
    let mut temporary = input.file.clone().into_os_string();
    temporary.push(format!(".{}.part", std::process::id()));
    let copy = |temporary: &Path| {
        let mut out =
            Recorder::create(temporary, Format::Chapter10, false, &channels_of(&input, Selection::default())?)?;
        fs::set_permissions(temporary, input.file.metadata()?.permissions())?;
        let mut recording = input.open()?;
        recording.defer_warnings();
        recording.for_each(|record| out.record(*record))?;
        out.finish()?;
        anyhow::ensure!(!stop::requested(), "stopped");
        Ok(fs::rename(temporary, &input.file)?)
    };
    copy(temporary.as_ref()).inspect_err(|_| drop(fs::remove_file(&temporary))).with_context(cannot)
}
