//! Writing a recording that survives its recorder.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use anyhow::{Context, bail};
use mil1553_capture::{Clock, Format, Record, Writer};
use mil1553_transport::links::claim;
use nix::fcntl::{FcntlArg, fcntl};

use crate::support::exit::usage;
use crate::support::files;

/// A killed recorder loses no more than this.
const FLUSH_INTERVAL: Duration = Duration::from_millis(250);
/// A pipe that holds several writes lets its reader work while the next one is being made.
const PIPE_BYTES: i32 = 1 << 20;
const STANDARD_OUTPUT: &str = "standard output";

#[derive(clap::Args, Debug, Clone, Default)]
pub struct RecordArgs {
    /// Record every message: Chapter 10 (.c10, .ch10), .pcapng, a text log (.log, or - for standard output) or .csv
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Overwrite an existing recording
    #[arg(long)]
    pub force: bool,
}

impl RecordArgs {
    /// Creates the recording, if one was asked for.
    pub fn create(&self) -> anyhow::Result<Option<Recorder>> {
        let create = |path| Recorder::create(path, format_of(path)?, self.force, &one_bus());
        self.record.as_deref().map(create).transpose()
    }
}

/// The channels of a recording, with their names.
pub type Channels = BTreeMap<u16, Option<String>>;

/// Those of a card.
pub fn one_bus() -> Channels {
    Channels::from([(Record::DEFAULT_CHANNEL, None)])
}

/// The format that a file's name asks for.
pub fn format_of(path: &Path) -> anyhow::Result<Format> {
    match Format::of_path(path) {
        Some(format) => Ok(format),
        None if files::is_standard(path) => Ok(Format::Log),
        None if path.extension().is_none() => Ok(Format::Chapter10),
        None => Err(usage(format_args!(
            "{}: unknown kind of recording; name it .c10, .ch10, .pcapng, .log or .csv",
            path.display()
        ))),
    }
}

/// Creates a file, or takes standard output for `-`. A file with content stays unless `force` is set.
fn create_file(path: &Path, force: bool) -> anyhow::Result<File> {
    if files::is_standard(path) {
        return Ok(io::stdout().as_fd().try_clone_to_owned()?.into());
    }
    let cannot = || format!("cannot create {}", path.display());
    let file = fs::OpenOptions::new().write(true).create(true).truncate(false).open(path).with_context(cannot)?;
    if claim(&file).with_context(cannot)? && file.metadata().with_context(cannot)?.len() > 0 {
        if !force {
            return Err(files::exists(path));
        }
        file.set_len(0).with_context(cannot)?;
    }
    Ok(file)
}

struct Shared {
    /// Absent once the recording is finished.
    writer: Option<Writer<File>>,
    /// A failure of the timed flush, kept for the next call.
    failure: Option<io::Error>,
}

/// A recording in progress. A thread flushes it four times a second, whatever its owner is doing.
pub struct Recorder {
    shared: Arc<Mutex<Shared>>,
    /// The file, if it is one that we made on a disk.
    stored: Option<File>,
    name: String,
    /// Whether it is only there for a reader, which may leave once it has seen enough.
    is_for_reader: bool,
}

impl Recorder {
    /// Starts a recording of `channels`.
    pub fn create(path: &Path, format: Format, force: bool, channels: &Channels) -> anyhow::Result<Self> {
        let file = create_file(path, force)?;
        if matches!(format, Format::Chapter10 | Format::Pcapng) && file.is_terminal() {
            return Err(usage("this format is binary, and the output is a terminal"));
        }
        let mut writer = Writer::new(file.try_clone()?, format);
        for (&channel, name) in channels {
            writer.declare_named_channel(channel, name.as_deref());
        }
        Self::start(path, file, writer)
    }

    /// Prints through the writer that `make` gives for standard output.
    pub fn printing(make: impl FnOnce(File) -> Writer<File>) -> anyhow::Result<Self> {
        let path = Path::new("-");
        let file = create_file(path, false)?;
        // It fails for anything but a pipe, or past the user's limit, and only speed depends on it.
        let _ = fcntl(&file, FcntlArg::F_SETPIPE_SZ(PIPE_BYTES));
        let writer = make(file.try_clone()?);
        Self::start(path, file, writer)
    }

    fn start(path: &Path, file: File, writer: Writer<File>) -> anyhow::Result<Self> {
        let name = if files::is_standard(path) { STANDARD_OUTPUT.into() } else { path.display().to_string() };
        let stored = (!files::is_standard(path) && file.metadata()?.is_file()).then_some(file);
        let recorder = Self {
            shared: Arc::new(Mutex::new(Shared { writer: Some(writer), failure: None })),
            stored,
            name,
            is_for_reader: files::is_standard(path),
        };
        recorder.flush()?;
        let shared = Arc::downgrade(&recorder.shared);
        thread::Builder::new().name("recorder".into()).spawn(move || flush_regularly(&shared))?;
        Ok(recorder)
    }

    /// Takes the end of its pipe as that of standard output.
    pub fn for_a_reader(mut self) -> Self {
        self.is_for_reader = true;
        self
    }

    /// Adds a `&lib1553::Message` or a `Record`.
    #[inline]
    pub fn record<'a>(&mut self, message: impl Into<Record<'a>>) -> anyhow::Result<()> {
        self.with_writer(|writer| writer.write(&message.into()))
    }

    /// Writes what it holds now.
    pub fn flush(&self) -> anyhow::Result<()> {
        self.with_writer(Writer::flush)
    }

    /// Lets time pass on a quiet bus. It fails if the disk has refused something since the last call.
    pub fn keep_time(&self, (time_ns, clock): (i64, Clock)) -> anyhow::Result<()> {
        self.with_writer(|writer| {
            writer.keep_time(time_ns, Some(&clock));
            Ok(())
        })
    }

    /// Asks the writer how it has fared.
    pub fn ask<T: Default>(&self, question: impl FnOnce(&Writer<File>) -> T) -> T {
        lock(&self.shared).writer.as_ref().map(question).unwrap_or_default()
    }

    /// Writes the rest. Dropping the recorder does too, but cannot report a full disk.
    pub fn finish(self) -> anyhow::Result<()> {
        self.with_shared(|writer| {
            writer.take().map(Writer::finish).transpose()?;
            // Some file systems report a full disk only when the data has to reach it.
            self.stored.as_ref().map_or(Ok(()), File::sync_data)
        })
    }

    /// Empties a recording whose job could not begin, so that the next try may replace it.
    pub fn abandon(self) {
        lock(&self.shared).writer = None;
        // The reason why the job could not begin is on its way to the user.
        let _ = self.stored.as_ref().map(|file| file.set_len(0));
    }

    #[inline]
    fn with_writer(&self, action: impl FnOnce(&mut Writer<File>) -> io::Result<()>) -> anyhow::Result<()> {
        self.with_shared(|writer| writer.as_mut().map_or(Ok(()), action))
    }

    #[inline]
    fn with_shared(&self, action: impl FnOnce(&mut Option<Writer<File>>) -> io::Result<()>) -> anyhow::Result<()> {
        let mut shared = lock(&self.shared);
        let result = shared.failure.take().map_or_else(|| action(&mut shared.writer), Err);
        match result {
            // A reader that has seen enough is no failure, but a recording that went nowhere is.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && !self.is_for_reader => {
                bail!("cannot write {}: {error}", self.name)
            }
            result => result.with_context(|| format!("cannot write {}", self.name)),
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // Either `finish` has left nothing, or another error is already on its way to the user.
        let _ = self.flush();
    }
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

fn flush_regularly(shared: &Weak<Mutex<Shared>>) {
    loop {
        thread::sleep(FLUSH_INTERVAL);
        let Some(shared) = shared.upgrade() else {
            return;
        };
        let mut shared = lock(&shared);
        if let Some(Err(error)) = shared.writer.as_mut().map(Writer::flush) {
            shared.failure = Some(error);
            return;
        }
    }
}
