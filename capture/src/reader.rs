//! Reading a recording of either format.

use std::io::Read;
use std::ops::ControlFlow;

use mil1553_text::Utf8Reader;

use crate::guess::{self, Kind};
use crate::input::Input;
use crate::{Error, Record, Warning, chapter10, log};

/// What a [`Reader`] finds next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A message.
    Message(Record<'a>),
    /// Damage that the reader got past.
    Warning(Warning),
}

/// Why [`Reader::run`] has returned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pause<B> {
    /// The closure asked for it.
    Break(B),
    /// The reader got past damage.
    Warning(Warning),
    /// The recording is over.
    End,
}

#[derive(Debug)]
enum Source<R> {
    Chapter10(chapter10::Reader<R>),
    Log(log::Reader<Utf8Reader<Input<R>>>),
}

/// Reads Chapter 10 or a text log, whichever the content is, in the order of the file.
///
/// It does its own buffering, never seeks, and gives each message of a pipe as soon as it is there.
#[derive(Debug)]
pub struct Reader<R>(Source<R>);

impl<R: Read> Reader<R> {
    /// Reads `source` up to its first log line or packet header, to learn its format.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut input = Input::new(source);
        Ok(Self(match guess::kind(&mut input)? {
            Kind::Chapter10 => Source::Chapter10(chapter10::Reader::new(input)),
            Kind::Log => Source::Log(log::Reader::new(Utf8Reader::new(input))),
        }))
    }

    /// The next message or warning, or `None` at the end.
    #[inline]
    pub fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        match &mut self.0 {
            Source::Chapter10(reader) => reader.read(),
            Source::Log(reader) => reader.read(),
        }
    }

    /// Hands messages to `each` until something else happens; another call goes on from there.
    /// It is faster than [`read`](Self::read).
    #[inline]
    pub fn run<B>(&mut self, mut each: impl FnMut(&Record<'_>) -> ControlFlow<B>) -> Result<Pause<B>, Error> {
        let reader = match &mut self.0 {
            Source::Chapter10(reader) => return reader.run(each),
            Source::Log(reader) => reader,
        };
        loop {
            match reader.read()? {
                Some(Event::Message(record)) => {
                    if let ControlFlow::Break(value) = each(&record) {
                        return Ok(Pause::Break(value));
                    }
                }
                Some(Event::Warning(warning)) => return Ok(Pause::Warning(warning)),
                None => return Ok(Pause::End),
            }
        }
    }
}
