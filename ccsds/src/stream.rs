//! Packets laid end to end, as in a file, a pipe or a TCP connection.

use std::io::{self, BufRead, BufReader, Read};

use crate::header::SequenceFlags;
use crate::packet::{FILL_OCTETS, HEADER_OCTETS, MAX_OCTETS, MIN_OCTETS, Packet, PacketError, VERSION_SHIFT};

const READ_BUFFER_OCTETS: usize = 64 * 1024;
/// The longest run of zero padding. An input such as /dev/zero would otherwise be read for ever.
const MAX_FILL_RUN: u64 = 16 << 20;
/// A header opens with at most this many zero octets: APID 0 without a secondary header.
const MAX_LEADING_ZEROS: usize = 2;

/// A bad packet, and where in the stream it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("packet {number} at offset {offset}: {cause}")]
#[non_exhaustive]
pub struct StreamError {
    /// The packet's number, counting from 1.
    pub number: u64,
    /// Octets before the packet.
    pub offset: u64,
    /// Its first word, as far as that is there.
    pub id: u16,
    /// What is wrong with it.
    pub cause: PacketError,
}

impl StreamError {
    /// Whether reading on finds the next packet. Only a packet that is too long can be stepped over.
    pub fn is_recoverable(&self) -> bool {
        matches!(self.cause, PacketError::TooLong { .. })
    }
}

#[derive(Clone, Copy, Debug)]
enum State {
    Prefix {
        left: usize,
    },
    Header,
    /// Inside zero fill, or collecting the octets that end it.
    Fill,
    Body {
        octets: usize,
    },
    /// The buffer holds a packet that has been handed out.
    Complete,
    Skipping {
        octets: usize,
        left: usize,
    },
    Failed(StreamError),
}

/// Cuts a stream that arrives in pieces of any size into packets.
///
/// Four or more zero octets where a header should be are fill, as are zeros at the very end. Fill is stepped over and
/// [counted](Self::fill_octets), up to 16 MiB in a row.
#[derive(Debug)]
pub struct Splitter {
    buffer: Vec<u8>,
    limit: usize,
    prefix: usize,
    state: State,
    number: u64,
    offset: u64,
    fill_octets: u64,
    /// Fill since the last packet.
    fill_run: u64,
}

impl Splitter {
    /// A splitter for packets of at most `limit` octets.
    pub fn new(limit: usize) -> Self {
        let buffer = Vec::with_capacity(limit.clamp(MIN_OCTETS, MAX_OCTETS));
        Self { buffer, limit, prefix: 0, state: State::Header, number: 1, offset: 0, fill_octets: 0, fill_run: 0 }
    }

    /// Skips so many octets before each packet. Zeros cannot be told from a prefix, so they are no longer fill.
    #[must_use]
    pub fn with_prefix(mut self, octets: usize) -> Self {
        self.prefix = octets;
        self.reset();
        self
    }

    /// Takes octets off the front of `input` up to the end of the next packet. `None` means that `input` is used up.
    ///
    /// A packet that is too long is reported as soon as its header is in, and further calls step over it. Any other
    /// error is final, and every further call repeats it.
    pub fn push(&mut self, input: &mut &[u8]) -> Result<Option<Packet<'_>>, StreamError> {
        Ok(self.advance(input)?.then(|| Packet::trusted(&self.buffer)))
    }

    /// Ends the stream, which is an error inside a packet.
    pub fn finish(&mut self) -> Result<(), StreamError> {
        let held = self.buffer.len();
        let cause = match self.state {
            State::Complete => return Ok(()),
            State::Failed(error) => return Err(error),
            State::Prefix { left } if left == self.prefix => return Ok(()),
            State::Prefix { left } => PacketError::ShortPrefix { octets: self.prefix - left },
            State::Header if self.prefix > 0 => PacketError::ShortHeader { octets: held },
            State::Header | State::Fill => {
                let zeros = self.leading_zeros();
                if zeros == held || matches!(self.state, State::Fill) {
                    self.drop_fill(zeros);
                }
                match self.buffer.len() {
                    0 => return Ok(()),
                    octets => PacketError::ShortHeader { octets },
                }
            }
            State::Body { octets } => PacketError::Truncated { expected: octets, found: held },
            State::Skipping { octets, left } => PacketError::Truncated { expected: octets, found: octets - left },
        };
        Err(self.fail(cause))
    }

    /// Begins a new stream, such as the next datagram or connection, in the same memory.
    pub fn reset(&mut self) {
        self.buffer.clear();
        self.state = self.first_state();
        self.number = 1;
        self.offset = 0;
        self.fill_octets = 0;
        self.fill_run = 0;
    }

    /// Octets of zero fill stepped over so far.
    pub fn fill_octets(&self) -> u64 {
        self.fill_octets
    }

    /// Octets of the stream before the packet that was last returned.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether the buffer now holds a whole packet.
    fn advance(&mut self, input: &mut &[u8]) -> Result<bool, StreamError> {
        loop {
            match self.state {
                State::Failed(error) => return Err(error),
                State::Complete => self.step_over(self.buffer.len()),
                State::Prefix { left } => {
                    let skipped = left.min(input.len());
                    *input = &input[skipped..];
                    self.offset += skipped as u64;
                    if skipped < left {
                        self.state = State::Prefix { left: left - skipped };
                        return Ok(false);
                    }
                    self.state = State::Header;
                }
                State::Header => {
                    if !self.collect(HEADER_OCTETS, input) {
                        return Ok(false);
                    }
                    self.open()?;
                }
                State::Fill => {
                    // The last zeros are held back, because they may belong to the next header.
                    if self.leading_zeros() == self.buffer.len() {
                        let zeros = input.iter().take_while(|&&octet| octet == 0).count();
                        self.count_fill(zeros);
                        *input = &input[zeros..];
                    }
                    self.drop_fill(self.leading_zeros().saturating_sub(MAX_LEADING_ZEROS));
                    if self.fill_run > MAX_FILL_RUN {
                        self.offset -= self.fill_run;
                        return Err(self.fail(PacketError::EndlessFill { limit: MAX_FILL_RUN }));
                    }
                    if !self.collect(HEADER_OCTETS, input) {
                        return Ok(false);
                    }
                    self.drop_fill(self.header_after_fill());
                    self.state = State::Header;
                }
                State::Body { octets } => {
                    let complete = self.collect(octets, input);
                    if complete {
                        self.state = State::Complete;
                    }
                    return Ok(complete);
                }
                State::Skipping { octets, left } => {
                    let skipped = left.min(input.len());
                    *input = &input[skipped..];
                    if skipped < left {
                        self.state = State::Skipping { octets, left: left - skipped };
                        return Ok(false);
                    }
                    self.step_over(octets);
                }
            }
        }
    }

    /// Acts on the header in the buffer.
    fn open(&mut self) -> Result<(), StreamError> {
        match Packet::announced_octets(&self.buffer) {
            Ok(octets) if octets <= self.limit => self.state = State::Body { octets },
            Ok(octets) => {
                self.state = State::Skipping { octets, left: octets - HEADER_OCTETS };
                return Err(self.error(PacketError::TooLong { octets, limit: self.limit }));
            }
            Err(PacketError::Fill) if self.prefix == 0 => self.state = State::Fill,
            Err(cause) => return Err(self.fail(cause)),
        }
        Ok(())
    }

    /// How many of the zeros held back are still fill. The header starts at the first other octet, unless only
    /// starting among the zeros makes it that of a stand-alone packet.
    fn header_after_fill(&self) -> usize {
        const FLAGS_OCTET: usize = FILL_OCTETS / 2;
        const FLAGS_SHIFT: u32 = 6;
        let stands_alone = |&start: &usize| {
            self.buffer[start] >> VERSION_SHIFT == 0
                && self.buffer[start + FLAGS_OCTET] >> FLAGS_SHIFT == SequenceFlags::Unsegmented as u8
        };
        (0..=MAX_LEADING_ZEROS).rev().find(stands_alone).unwrap_or(MAX_LEADING_ZEROS)
    }

    /// Whether the buffer could be brought up to `octets`.
    fn collect(&mut self, octets: usize, input: &mut &[u8]) -> bool {
        let (taken, rest) = input.split_at((octets - self.buffer.len()).min(input.len()));
        self.buffer.extend_from_slice(taken);
        *input = rest;
        self.buffer.len() == octets
    }

    fn step_over(&mut self, octets: usize) {
        self.number += 1;
        self.offset += octets as u64;
        self.fill_run = 0;
        self.buffer.clear();
        self.state = self.first_state();
    }

    fn first_state(&self) -> State {
        if self.prefix > 0 { State::Prefix { left: self.prefix } } else { State::Header }
    }

    fn leading_zeros(&self) -> usize {
        self.buffer.iter().take_while(|&&octet| octet == 0).count()
    }

    fn drop_fill(&mut self, octets: usize) {
        self.buffer.drain(..octets);
        self.count_fill(octets);
    }

    fn count_fill(&mut self, octets: usize) {
        self.fill_octets += octets as u64;
        self.fill_run += octets as u64;
        self.offset += octets as u64;
    }

    fn error(&self, cause: PacketError) -> StreamError {
        let mut id = [0];
        crate::words::pack(&self.buffer, &mut id);
        StreamError { number: self.number, offset: self.offset, id: id[0], cause }
    }

    fn fail(&mut self, cause: PacketError) -> StreamError {
        self.state = State::Failed(self.error(cause));
        self.error(cause)
    }
}

/// Why a [`Reader`] gave no packet.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The input failed. After a time-out, reading on loses nothing.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The input holds a bad packet.
    #[error(transparent)]
    Stream(#[from] StreamError),
}

/// Reads packets from a file, a pipe or a socket, in constant memory, by the rules of [`Splitter`].
#[derive(Debug)]
pub struct Reader<R> {
    input: BufReader<R>,
    splitter: Splitter,
}

impl<R: Read> Reader<R> {
    /// A reader of packets of at most `limit` octets. It does its own buffering.
    pub fn new(input: R, limit: usize) -> Self {
        Self { input: BufReader::with_capacity(READ_BUFFER_OCTETS, input), splitter: Splitter::new(limit) }
    }

    /// As [`Splitter::with_prefix`], before the first packet is read.
    #[must_use]
    pub fn with_prefix(self, octets: usize) -> Self {
        Self { splitter: self.splitter.with_prefix(octets), ..self }
    }

    /// The next packet, or `None` at a clean end.
    pub fn read(&mut self) -> Result<Option<Packet<'_>>, ReadError> {
        loop {
            let mut rest = match self.input.fill_buf() {
                Ok([]) => return Ok(self.splitter.finish().map(|()| None)?),
                Ok(octets) => octets,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error.into()),
            };
            let available = rest.len();
            let complete = self.splitter.advance(&mut rest);
            let used = available - rest.len();
            self.input.consume(used);
            if complete? {
                return Ok(Some(Packet::trusted(&self.splitter.buffer)));
            }
        }
    }

    /// Where the reader is in the stream, and how much fill it has met.
    pub fn position(&self) -> &Splitter {
        &self.splitter
    }
}
