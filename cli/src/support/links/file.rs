//! Packet files, read and written by the caller's own thread.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};
use mil1553_ccsds::{Packet, Queue, ReadError, Reader};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::report::{Counts, Report};
use crate::support::{exit, files, stop};

/// What a packet over the limit does to a file. Either way, finishing the file is then an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Oversize {
    /// It ends the input.
    Stop,
    /// It is reported and counted, and the packets after it are read.
    Skip,
}

/// A file or pipe of packets. A fault in it ends the input, and is returned by [`finish`](Self::finish), so that the
/// packets before it can be delivered first.
pub struct PacketFile {
    reader: Reader<Box<dyn Read + Send>>,
    oversize: Oversize,
    /// The packet that was read but not yet accepted.
    held: Queue,
    end: Option<Result<(), ReadError>>,
    report: Arc<Report>,
}

impl PacketFile {
    pub fn open(path: &Path, limit: usize, oversize: Oversize) -> anyhow::Result<Self> {
        Ok(Self::new(Box::new(open_input(path)?), limit, oversize, Arc::new(Report::new(files::input_name(path)))))
    }

    /// The same for a command that stops cleanly: after Ctrl-C it gives no more packets, and is not finished.
    pub(super) fn open_stoppable(path: &Path, limit: usize, oversize: Oversize) -> anyhow::Result<Self> {
        let input = Box::new(Stoppable(open_input(path)?));
        Ok(Self::new(input, limit, oversize, Arc::new(Report::new(files::input_name(path)))))
    }

    pub(super) fn new(input: Box<dyn Read + Send>, limit: usize, oversize: Oversize, report: Arc<Report>) -> Self {
        Self { reader: Reader::new(input, limit), oversize, held: Queue::new(1, limit), end: None, report }
    }

    /// Offers packets until `accept` refuses one, which is offered again next time.
    pub fn feed(&mut self, mut accept: impl FnMut(Packet<'_>) -> bool) {
        while self.peek().is_some_and(&mut accept) {
            self.held.clear();
        }
    }

    /// Whether every packet has been accepted.
    pub fn is_finished(&mut self) -> bool {
        self.peek().is_none() && self.end.is_some()
    }

    /// The totals, or what was wrong with the file.
    pub fn finish(self) -> anyhow::Result<Counts> {
        self.report.fill(self.reader.position().fill_octets());
        let (name, counts) = (&self.report.name, self.report.counts());
        self.end.transpose().with_context(|| name.clone())?;
        ensure!(
            counts.rejected == 0,
            "{name}: left out {} over {} octets",
            packets(counts.rejected),
            self.held.limit()
        );
        Ok(counts)
    }

    pub fn counts(&self) -> Counts {
        self.report.counts()
    }

    fn peek(&mut self) -> Option<Packet<'_>> {
        while self.held.is_empty() && self.end.is_none() {
            match self.reader.read() {
                Ok(Some(packet)) => {
                    self.report.count();
                    self.held.push(packet).ok()?;
                }
                Err(ReadError::Stream(error)) if error.is_recoverable() && self.oversize == Oversize::Skip => {
                    self.report.reject(error);
                }
                Err(ReadError::Io(error)) if error.kind() == STOPPED => break,
                end => self.end = Some(end.map(drop)),
            }
        }
        self.held.front()
    }
}

/// Opens a file, or standard input for `-`. A folder opens but cannot be read, which would show too late.
pub(super) fn open_input(path: &Path) -> anyhow::Result<File> {
    let standard = || io::stdin().as_fd().try_clone_to_owned().map(File::from);
    let file = if files::is_standard(path) { standard() } else { File::open(path) };
    let file = file.with_context(|| format!("cannot open {}", files::input_name(path)))?;
    ensure!(!file.metadata()?.is_dir(), "{} is a folder, not a packet file", files::input_name(path));
    Ok(file)
}

/// How a read ends after Ctrl-C. `Interrupted` would be tried again.
const STOPPED: io::ErrorKind = io::ErrorKind::ConnectionAborted;

/// An input that gives up at Ctrl-C, however long its writer is silent.
struct Stoppable(File);

impl Read for Stoppable {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let interval = PollTimeout::try_from(stop::CHECK_INTERVAL).unwrap_or(PollTimeout::MAX);
        while !stop::requested() {
            if poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], interval)? > 0 {
                return self.0.read(buffer);
            }
        }
        Err(STOPPED.into())
    }
}

fn packets(count: u64) -> String {
    format!("{count} packet{}", if count == 1 { "" } else { "s" })
}

pub(super) fn output_name(path: &Path) -> String {
    if files::is_standard(path) { "standard output".into() } else { path.display().to_string() }
}

/// A file or pipe that takes packets. An existing file is replaced.
pub struct PacketOutput {
    writer: BufWriter<Box<dyn Write + Send>>,
    name: String,
}

impl PacketOutput {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        let name = output_name(path);
        let output: Box<dyn Write + Send> = if files::is_standard(path) {
            // Not `Stdout` itself, which would buffer by lines and hold its lock while a full pipe blocks.
            Box::new(File::from(io::stdout().as_fd().try_clone_to_owned()?))
        } else {
            Box::new(File::create(path).with_context(|| format!("cannot create {name}"))?)
        };
        Ok(Self { writer: BufWriter::new(output), name })
    }

    pub fn write(&mut self, octets: &[u8]) -> anyhow::Result<()> {
        self.writer.write_all(octets).with_context(|| format!("cannot write to {}", self.name))
    }

    /// Must follow the last packet, or a full disk would go unnoticed.
    pub fn flush(&mut self) -> anyhow::Result<()> {
        self.writer.flush().with_context(|| format!("cannot write to {}", self.name))
    }
}

/// Refuses, before anything is created, an output that is also an input or another output, and `-` used twice.
pub fn refuse_overlap(inputs: &[Option<&Path>], outputs: &[Option<&Path>]) -> anyhow::Result<()> {
    for (paths, name) in [(inputs, "input"), (outputs, "output")] {
        if paths.iter().flatten().filter(|path| files::is_standard(path)).count() > 1 {
            return Err(exit::usage(format_args!("only one stream can use standard {name}")));
        }
    }
    // The shell may have put a file behind `-`.
    let behind = |path: &Path, standard: &str| if files::is_standard(path) { standard.into() } else { path.to_owned() };
    let mut taken: Vec<PathBuf> = inputs.iter().flatten().map(|path| behind(path, "/dev/stdin")).collect();
    for output in outputs.iter().flatten() {
        let file = behind(output, "/dev/stdout");
        if taken.iter().any(|other| same_file(&file, other)) {
            return Err(exit::usage(format_args!("{} is used twice, and would be overwritten", output_name(output))));
        }
        taken.push(file);
    }
    Ok(())
}

fn same_file(output: &Path, other: &Path) -> bool {
    match (output.metadata(), other.metadata()) {
        (Ok(a), Ok(b)) => a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()),
        _ => std::path::absolute(output).ok() == std::path::absolute(other).ok(),
    }
}
