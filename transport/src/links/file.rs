//! Packet files, read and written by the caller's own thread.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mil1553_ccsds::{Packet, Queue, ReadError, Reader, Splitter};
use nix::poll::{PollFd, PollFlags, poll};
use rustix::fs::{FlockOperation, OFlags, flock};

use super::endpoint::{input_name, is_standard, output_name};
use super::report::{Counts, Report};
use crate::{Error, Operator};

/// What a packet over the limit does to a file. Either way, finishing the file is then an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Oversize {
    /// It ends the input.
    Stop,
    /// It is reported and counted, and the packets after it are read.
    Skip,
}

/// How the packets of an input lie in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framing {
    pub(super) limit: usize,
    oversize: Oversize,
    prefix: usize,
}

impl Framing {
    /// Packets of at most `limit` octets, end to end.
    pub fn new(limit: usize, oversize: Oversize) -> Self {
        Self { limit, oversize, prefix: 0 }
    }

    /// Each packet has so many octets before it, which are skipped.
    #[must_use]
    pub fn prefix(self, octets: usize) -> Self {
        Self { prefix: octets, ..self }
    }

    pub(super) fn splitter(self) -> Splitter {
        Splitter::new(self.limit).with_prefix(self.prefix)
    }
}

/// A file or pipe of packets, for runs in virtual time, where waiting costs nothing and must not change the result.
///
/// A fault in it ends the input, and is returned by [`finish`](Self::finish), so that the
/// packets before it can be delivered first.
pub struct PacketFile {
    reader: Reader<Box<dyn Read + Send>>,
    oversize: Oversize,
    /// The packet that was read but not yet accepted.
    held: Queue,
    end: Option<Result<(), ReadError>>,
    report: Arc<Report>,
    is_stored: bool,
}

impl PacketFile {
    /// Opens a file, or standard input for `-`. Once the operator asks to stop,
    /// it gives no more packets, and is not finished.
    ///
    /// # Errors
    ///
    /// If it cannot be opened.
    pub fn open(path: &Path, framing: Framing, operator: Operator) -> Result<Self, Error> {
        let file = open_without_waiting(path)?;
        let is_stored = file.metadata().is_ok_and(|metadata| metadata.is_file());
        let input = Box::new(Stoppable { file, wants_stop: operator.wants_stop });
        Ok(Self { is_stored, ..Self::new(input, framing, Arc::new(Report::new(input_name(path), operator))) })
    }

    pub(super) fn new(input: Box<dyn Read + Send>, framing: Framing, report: Arc<Report>) -> Self {
        let Framing { limit, oversize, prefix } = framing;
        Self {
            reader: Reader::new(input, limit).with_prefix(prefix),
            oversize,
            held: Queue::new(1, limit),
            end: None,
            report,
            is_stored: false,
        }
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

    /// The totals.
    ///
    /// # Errors
    ///
    /// The fault that ended the file, or that packets were left out.
    pub fn finish(self) -> Result<Counts, Error> {
        self.report.fill(self.reader.position().fill_octets());
        let (name, counts) = (self.report.name.clone(), self.report.counts());
        if let Some(Err(cause)) = self.end {
            return Err(Error::Input { name, cause });
        }
        if counts.rejected > 0 {
            let (left_out, limit) = (packets(counts.rejected), self.held.limit());
            return Err(Error::Failed(format!("{name}: left out {left_out} over {limit} octets")));
        }
        Ok(counts)
    }

    /// The totals so far.
    pub fn counts(&self) -> Counts {
        self.report.counts()
    }

    /// The oversized packet that has ended the input, although more can be read.
    pub(super) fn stopping_fault(&self) -> Option<Error> {
        let Some(Err(ReadError::Stream(error))) = self.end else { return None };
        error.is_recoverable().then(|| Error::Input { name: self.report.name.clone(), cause: ReadError::Stream(error) })
    }

    /// Reads on for as long as packets can be told apart, and gives their number. None of them is offered.
    pub(super) fn count_rest(&mut self) -> u64 {
        if self.end.is_some() && self.stopping_fault().is_none() {
            return 0;
        }
        let mut packets = self.held.len() as u64;
        self.held.clear();
        loop {
            match self.reader.read() {
                Ok(Some(_)) => {}
                Err(ReadError::Stream(error)) if error.is_recoverable() => {}
                _ => return packets,
            }
            self.report.count();
            packets += 1;
        }
    }

    pub(crate) fn has_stopped_at_a_packet(&self) -> bool {
        matches!(self.end, Some(Err(ReadError::Stream(_))))
    }

    /// Counts the rest of a stored file. A pipe may never end.
    pub(crate) fn count_stored_rest(&mut self) -> u64 {
        if self.is_stored { self.count_rest() } else { self.held.len() as u64 }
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

/// Opens a file, or standard input for `-`. A named pipe needs no writer yet, so poll it before each read.
pub(super) fn open_without_waiting(path: &Path) -> Result<File, Error> {
    let standard = || io::stdin().as_fd().try_clone_to_owned().map(File::from);
    let file = if is_standard(path) { standard() } else { never_waiting().read(true).open(path) };
    let file = file.map_err(Error::link(format_args!("cannot open {}", input_name(path))))?;
    // A folder opens but cannot be read, which would show too late.
    if file.metadata().is_ok_and(|metadata| metadata.is_dir()) {
        return Err(Error::Failed(format!("{} is a folder, not a packet file", input_name(path))));
    }
    Ok(file)
}

pub(super) fn never_waiting() -> OpenOptions {
    let mut options = File::options();
    options.custom_flags(OFlags::NONBLOCK.bits().cast_signed());
    options
}

/// How often a silent input looks whether to give up, in milliseconds.
const STOP_INTERVAL_MS: u8 = 100;
/// How a read ends at a stop. `Interrupted` would be tried again.
const STOPPED: io::ErrorKind = io::ErrorKind::ConnectionAborted;

/// An input that gives up when the operator asks to stop, however long its writer is silent.
struct Stoppable {
    file: File,
    wants_stop: fn() -> bool,
}

impl Read for Stoppable {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !(self.wants_stop)() {
            if poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)], STOP_INTERVAL_MS)? > 0 {
                return self.file.read(buffer);
            }
        }
        Err(STOPPED.into())
    }
}

fn packets(count: u64) -> String {
    format!("{count} packet{}", if count == 1 { "" } else { "s" })
}

/// A file or pipe that takes packets. An existing file is replaced.
pub struct PacketOutput {
    writer: BufWriter<File>,
    name: String,
}

impl PacketOutput {
    /// Creates a file, or takes standard output for `-`.
    ///
    /// # Errors
    ///
    /// If it cannot be created, or another program has [claimed](claim) it.
    pub fn create(path: &Path) -> Result<Self, Error> {
        Ok(Self { writer: BufWriter::new(create(path)?), name: output_name(path) })
    }

    /// Adds a packet.
    ///
    /// # Errors
    ///
    /// If it cannot be written.
    pub fn write(&mut self, packet: Packet<'_>) -> Result<(), Error> {
        self.writer.write_all(packet.octets()).map_err(Error::link(format_args!("cannot write to {}", self.name)))
    }

    /// Must follow the last packet, or a full disk would go unnoticed.
    ///
    /// # Errors
    ///
    /// If the packets cannot be written.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.writer.flush().map_err(Error::link(format_args!("cannot write to {}", self.name)))
    }
}

/// Creates or empties a file, or takes standard output for `-`.
pub(super) fn create(path: &Path) -> Result<File, Error> {
    // Not `Stdout` itself, which would buffer by lines and hold its lock while a full pipe blocks.
    let standard = || io::stdout().as_fd().try_clone_to_owned().map(File::from);
    let named = || {
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        if claim(&file)? {
            file.set_len(0)?;
        }
        Ok(file)
    };
    let file = if is_standard(path) { standard() } else { named() };
    file.map_err(Error::link(format_args!("cannot create {}", output_name(path))))
}

/// Locks an output until it is closed, so that no second command empties it. False if it is no regular file.
///
/// # Errors
///
/// If another program has the lock.
pub fn claim(file: &File) -> io::Result<bool> {
    if !file.metadata()?.is_file() {
        return Ok(false);
    }
    match flock(file, FlockOperation::NonBlockingLockExclusive) {
        Err(rustix::io::Errno::WOULDBLOCK) => {
            Err(io::Error::new(io::ErrorKind::ResourceBusy, "another program is writing to it"))
        }
        // Some file systems have no locks.
        _ => Ok(true),
    }
}

/// Refuses, before anything is created, an output that is also an input or another output, and `-` used twice.
///
/// # Errors
///
/// [`Error::Usage`], naming the file.
pub fn refuse_overlap(inputs: &[Option<&Path>], outputs: &[Option<&Path>]) -> Result<(), Error> {
    for (paths, name) in [(inputs, "input"), (outputs, "output")] {
        if paths.iter().flatten().filter(|path| is_standard(path)).count() > 1 {
            return Err(Error::Usage(format!("only one stream can use standard {name}")));
        }
    }
    // The shell may have put a file behind `-`.
    let behind = |path: &Path, standard: &str| if is_standard(path) { standard.into() } else { path.to_owned() };
    let mut taken: Vec<PathBuf> = inputs.iter().flatten().map(|path| behind(path, "/dev/stdin")).collect();
    for output in outputs.iter().flatten() {
        let file = behind(output, "/dev/stdout");
        if taken.iter().any(|other| same_file(&file, other)) {
            return Err(Error::Usage(format!("{} is used twice, and would be overwritten", output_name(output))));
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
