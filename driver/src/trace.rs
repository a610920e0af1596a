//! A record of everything that a program does to a card.

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::registers::name_of;
use crate::{Card, CardInfo, Error, Wake, Waker};

/// Where the lines of one or more [`Traced`] cards go. Clones share it.
#[derive(Clone)]
pub struct Trace(Arc<Mutex<Sink>>);

struct Sink {
    writer: BufWriter<Box<dyn Write + Send>>,
    cards: u32,
    /// A failure that came when there was no call to report it.
    failure: Option<io::Error>,
}

impl Trace {
    /// A trace that writes to `writer`, through a buffer that is emptied before each wait.
    pub fn new(writer: impl Write + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(Sink { writer: BufWriter::new(Box::new(writer)), cards: 0, failure: None })))
    }

    fn sink(&self) -> MutexGuard<'_, Sink> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Empties the buffer. It fails if any line so far could not be written.
    ///
    /// # Errors
    ///
    /// The first failure to write.
    pub fn flush(&self) -> Result<(), Error> {
        let mut sink = self.sink();
        let flushed = sink.writer.flush();
        match sink.failure.take() {
            Some(failure) => Err(cannot_write(failure)),
            None => flushed.map_err(cannot_write),
        }
    }
}

fn cannot_write(cause: io::Error) -> Error {
    Error::io("cannot write the trace")(cause)
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Trace")
    }
}

/// A card that writes a line for each access and each wake-up: its clock in seconds, its number
/// in the trace, and what happened.
///
/// ```text
/// 0.000008000 1 write control(0) 0012
/// 0.000008000 1 read ram 0020: 4200 2822
/// 0.000096000 1 wait 100ms: interrupt
/// ```
///
/// A trace that cannot be written fails the next wait, and never keeps an access from the card.
#[derive(Debug)]
pub struct Traced<C> {
    card: C,
    trace: Trace,
    number: u32,
}

struct Words<'a>(&'a [u16]);

impl fmt::Display for Words<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|word| write!(f, " {word:04X}"))
    }
}

impl<C: Card> Traced<C> {
    /// Traces `card` from now on.
    pub fn new(card: C, trace: &Trace) -> Self {
        let mut sink = trace.sink();
        sink.cards += 1;
        let traced = Self { card, trace: trace.clone(), number: sink.cards };
        drop(sink);
        let CardInfo { name, chip, ram, .. } = traced.card.info();
        let name = mil1553_text::printable(name);
        traced.line(format_args!("open {name}: {chip:?}, RAM {:04X} to {:04X}", ram.start(), ram.end()));
        traced
    }

    fn line(&self, text: fmt::Arguments<'_>) {
        // Before the lock, because reading a shared bus's clock may wait for other threads.
        let now = self.card.now();
        let mut sink = self.trace.sink();
        if let Err(failure) =
            writeln!(sink.writer, "{}.{:09} {} {text}", now.as_secs(), now.subsec_nanos(), self.number)
        {
            sink.failure = Some(failure);
        }
    }

    /// Writes the line of a failed access.
    fn checked<T>(&self, access: fmt::Arguments<'_>, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|error| self.line(format_args!("{access} failed: {error}")))
    }
}

impl<C: Card> Card for Traced<C> {
    fn info(&self) -> &CardInfo {
        self.card.info()
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.line(format_args!("reset"));
        let result = self.card.reset();
        self.checked(format_args!("reset"), result)
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        let (name, result) = (name_of(index), self.card.read_register(index));
        let value = self.checked(format_args!("read {name}({index})"), result)?;
        self.line(format_args!("read {name}({index}) {value:04X}"));
        Ok(value)
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        let (name, result) = (name_of(index), self.card.write_register(index, value));
        self.checked(format_args!("write {name}({index}) {value:04X}"), result)?;
        self.line(format_args!("write {name}({index}) {value:04X}"));
        Ok(())
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        let result = self.card.read_ram(address, words);
        self.checked(format_args!("read ram {address:04X}"), result)?;
        self.line(format_args!("read ram {address:04X}:{}", Words(words)));
        Ok(())
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        let result = self.card.write_ram(address, words);
        self.checked(format_args!("write ram {address:04X}"), result)?;
        self.line(format_args!("write ram {address:04X}:{}", Words(words)));
        Ok(())
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        self.trace.flush()?;
        let result = self.card.wait(timeout);
        let wake = self.checked(format_args!("wait {timeout:?}"), result)?;
        let cause = match wake {
            Wake::Interrupt => "interrupt",
            Wake::Timeout => "timeout",
            Wake::Woken => "woken",
        };
        self.line(format_args!("wait {timeout:?}: {cause}"));
        Ok(wake)
    }

    fn now(&self) -> Duration {
        self.card.now()
    }

    fn waker(&self) -> Waker {
        self.card.waker()
    }

    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        self.card.descriptor()
    }

    fn is_ready(&mut self, timeout: Duration) -> Result<bool, Error> {
        let result = self.card.is_ready(timeout);
        let is_ready = self.checked(format_args!("wait {timeout:?}"), result)?;
        if is_ready {
            self.line(format_args!("wait {timeout:?}: ready"));
        } else {
            self.trace.flush()?;
        }
        Ok(is_ready)
    }

    fn annotate(&mut self, text: &mut dyn FnMut(&mut dyn Card) -> String) {
        for line in text(&mut self.card).lines() {
            self.line(format_args!("# {line}"));
        }
    }
}
