//! A window on a stream, as wide as the largest piece that was asked for.

use std::io::{self, Read};

/// Small enough to stay in a core's cache between being read and being parsed.
const READ_BYTES: usize = 128 * 1024;

#[derive(Debug)]
pub(crate) struct Input<R> {
    source: R,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    ended: bool,
}

impl<R: Read> Input<R> {
    pub fn new(source: R) -> Self {
        Self { source, buffer: vec![0; READ_BYTES], start: 0, end: 0, offset: 0, ended: false }
    }

    pub fn source(&mut self) -> &mut R {
        &mut self.source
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
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        if self.buffer.len() < count {
            self.buffer.resize(count + READ_BYTES, 0);
        }
        while self.end < count && !self.ended {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.ended = true,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.end >= count)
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
