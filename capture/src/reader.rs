//! Reading a recording of any format.

use std::io::Read;
use std::ops::ControlFlow;

use mil1553_text::Utf8Reader;

use crate::guess::{self, Kind};
use crate::input::Input;
use crate::{Error, Record, Warning, chapter10, log, network};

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
    Chapter10(Box<chapter10::Reader<R>>),
    Log(Box<log::Reader<Utf8Reader<Input<R>>>>),
    Capture(network::Reader<R>),
}

/// Reads Chapter 10, a text log, pcap or pcapng, whichever the content is, in the order of the file.
///
/// It does its own buffering, never seeks, and gives each message of a pipe as soon as it is there. Only a choice
/// between time channels, a midnight, or a missing UDP datagram can make it wait for more.
#[derive(Debug)]
pub struct Reader<R>(Source<R>);

impl<R: Read> Reader<R> {
    /// Reads `source` up to its first log line, packet header or frame of ours, to learn its format.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut input = Input::new(source);
        Ok(Self(match guess::kind(&mut input)? {
            Kind::Chapter10 => Source::Chapter10(Box::new(chapter10::Reader::new(input))),
            Kind::Log => Source::Log(Box::new(log::Reader::new(Utf8Reader::new(input)))),
            Kind::Capture => Source::Capture(network::Reader::new(input)?),
        }))
    }

    /// Takes the time of day from this channel of Chapter 10.
    ///
    /// Otherwise it comes from the first channel with an external source, or else from the first with a valid time.
    pub fn choose_time_channel(&mut self, channel: u16) {
        match &mut self.0 {
            Source::Chapter10(reader) => reader.choose_time_channel(channel),
            Source::Capture(network::Reader::Chapter10(reader)) => reader.choose_time_channel(channel),
            _ => {}
        }
    }

    /// The channel of Chapter 10 that has given the time of day, once one has.
    #[must_use]
    pub fn time_channel(&self) -> Option<u16> {
        match &self.0 {
            Source::Chapter10(reader) => reader.time_channel(),
            Source::Capture(network::Reader::Chapter10(reader)) => reader.time_channel(),
            _ => None,
        }
    }

    /// The kinds and numbers of the Chapter 10 packets so far, if there is no message in them.
    #[must_use]
    #[doc(hidden)]
    pub fn contents_without_messages(&self) -> Option<String> {
        match &self.0 {
            Source::Chapter10(reader) => reader.contents_without_messages(),
            Source::Capture(network::Reader::Chapter10(reader)) => reader.contents_without_messages(),
            _ => None,
        }
    }

    /// The next message or warning, or `None` at the end.
    #[inline]
    pub fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        match &mut self.0 {
            Source::Chapter10(reader) => reader.read(),
            Source::Log(reader) => reader.read(),
            Source::Capture(reader) => reader.read(),
        }
    }

    /// Hands messages to `each` until something else happens; another call goes on from there.
    /// It is faster than [`read`](Self::read).
    #[inline]
    pub fn run<B>(&mut self, mut each: impl FnMut(&Record<'_>) -> ControlFlow<B>) -> Result<Pause<B>, Error> {
        if let Source::Chapter10(reader) = &mut self.0 {
            return reader.run(each);
        }
        loop {
            match self.read()? {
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
