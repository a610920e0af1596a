//! A window on a stream, as wide as the largest piece that was asked for.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;

/// Small enough to stay in a core's cache between being read and being parsed.
const READ_BYTES: usize = 128 * 1024;

/// A thread that reads ahead leaves this much room before the data, for the rest of the last buffer.
const HEADROOM: usize = 64 * 1024;
/// Large enough that handing it over costs nothing to speak of.
const AHEAD_BYTES: usize = 512 * 1024;
const AHEAD_BUFFERS: usize = 3;

#[derive(Debug)]
enum Source<R> {
    Direct(R),
    /// Filled buffers come with the number of bytes read into them, and go back when spent.
    Ahead(Receiver<io::Result<(Vec<u8>, usize)>>, SyncSender<Vec<u8>>),
}

#[derive(Debug)]
pub(crate) struct Input<R> {
    source: Source<R>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    ended: bool,
}

impl<R: Read> Input<R> {
    pub fn new(source: R) -> Self {
        Self::of(Source::Direct(source))
    }

    /// Reads `source` on a thread, which ends with the stream or at its next read after this is dropped.
    pub fn ahead(mut source: R) -> io::Result<Self>
    where
        R: Send + 'static,
    {
        let (to_input, filled) = mpsc::sync_channel(AHEAD_BUFFERS);
        let (to_thread, spent) = mpsc::sync_channel(AHEAD_BUFFERS + 1);
        thread::Builder::new().name("read-ahead".into()).spawn(move || {
            for mut buffer in std::iter::repeat_n(Vec::new(), AHEAD_BUFFERS).chain(spent) {
                buffer.resize(HEADROOM + AHEAD_BYTES, 0);
                let result = read(&mut source, &mut buffer[HEADROOM..]);
                let is_last = !matches!(result, Ok(1..));
                if to_input.send(result.map(|count| (buffer, count))).is_err() || is_last {
                    break;
                }
            }
        })?;
        Ok(Self::of(Source::Ahead(filled, to_thread)))
    }

    fn of(source: Source<R>) -> Self {
        Self { source, buffer: vec![0; READ_BYTES], start: 0, end: 0, offset: 0, ended: false }
    }

    /// What has been read and not yet consumed.
    #[inline]
    pub fn held(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// The place in the stream of the first of [`held`](Self::held).
    pub fn offset(&self) -> u64 {
        self.offset
    }

    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.start += count;
        self.offset += count as u64;
    }

    /// Reads until `count` bytes are there, or returns false at the end of the stream. It never
    /// waits for more than that, so a pipe is followed as it is written.
    #[inline]
    pub fn require(&mut self, count: usize) -> io::Result<bool> {
        if self.end - self.start >= count { Ok(true) } else { self.refill(count) }
    }

    fn refill(&mut self, count: usize) -> io::Result<bool> {
        while self.end - self.start < count && !self.ended {
            let held = self.end - self.start;
            match &mut self.source {
                Source::Direct(source) => {
                    make_room(&mut self.buffer, self.start..self.end, count.max(held + READ_BYTES / 2));
                    (self.start, self.end) = (0, held);
                    self.end += read(source, &mut self.buffer[held..])?;
                }
                Source::Ahead(filled, spent) => {
                    let (mut buffer, read) = filled.recv().map_err(|_| io::Error::other("reading has failed"))??;
                    if let Some(start) = HEADROOM.checked_sub(held) {
                        buffer[start..HEADROOM].copy_from_slice(&self.buffer[self.start..self.end]);
                        std::mem::swap(&mut buffer, &mut self.buffer);
                        (self.start, self.end) = (start, HEADROOM + read);
                    } else {
                        make_room(&mut self.buffer, self.start..self.end, held + read);
                        self.buffer[held..][..read].copy_from_slice(&buffer[HEADROOM..][..read]);
                        (self.start, self.end) = (0, held + read);
                    }
                    // After the end of the stream nobody takes it.
                    let _ = spent.send(buffer);
                }
            }
            self.ended = self.end - self.start == held;
        }
        Ok(self.end - self.start >= count)
    }
}

/// Moves `held` to the front of `buffer`, and makes that at least `length` long.
fn make_room(buffer: &mut Vec<u8>, held: Range<usize>, length: usize) {
    if held.start > 0 {
        buffer.copy_within(held, 0);
    }
    buffer.resize(buffer.len().max(length), 0);
}

fn read(source: &mut impl Read, out: &mut [u8]) -> io::Result<usize> {
    loop {
        match source.read(out) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

impl<R: Read> Read for Input<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.require(1)?;
        let count = self.held().read(out)?;
        self.consume(count);
        Ok(count)
    }
}
