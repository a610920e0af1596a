//! From a stream of text to messages.

use std::io::{self, Read};

use lib1553::Parts;

use super::parse::{self, Line, Time};
use crate::clock::{DAY_NS, MINUTE_NS};
use crate::input::Input;
use crate::restarts::Restarts;
use crate::{Channels, Clock, ClockTime, Damage, Error, Event, Record, SyntaxError, Warning};

/// Room for the longest message that Chapter 10 can hold.
const MAX_LINE_BYTES: usize = 256 * 1024;

/// What the first line that is neither blank nor a comment shows.
pub enum Opening {
    /// A line of a log, right or wrong.
    Log,
    /// Anything else, and why it is no log.
    Other(Error),
}

#[derive(Debug)]
pub struct Reader<R> {
    input: Input<R>,
    line: u64,
    /// Whether the last line ended in CR, so that an LF now is the rest of its end.
    after_cr: bool,
    /// Whether a line so far shows that this is a log.
    recognized: bool,
    /// Whether a program wrote it, so that a bad last line without an end is a cut and not a slip.
    signed: bool,
    clock: Option<Clock>,
    channels: Channels,
    restarts: Restarts,
    words: Vec<u16>,
}

impl<R: Read> Reader<R> {
    pub fn new(source: R) -> Self {
        Self {
            input: Input::new(source),
            line: 0,
            after_cr: false,
            recognized: false,
            signed: false,
            clock: None,
            channels: Channels::default(),
            restarts: Restarts::default(),
            words: Vec::new(),
        }
    }

    /// Reads no further than the line that decides.
    pub fn opening(mut self) -> io::Result<Opening> {
        loop {
            let (length, terminated) = match self.next_line() {
                Ok(Some(line)) => line,
                Ok(None) => {
                    return Ok(Opening::Other(Error::NotARecording("it has only blank lines and comments".into())));
                }
                Err(Error::Io(error)) => return Err(error),
                Err(error) => return Ok(Opening::Other(error)),
            };
            let text = mil1553_text::to_text(&self.input.held()[..length]);
            match parse::line(&text, &mut self.words) {
                Ok(Line::Blank | Line::Name(..)) => self.input.consume(length + usize::from(terminated)),
                Err(cause) if !parse::resembles_message(&text) => return Ok(Opening::Other(self.refuse(cause))),
                _ => return Ok(Opening::Log),
            }
        }
    }

    #[inline(never)]
    pub fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        while let Some((length, terminated)) = self.next_line()? {
            let offset = self.input.offset();
            let line = parse::line(&mil1553_text::to_text(&self.input.held()[..length]), &mut self.words);
            let cut = self.signed && !terminated && looks_cut(&line, &self.input.held()[..length], &self.words);
            self.input.consume(length + usize::from(terminated));
            if cut {
                return Ok(Some(Event::Warning(Warning { offset, damage: Damage::CutLine { line: self.line } })));
            }
            match line {
                Ok(Line::Blank) => continue,
                Ok(Line::Signature) => {
                    self.signed = true;
                    self.restarts.expect();
                }
                Ok(Line::Name(channel, name)) => self.channels.add(channel, Some(&name)),
                Ok(Line::Clock(clock)) => self.clock = clock,
                Ok(Line::Message(time, record)) => {
                    self.recognized = true;
                    let time_ns = match time {
                        Time::Counter(time_ns) => time_ns,
                        Time::Clock(time) => self.counter_at(time),
                    };
                    let (clock, channels) = (self.clock.as_ref(), Some(&self.channels));
                    let record = Record { time_ns, clock, channels, words: &self.words, ..record };
                    let shift_ns = self.restarts.shift_of(&record, clock);
                    return Ok(Some(Event::Message(Record { shift_ns, ..record })));
                }
                Err(cause) => return Err(self.refuse(cause)),
            }
            self.recognized = true;
        }
        Ok(None)
    }

    fn refuse(&self, cause: SyntaxError) -> Error {
        let error = Error::Line { line: self.line, cause };
        if self.recognized { error } else { Error::NotARecording(error.to_string()) }
    }

    /// The counter at a time of day. Without a clock line, it counts from the first message's midnight.
    fn counter_at(&mut self, time: ClockTime) -> i64 {
        let clock = self.clock.get_or_insert_with(|| {
            // Another channel may be a little behind, and so on the day before.
            let spare_day = if time.ns_of_day() < MINUTE_NS { DAY_NS } else { 0 };
            Clock::new(time.ns_of_day() + spare_day, time)
        });
        let time_ns = clock.time_ns.saturating_add(time.since(clock.time));
        // An earlier clock does not know of a leap second or a 366th day, and a later one not of the date before.
        if !clock.at(time_ns).reads_as(time) {
            *clock = Clock { time_ns, time, ..*clock };
        }
        time_ns
    }

    /// The length of the next line, and whether it has a line end.
    fn next_line(&mut self) -> Result<Option<(usize, bool)>, Error> {
        if std::mem::take(&mut self.after_cr) && self.input.require(1)? && self.input.held()[0] == b'\n' {
            self.input.consume(1);
        }
        self.line += 1;
        let mut searched = 0;
        while self.input.require(searched + 1)? {
            let bytes = self.input.held();
            let end = bytes[searched..].iter().position(|&byte| byte == b'\n' || byte == b'\r');
            searched = end.map_or(bytes.len(), |end| searched + end);
            if searched > MAX_LINE_BYTES {
                return Err(self.refuse(SyntaxError(format!("longer than the limit of {MAX_LINE_BYTES} bytes"))));
            }
            if end.is_some() {
                self.after_cr = bytes[searched] == b'\r';
                return Ok(Some((searched, true)));
            }
        }
        Ok((searched > 0).then_some((searched, false)))
    }
}

/// Whether a last line without an end is less than a program would have written.
///
/// Editors drop the last line end too, so its absence alone proves nothing.
fn looks_cut(line: &Result<Line, SyntaxError>, text: &[u8], words: &[u16]) -> bool {
    const WORD_DIGITS: usize = 4;
    let Ok(Line::Message(_, record)) = line else {
        return line.is_err();
    };
    let last = text.trim_ascii_end().rsplit(u8::is_ascii_whitespace).next().unwrap_or_default();
    let parts = Parts::split(words, record.rt_to_rt, record.errors);
    let unanswered = parts.is_some_and(|parts| parts.status.is_none() && !parts.command.is_broadcast());
    let short = parts.is_some_and(|parts| parts.data.len() < parts.command.data_words());
    last.iter().all(u8::is_ascii_hexdigit) && (last.len() < WORD_DIGITS || unanswered || short)
}
