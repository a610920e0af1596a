//! Writing messages in any format.

use std::io::{self, Write};
use std::path::Path;
use std::str::FromStr;

use crate::error::count;
use crate::export::values::Form;
use crate::parameters::Parameters;
use crate::{Clock, Record, SyntaxError, chapter10, export, log, network};

/// How much is gathered for one write.
const BATCH_BYTES: usize = 128 * 1024;

/// The forms that messages can be written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// IRIG 106 Chapter 10.
    Chapter10,
    /// The text log, which keeps all that Chapter 10 does of a message.
    Log,
    /// The log's message lines alone, with the time of day where it is known. It reads back as a
    /// log, on a counter of its own.
    Text,
    /// A table for spreadsheets. It cannot be read back.
    Csv,
    /// One JSON object a line. It cannot be read back.
    Json,
    /// For Wireshark, with an interface for each channel. It keeps all that the log does.
    Pcapng,
}

impl Format {
    /// The format that a file's extension stands for.
    #[must_use]
    pub fn of_path(path: &Path) -> Option<Self> {
        path.extension()?.to_str()?.parse().ok()
    }
}

impl FromStr for Format {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        match text.to_ascii_lowercase().as_str() {
            "c10" | "ch10" => Ok(Self::Chapter10),
            "log" => Ok(Self::Log),
            "txt" | "text" => Ok(Self::Text),
            "csv" => Ok(Self::Csv),
            "json" | "jsonl" => Ok(Self::Json),
            "pcapng" => Ok(Self::Pcapng),
            _ => Err(SyntaxError::expected("c10, ch10, pcapng, log, txt, csv or json", text)),
        }
    }
}

#[derive(Debug)]
enum Encoder {
    Chapter10(Box<chapter10::Encoder>),
    Pcapng(network::Encoder),
    Log(log::Encoder),
    Text,
    Csv,
    Json,
    Values(Form, Parameters),
}

/// Writes messages in the order given.
///
/// It does its own buffering and hands over only whole packets or lines, so what has been written
/// is always readable. Call [`finish`](Self::finish) or [`flush`](Self::flush) at the end: dropping
/// it loses what it still holds.
#[derive(Debug)]
pub struct Writer<W> {
    sink: W,
    encoder: Encoder,
    pending: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// Starts a recording; nothing is written yet.
    pub fn new(sink: W, format: Format) -> Self {
        let mut pending = Vec::with_capacity(2 * BATCH_BYTES);
        let encoder = match format {
            Format::Chapter10 => Encoder::Chapter10(Box::default()),
            Format::Pcapng => Encoder::Pcapng(network::Encoder::new(&mut pending)),
            Format::Log => Encoder::Log(log::Encoder::new(&mut pending)),
            Format::Text => Encoder::Text,
            Format::Csv => {
                export::csv::header(&mut pending);
                Encoder::Csv
            }
            Format::Json => Encoder::Json,
        };
        Self { sink, encoder, pending }
    }

    /// Starts a list of the engineering values in the messages, as text, CSV or JSON.
    ///
    /// Text and CSV have a line for each value; JSON adds `parameters` to the object of each message that has any.
    /// With an interface table's parameters, text and JSON have every message, with its name and values.
    /// The formats that are read back hold no values, and are written as by [`new`](Self::new).
    pub fn with_parameters(sink: W, format: Format, parameters: Parameters) -> Self {
        match Form::of(format) {
            Some(form) => Self::of_values(sink, form, parameters),
            None => Self::new(sink, format),
        }
    }

    /// Starts CSV with a column for each parameter, and a row for each message that has any.
    pub fn with_parameter_columns(sink: W, parameters: Parameters) -> Self {
        Self::of_values(sink, Form::Columns, parameters)
    }

    fn of_values(sink: W, form: Form, parameters: Parameters) -> Self {
        let mut pending = Vec::with_capacity(2 * BATCH_BYTES);
        export::values::header(&mut pending, form, &parameters);
        Self { sink, encoder: Encoder::Values(form, parameters), pending }
    }

    /// Announces a channel before its first message, so that Chapter 10's first setup record lists it.
    ///
    /// A channel that turns up unannounced after the first 128 KiB, or after a flush, brings a
    /// further setup record. If none is announced, those of the messages' own recording are listed.
    pub fn declare_channel(&mut self, channel: u16) {
        self.declare_named_channel(channel, None);
    }

    /// As [`declare_channel`](Self::declare_channel), with the name that Chapter 10 and pcapng are to give it.
    pub fn declare_named_channel(&mut self, channel: u16, name: Option<&str>) {
        match &mut self.encoder {
            Encoder::Chapter10(encoder) => encoder.declare(channel, name),
            Encoder::Pcapng(encoder) => {
                encoder.interface(&mut self.pending, channel, name);
            }
            _ => {}
        }
    }

    /// Lets time pass on a quiet bus, so that Chapter 10 has a time packet each second all the same.
    pub fn keep_time(&mut self, time_ns: i64, clock: Option<&Clock>) {
        if let Encoder::Chapter10(encoder) = &mut self.encoder {
            encoder.keep_time(&mut self.pending, clock, time_ns);
        }
    }

    /// Adds a message of at most [`Record::MAX_WORDS`] words.
    #[inline]
    pub fn write(&mut self, record: &Record<'_>) -> io::Result<()> {
        if record.words.len() > Record::MAX_WORDS {
            let cause = format!("a message of {} words, over the limit of {}", record.words.len(), Record::MAX_WORDS);
            return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
        }
        match &mut self.encoder {
            Encoder::Chapter10(encoder) => encoder.message(&mut self.pending, record),
            Encoder::Pcapng(encoder) => encoder.message(&mut self.pending, record),
            Encoder::Log(encoder) => encoder.message(&mut self.pending, record),
            Encoder::Text => log::text_line(&mut self.pending, record),
            Encoder::Csv => export::csv::message(&mut self.pending, record),
            Encoder::Json => export::json::message(&mut self.pending, record),
            Encoder::Values(form, parameters) => export::values::message(&mut self.pending, *form, record, parameters),
        }
        if self.pending.len() < BATCH_BYTES { Ok(()) } else { self.drain() }
    }

    fn drain(&mut self) -> io::Result<()> {
        if let Encoder::Chapter10(encoder) = &mut self.encoder {
            encoder.seal(&mut self.pending, false);
        }
        let result = self.sink.write_all(&self.pending);
        self.pending.clear();
        result
    }

    /// Hands everything so far to the sink, and flushes that.
    pub fn flush(&mut self) -> io::Result<()> {
        self.drain()?;
        self.sink.flush()
    }

    /// How many messages had a time or a response time that the format could not hold exactly.
    ///
    /// Only Chapter 10 has such limits: steps of 100 ns, and responses of at most 25.5 us.
    #[must_use]
    pub fn rounded(&self) -> u64 {
        match &self.encoder {
            Encoder::Chapter10(encoder) => encoder.rounded(),
            _ => 0,
        }
    }

    /// The channels that Chapter 10 has under other numbers, each with that number.
    ///
    /// Channel 0 is the recorder's own, and a bus that turns up late may find the time channel on its number.
    #[must_use]
    #[doc(hidden)]
    pub fn moved_channels(&self) -> Vec<(u16, u16)> {
        match &self.encoder {
            Encoder::Chapter10(encoder) => encoder.moved_channels(),
            _ => Vec::new(),
        }
    }

    /// A sentence for each of those changes, for the user.
    #[doc(hidden)]
    #[must_use]
    pub fn changes(&self) -> Vec<String> {
        let mut changes = Vec::new();
        if let rounded @ 1.. = self.rounded() {
            let limits = "Chapter 10 holds steps of 100 ns and response times up to 25.5 us";
            changes.push(format!("rounded the times of {}: {limits}", count(rounded, "message")));
        }
        for (from, to) in self.moved_channels() {
            let holder = if from == 0 { "the recorder's own packets" } else { "another channel" };
            changes.push(format!("channel {from} is written as channel {to}, as its number is that of {holder}"));
        }
        changes
    }

    /// Whether a channel has turned up too late for Chapter 10's first setup record.
    #[must_use]
    #[doc(hidden)]
    pub fn has_late_channels(&self) -> bool {
        matches!(&self.encoder, Encoder::Chapter10(encoder) if encoder.has_late_channels())
    }

    /// Flushes, and gives the sink back.
    pub fn finish(mut self) -> io::Result<W> {
        match &mut self.encoder {
            Encoder::Chapter10(encoder) => encoder.seal(&mut self.pending, true),
            Encoder::Pcapng(encoder) => encoder.finish(&mut self.pending),
            _ => {}
        }
        self.flush()?;
        Ok(self.sink)
    }
}
