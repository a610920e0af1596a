//! A recording, read some messages at a time.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use mil1553_capture::{Filter, Pause, Reader, Record};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::interruption::{ASKING_INTERVAL, Interruption};
use crate::{Error, Kind};

/// Warnings past this many are only counted.
const TOLD_WARNINGS: u64 = 20;

/// A file or pipe whose reading can be interrupted.
struct Source {
    file: File,
    is_stored: bool,
    interruption: Interruption,
}

impl Read for Source {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let interval = PollTimeout::try_from(ASKING_INTERVAL).unwrap_or(PollTimeout::MAX);
        loop {
            self.interruption.check().map_err(io::Error::other)?;
            if self.is_stored {
                return self.file.read(out);
            }
            match poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)], interval) {
                Ok(0) | Err(Errno::EINTR) => {}
                Ok(_) => return self.file.read(out),
                Err(errno) => return Err(errno.into()),
            }
        }
    }
}

/// What has been found wrong.
struct Damage {
    name: String,
    is_strict: bool,
    count: u64,
    untold: Vec<String>,
}

impl Damage {
    fn note(&mut self, what: impl Display) -> Result<(), Error> {
        if self.is_strict {
            return Err(Error::new(Kind::Lost, format_args!("{}: {what}", self.name)));
        }
        self.count += 1;
        if self.count <= TOLD_WARNINGS {
            self.warn(what);
        }
        Ok(())
    }

    fn warn(&mut self, what: impl Display) {
        self.untold.push(format!("{}: {what}", self.name));
    }
}

/// The messages of a recording that pass a filter.
pub struct Recording {
    /// Absent once it is over.
    reader: Option<Reader<Source>>,
    is_stored: bool,
    filter: Filter,
    damage: Damage,
    has_overrun: bool,
    has_clock: bool,
}

fn failure(name: &str, error: &mil1553_capture::Error) -> Error {
    match error {
        mil1553_capture::Error::Io(cause) => match cause.get_ref().and_then(|inner| inner.downcast_ref::<Error>()) {
            Some(interrupted) => interrupted.clone(),
            None => Error::new(Kind::System, format_args!("{name}: {cause}")),
        },
        cause => Error::invalid(format_args!("{name}: {cause}")),
    }
}

impl Recording {
    /// Opens a file for [`new`](Self::new). It does not wait for the writer of a named pipe, as nothing could end that.
    ///
    /// # Errors
    ///
    /// If it cannot be opened, or is a folder.
    pub fn open_file(path: &Path) -> io::Result<File> {
        let file = File::options().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path)?;
        if file.metadata()?.is_dir() { Err(Errno::EISDIR.into()) } else { Ok(file) }
    }

    /// Begins to read. If it `is_strict`, damage and the recorder's own losses are errors, and otherwise warnings.
    ///
    /// # Errors
    ///
    /// If it is no recording.
    pub fn new(file: File, name: String, filter: Filter, is_strict: bool) -> Result<Self, Error> {
        let is_stored = file.metadata().is_ok_and(|metadata| metadata.is_file());
        let reader = Reader::new(Source { file, is_stored, interruption: Interruption::default() });
        let reader = Some(reader.map_err(|error| failure(&name, &error))?);
        let damage = Damage { name, is_strict, count: 0, untold: Vec::new() };
        Ok(Self { reader, is_stored, filter, damage, has_overrun: false, has_clock: false })
    }

    /// Whether it is a stored file. A pipe's next message may be long in coming.
    #[must_use]
    pub fn is_stored(&self) -> bool {
        self.is_stored
    }

    /// Hands `each` the next `limit` messages, at least one, or all that are left. False if it has ended.
    ///
    /// # Errors
    ///
    /// If it cannot be read any further, after which it has ended. Damage ends only a strict one.
    #[inline]
    pub fn read(&mut self, limit: usize, each: impl FnMut(&Record<'_>)) -> Result<bool, Error> {
        let result = self.read_on(limit, each);
        if result != Ok(true) {
            self.reader = None;
        }
        result
    }

    /// The warnings since the last call.
    pub fn warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.damage.untold)
    }

    #[inline]
    fn read_on(&mut self, mut limit: usize, mut each: impl FnMut(&Record<'_>)) -> Result<bool, Error> {
        let Some(reader) = &mut self.reader else { return Ok(false) };
        let takes_all = self.filter.is_empty();
        loop {
            let pause = reader.run(|record| {
                self.has_clock |= record.clock.is_some();
                if record.overrun && !std::mem::replace(&mut self.has_overrun, true) {
                    let noted = self.damage.note("its recorder has lost messages before those marked `overrun`");
                    if noted.is_err() {
                        return ControlFlow::Break(noted);
                    }
                }
                if takes_all || self.filter.matches(record) {
                    each(record);
                    limit = limit.saturating_sub(1);
                    if limit == 0 {
                        return ControlFlow::Break(Ok(()));
                    }
                }
                ControlFlow::Continue(())
            });
            match pause.map_err(|error| failure(&self.damage.name, &error))? {
                Pause::Break(result) => return result.map(|()| true),
                Pause::Warning(warning) => self.damage.note(warning)?,
                Pause::End => break,
            }
        }
        if self.damage.count > TOLD_WARNINGS {
            self.damage.warn(format_args!("{} more warnings not shown", self.damage.count - TOLD_WARNINGS));
        }
        if let Some(contents) = reader.contents_without_messages() {
            self.damage.warn(format_args!("it has no 1553 message; it holds {contents}"));
        } else if self.filter.needs_clock() && !self.has_clock {
            self.damage.warn("it has no time of day, so no message is in the time range");
        }
        Ok(false)
    }
}
