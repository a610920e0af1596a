//! Transfers from lines of text, each answered as it comes.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::Duration;

use mil1553_driver::Error as DriverError;
use mil1553_text::Utf8Reader;

use super::{Failure, Outcome, SharedController, Transaction};
use crate::control::lines::{Line, Lines, too_long};
use crate::syntax::{self, Attempts, SyntaxError};
use crate::{Data, Error, ErrorKind};

/// Lines that are read ahead, and lines that are looked at for one list.
const READ_AHEAD: usize = 256;

/// What became of one line.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Answer {
    /// The number of the line, from 1.
    pub line: u64,
    /// Its comment, or else its text.
    pub title: String,
    /// The outcome of its message and what was wrong with that, or why it was not sent.
    pub result: Result<(Outcome, Option<Failure>), SyntaxError>,
    /// The data words that the line has for the bus controller to send.
    pub sent: Data,
}

impl Answer {
    /// Why it has not passed, if it has not.
    #[must_use]
    pub fn reason(&self) -> Option<String> {
        match &self.result {
            Ok((_, failure)) => failure.map(|failure| failure.to_string()),
            Err(cause) => Some(cause.to_string()),
        }
    }
}

#[derive(Debug)]
struct Entry {
    line: u64,
    title: String,
    transaction: Result<Transaction, SyntaxError>,
}

/// A file or pipe of [transactions](syntax::transaction), one a line. Text after `#` is a comment.
///
/// Lines that have come already go on the bus back to back. A line that comes alone is answered at once, so a program
/// can wait for each answer before it writes the next line.
#[derive(Debug)]
pub struct Batch {
    entries: Receiver<io::Result<Entry>>,
    waiting: VecDeque<Entry>,
    /// Why there are no more lines; it is told after those before it are answered.
    fault: Option<io::Error>,
}

impl Batch {
    /// Starts to read `source` on a thread. `attempts` are those of the lines that name none.
    ///
    /// # Errors
    ///
    /// If the system gives no thread.
    pub fn new(source: impl Read + Send + 'static, attempts: Attempts) -> Result<Self, Error> {
        let (sender, entries) = mpsc::sync_channel(READ_AHEAD);
        let read = move || {
            if let Err(error) = read(source, attempts, &sender) {
                let _ = sender.send(Err(error));
            }
        };
        thread::Builder::new().name("batch".into()).spawn(read).map_err(DriverError::io("cannot start a thread"))?;
        Ok(Self { entries, waiting: VecDeque::new(), fault: None })
    }

    /// Answers the next few lines, in order. There are none if no line comes within `timeout`, and `None` at the end.
    ///
    /// # Errors
    ///
    /// If the source cannot be read, the turn does not come, or the card fails.
    pub fn answer(
        &mut self,
        controller: &mut SharedController,
        timeout: Duration,
    ) -> Result<Option<Vec<Answer>>, Error> {
        if self.waiting.is_empty() {
            if let Some(fault) = self.fault.take() {
                return Err(DriverError::io("cannot read the batch")(fault).into());
            }
            controller.rest(Duration::ZERO);
            match self.entries.recv_timeout(controller.rest_interval().map_or(timeout, |due| due.min(timeout))) {
                Ok(entry) => self.keep(entry),
                Err(RecvTimeoutError::Timeout) => return Ok(Some(Vec::new())),
                Err(RecvTimeoutError::Disconnected) => return Ok(None),
            }
        }
        while self.waiting.len() < READ_AHEAD
            && let Ok(entry) = self.entries.try_recv()
        {
            self.keep(entry);
        }
        let good: Vec<_> = self.waiting.iter().map_while(|entry| entry.transaction.clone().ok()).collect();
        let results = match controller.attempt_some(&good) {
            Ok(outcomes) if outcomes.is_empty() => {
                self.waiting.front().and_then(|bad| bad.transaction.clone().err()).map(Err).into_iter().collect()
            }
            Ok(outcomes) => {
                let judge =
                    |(outcome, sent): (Outcome, &Transaction)| Ok((outcome, sent.expected.judge(&outcome).err()));
                outcomes.into_iter().zip(&good).map(judge).collect()
            }
            Err(error) if error.kind() == ErrorKind::InvalidInput => vec![Err(SyntaxError::new(error))],
            Err(error) => return Err(error),
        };
        let answered = self.waiting.drain(..results.len()).zip(results);
        let answer = |(Entry { line, title, transaction }, result)| {
            let sent = transaction.ok().and_then(|given| Data::new(given.slot.data()).ok()).unwrap_or_default();
            Answer { line, title, result, sent }
        };
        Ok(Some(answered.map(answer).collect()))
    }

    fn keep(&mut self, entry: io::Result<Entry>) {
        match entry {
            Ok(entry) => self.waiting.push_back(entry),
            Err(fault) => self.fault = Some(fault),
        }
    }
}

fn read(source: impl Read, attempts: Attempts, entries: &SyncSender<io::Result<Entry>>) -> io::Result<()> {
    let mut lines = Lines::new(Utf8Reader::new(source));
    for line in 1.. {
        let text = match lines.read()? {
            Some(Line::Text(text)) => text,
            // It may be no text at all, and never end.
            Some(Line::TooLong) => return Err(io::Error::other(format!("line {line} is {}", too_long()))),
            None => break,
        };
        let (options, comment) = text.split_once('#').unwrap_or((&text, ""));
        if options.is_empty() {
            continue;
        }
        let title = if comment.trim().is_empty() { options } else { comment }.trim().into();
        if entries.send(Ok(Entry { line, title, transaction: syntax::transaction(options, attempts) })).is_err() {
            break;
        }
    }
    Ok(())
}
