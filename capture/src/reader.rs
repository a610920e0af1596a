//! Reading a recording of either format.

use std::io::Read;
use std::ops::ControlFlow;

use mil1553_text::Utf8Reader;

use crate::input::Input;
use crate::{Error, Record, Warning, chapter10, log};

/// How much of the start is looked at to tell text from packets.
const SAMPLE_BYTES: usize = 64 * 1024;
/// The length of the longest mark that a format or an encoding starts with.
const MARK_BYTES: usize = 4;
const SHORTEST_LINE: usize = "0 A FC01".len();
const ESCAPE: u8 = 0x1B;
const ERASED_FLASH: u8 = 0xFF;
/// Files that get handed in for recordings, by their first bytes.
const OTHER_FORMATS: [(&[u8], &str); 5] = [
    (b"\x1F\x8B\x08", "it is compressed with gzip; pipe it through zcat"),
    (b"\x28\xB5\x2F\xFD", "it is compressed with zstd; pipe it through zstdcat"),
    (b"\xFD7zX", "it is compressed with xz; pipe it through xzcat"),
    (b"PK\x03\x04", "it is a zip archive; unpack it first"),
    (b"{\"", "JSON is only written; give the Chapter 10 file or the text log"),
];

/// What a [`Reader`] finds next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
    /// Reads the start of `source` to learn its format.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut input = Input::new(source);
        input.require(MARK_BYTES)?;
        let start = &input.held()[..input.held().len().min(SAMPLE_BYTES)];
        if start.is_empty() {
            return Err(Error::NotARecording("it is empty".into()));
        }
        if let Some((_, advice)) = OTHER_FORMATS.iter().find(|(mark, _)| start.starts_with(mark)) {
            return Err(Error::NotARecording((*advice).into()));
        }
        Ok(Self(if chapter10::is_in(start) || !is_text(start)? {
            Source::Chapter10(chapter10::Reader::new(input))
        } else {
            Source::Log(log::Reader::new(Utf8Reader::new(input)))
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

/// Whether `start` lacks the control codes that binary data is full of.
fn is_text(start: &[u8]) -> Result<bool, Error> {
    let mut text = Vec::new();
    Utf8Reader::new(start).read_to_end(&mut text)?;
    let is_binary = |&&byte: &&u8| match byte {
        ESCAPE => false,
        ERASED_FLASH => true,
        _ => byte.is_ascii_control() && !byte.is_ascii_whitespace(),
    };
    // A log can end in anything after a power cut, so one clean line of some length is enough.
    let first_line = text.iter().position(|&byte| byte == b'\n').map_or(&[][..], |end| &text[..end]);
    if first_line.len() >= SHORTEST_LINE && first_line.iter().all(|byte| byte.is_ascii() && !is_binary(&byte)) {
        return Ok(true);
    }
    let binary = text.iter().filter(is_binary).count();
    // A stray Ctrl-Z does not make a log binary; one byte in nine of random data is such a code.
    Ok(binary <= 1 + text.len() / 64 && text.first() != Some(&0))
}
