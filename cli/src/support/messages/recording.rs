//! Reading a recording, with its warnings and progress shown.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Instant;

use anyhow::{Context, bail};
use indicatif::ProgressBar;
use mil1553_capture::stats::Statistics;
use mil1553_capture::{Pause, Reader, Record, Sorter, Warning};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::Selection;
use crate::support::output::warn;
use crate::support::{files, parse, progress, stop};

/// Warnings past this many are only counted.
const SHOWN_WARNINGS: u64 = 20;
/// A thread is worth starting for this much of a file. Few threads keep memory low.
const LEAST_PART_BYTES: u64 = 4 * MEGABYTE;
const MOST_PARTS: u64 = 3;
const MEGABYTE: u64 = 1_000_000;

#[derive(clap::Args, Debug, Clone)]
pub struct RecordingArgs {
    /// A Chapter 10 file, a text log, pcap or pcapng; - is standard input
    pub file: PathBuf,
    #[command(flatten)]
    pub reading: ReadingArgs,
}

#[derive(clap::Args, Debug, Clone, Copy, Default)]
pub struct ReadingArgs {
    /// Exit with status 1 if the recording is damaged, or its recorder has lost messages
    #[arg(long)]
    pub strict: bool,
    /// Take the time of day from this channel [default: the first with an external source, or else the first]
    #[arg(long, value_name = "N", value_parser = parse::within(0..=u16::MAX))]
    pub time_channel: Option<u16>,
}

impl RecordingArgs {
    pub fn open(&self) -> anyhow::Result<Recording> {
        Recording::open(&self.file, self.reading)
    }

    /// Fails if writing to `output` would change the recording.
    pub fn check_is_not(&self, output: &Path) -> anyhow::Result<()> {
        let input = identity(&self.file, "/dev/stdin");
        if input.is_some() && input == identity(output, "/dev/stdout") {
            bail!("{} is both the input and the output", files::input_name(&self.file));
        }
        Ok(())
    }
}

/// What tells one stored file from another, whatever it is called.
fn identity(path: &Path, standard: &str) -> Option<(u64, u64)> {
    let metadata = fs::metadata(if files::is_standard(path) { Path::new(standard) } else { path }).ok()?;
    metadata.is_file().then(|| (metadata.dev(), metadata.ino()))
}

/// A file or pipe that gives up when the user asks to stop.
struct Source {
    file: File,
    is_regular: bool,
    read: u64,
    started: Instant,
    progress: ProgressBar,
}

impl Read for Source {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let interval = PollTimeout::try_from(stop::CHECK_INTERVAL).unwrap_or(PollTimeout::MAX);
        loop {
            if stop::requested() {
                return Err(io::Error::other("stopped"));
            }
            if self.is_regular {
                break;
            }
            match poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)], interval) {
                Ok(0) | Err(Errno::EINTR) => {}
                Ok(_) => break,
                Err(errno) => return Err(errno.into()),
            }
        }
        let count = self.file.read(out)?;
        self.read += count as u64;
        if self.started.elapsed() > stop::CHECK_INTERVAL {
            self.progress.set_position(self.read / MEGABYTE);
        }
        Ok(count)
    }
}

/// An open recording. Ctrl-C ends it early, as if the file ended there.
pub struct Recording {
    /// Absent if the user stopped before the first byte.
    reader: Option<Reader<Source>>,
    progress: ProgressBar,
    name: String,
    reading: ReadingArgs,
    /// Whether it was read to its end.
    is_over: bool,
    warnings: u64,
    /// Whether a message so far was marked as coming after lost ones.
    has_overrun: bool,
    /// Warnings that wait for [`finish`](Self::finish).
    deferred: Option<Vec<Warning>>,
    is_regular: bool,
}

impl Recording {
    pub fn open(path: &Path, reading: ReadingArgs) -> anyhow::Result<Self> {
        let name = files::input_name(path);
        let file = if files::is_standard(path) {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            File::open(path)
        };
        let file = file.with_context(|| format!("cannot open {name}"))?;
        let size = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        let progress = progress::bar(size.map(|size| size / MEGABYTE), "MB");
        let source =
            Source { file, is_regular: size.is_some(), read: 0, started: Instant::now(), progress: progress.clone() };
        let mut reader = match Reader::new(source) {
            Err(_) if stop::requested() => None,
            reader => Some(reader.with_context(|| name.clone())?),
        };
        if let Some((reader, channel)) = reader.as_mut().zip(reading.time_channel) {
            reader.choose_time_channel(channel);
        }
        Ok(Self {
            reader,
            progress,
            name,
            reading,
            is_over: false,
            has_overrun: false,
            warnings: 0,
            deferred: None,
            is_regular: size.is_some(),
        })
    }

    /// Shows no progress bar, for commands that use the terminal themselves.
    pub fn hide_progress(&self) {
        self.progress.set_draw_target(indicatif::ProgressDrawTarget::hidden());
    }

    /// Shows nothing until [`finish`](Self::finish).
    pub fn defer_warnings(&mut self) {
        self.hide_progress();
        self.deferred = Some(Vec::new());
    }

    /// Whether it is a stored file, as opposed to a pipe.
    pub fn is_stored(&self) -> bool {
        self.is_regular
    }

    /// Shows `each` what `selection` leaves of a stored file, ahead of the real pass. False for a
    /// pipe, which can be read only once.
    pub fn preview(
        input: &RecordingArgs,
        mut selection: Selection,
        mut each: impl FnMut(&Record<'_>),
    ) -> anyhow::Result<bool> {
        if files::is_standard(&input.file) || !input.file.is_file() {
            return Ok(false);
        }
        let mut recording = input.open()?;
        recording.deferred = Some(Vec::new());
        let mut any = false;
        let result = recording.try_for_each(|record| {
            any = true;
            selection.offer(record, |record| {
                each(record);
                Ok(())
            })
        });
        // An error after some messages is left to the real pass, which first deals with those.
        if !any {
            result?;
        }
        Ok(true)
    }

    /// The statistics of the whole of a large file at `path`, by all processors. With `None`
    /// nothing has happened, and the messages are still to be read.
    pub fn count_in_parts(&mut self, path: &Path) -> Option<Statistics> {
        let can_split = self.is_regular && !files::is_standard(path) && self.reading.time_channel.is_none();
        let file = can_split.then(|| File::open(path).ok())??;
        let by_size = (file.metadata().ok()?.len() / LEAST_PART_BYTES).min(MOST_PARTS);
        let parts = thread::available_parallelism().ok()?.get().min(by_size as usize);
        let (started, progress) = (Instant::now(), &self.progress);
        let goes_on = |bytes| {
            if started.elapsed() > stop::CHECK_INTERVAL {
                progress.set_position(bytes / MEGABYTE);
            }
            !stop::requested()
        };
        let (statistics, warnings) = Statistics::of_file_in_parts(&file, parts, goes_on)?;
        // One pass tells what the file holds instead.
        let counts = Some(statistics.summary().counts).filter(|counts| counts.messages > 0)?;
        self.has_overrun = counts.overruns > 0;
        self.reader = None;
        for warning in warnings {
            self.report(warning);
        }
        Some(statistics)
    }

    /// As [`try_for_each`](Self::try_for_each), with the channels merged in time order if `sort` is set.
    ///
    /// `selection` counts its seconds from the first message of the file either way.
    pub fn try_for_each_sorted(
        &mut self,
        sort: bool,
        selection: &mut Selection,
        mut each: impl FnMut(&mut Selection, &Record<'_>) -> anyhow::Result<ControlFlow<()>>,
    ) -> anyhow::Result<()> {
        if !sort {
            return self.try_for_each(|record| each(selection, record));
        }
        let mut sorter = Sorter::default();
        let flow = Cell::new(ControlFlow::Continue(()));
        let mut pass = |selection: &mut Selection, record: &Record<'_>| {
            if flow.replace(ControlFlow::Break(())).is_continue() {
                flow.set(each(selection, record)?);
            }
            anyhow::Ok(())
        };
        let result = self.try_for_each(|record| {
            selection.start_at(record);
            sorter.offer(record, |record| pass(selection, record)).map(|()| flow.get())
        });
        result.and(sorter.finish(|record| pass(selection, record)))
    }

    /// Hands each message to `each`, in the order of the file, and prints the warnings between them.
    #[inline]
    pub fn for_each(&mut self, mut each: impl FnMut(&Record<'_>) -> anyhow::Result<()>) -> anyhow::Result<()> {
        self.try_for_each(
            #[inline(always)]
            |record| each(record).map(ControlFlow::Continue),
        )
    }

    /// As [`for_each`](Self::for_each), until `each` breaks off. Another call goes on from there.
    #[inline]
    pub fn try_for_each(
        &mut self,
        mut each: impl FnMut(&Record<'_>) -> anyhow::Result<ControlFlow<()>>,
    ) -> anyhow::Result<()> {
        while let Some(reader) = &mut self.reader {
            // Inlined, a cheap `each` works on a message that never leaves the registers.
            let pause = reader.run(
                #[inline(always)]
                |record| {
                    self.has_overrun |= record.overrun;
                    match each(record) {
                        Ok(flow) => flow.map_break(Ok),
                        Err(error) => ControlFlow::Break(Err(error)),
                    }
                },
            );
            match pause {
                Ok(Pause::Break(result)) => return result,
                Ok(Pause::Warning(warning)) => self.report(warning),
                Ok(Pause::End) => {
                    self.is_over = true;
                    break;
                }
                Err(_) if stop::requested() => break,
                Err(error) => return Err(error).context(self.name.clone()),
            }
        }
        Ok(())
    }

    #[cold]
    fn report(&mut self, warning: Warning) {
        self.warnings += 1;
        match &mut self.deferred {
            _ if self.warnings > SHOWN_WARNINGS => {}
            Some(deferred) => deferred.push(warning),
            None => self.show(warning),
        }
    }

    fn show(&self, warning: Warning) {
        self.progress.suspend(|| warn(format_args!("{}: {warning}", self.name)));
    }

    /// How often damage was met so far.
    pub fn warnings(&self) -> u64 {
        self.warnings
    }

    /// Sums up the damage, and fails on any if `--strict` was given.
    pub fn finish(self) -> anyhow::Result<()> {
        self.progress.finish_and_clear();
        for &warning in self.deferred.iter().flatten() {
            self.show(warning);
        }
        if self.warnings > SHOWN_WARNINGS {
            warn(format_args!("{}: {} more warnings not shown", self.name, self.warnings - SHOWN_WARNINGS));
        }
        if let Some(reader) = &self.reader {
            if let Some(contents) = reader.contents_without_messages().filter(|_| self.is_over) {
                warn(format_args!("{} has no 1553 message; it holds {contents}", self.name));
            }
            if let Some(channel) = self.reading.time_channel.filter(|_| self.is_over && reader.time_channel().is_none())
            {
                bail!("{} has no valid time packet on channel {channel}", self.name);
            }
        }
        if self.reading.strict && self.warnings > 0 {
            let plural = if self.warnings == 1 { "" } else { "s" };
            bail!("{} is damaged: {} warning{plural}", self.name, self.warnings);
        }
        if self.reading.strict && self.has_overrun {
            bail!("{} is incomplete: its recorder has lost messages before those marked `overrun`", self.name);
        }
        Ok(())
    }
}
