//! Lines of bounded length.

use std::io::{self, BufRead, BufReader, Read};

use super::MAX_LINE;

pub(crate) enum Line {
    /// Without the white space around it.
    Text(String),
    /// The rest of it has not been read.
    TooLong,
}

/// Lines that end in LF, CRLF or CR. None waits for anything after its own end.
pub(crate) struct Lines<R> {
    reader: BufReader<R>,
    /// Whether an LF now is the rest of the last line's end.
    is_after_cr: bool,
    /// Whether the next line is the rest of one that was too long.
    is_within_line: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(source: R) -> Self {
        Self { reader: BufReader::new(source), is_after_cr: false, is_within_line: false }
    }

    /// The next line, or `None` at the end.
    pub fn read(&mut self) -> io::Result<Option<Line>> {
        let mut bytes = Vec::new();
        loop {
            let held = match self.reader.fill_buf() {
                Ok([]) => return Ok((!bytes.is_empty()).then(|| text(&bytes))),
                Ok(held) => held,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            if std::mem::take(&mut self.is_after_cr) && held[0] == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = held.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let length = end.unwrap_or(held.len());
            let was_within_line = self.is_within_line;
            if !was_within_line {
                bytes.extend_from_slice(&held[..length]);
            }
            self.is_after_cr = held.get(length) == Some(&b'\r');
            self.is_within_line = end.is_none() && (was_within_line || bytes.len() > MAX_LINE);
            self.reader.consume(length + usize::from(end.is_some()));
            if bytes.len() > MAX_LINE {
                return Ok(Some(Line::TooLong));
            }
            if end.is_some() && !was_within_line {
                return Ok(Some(text(&bytes)));
            }
        }
    }
}

fn text(bytes: &[u8]) -> Line {
    // DOS editors end a file with Ctrl-Z.
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{1A}');
    Line::Text(mil1553_text::to_text(bytes).trim_matches(is_blank).into())
}

/// Whether a reader would find nothing in the line, and so give no reply.
pub(super) fn is_empty(line: &str) -> bool {
    matches!(text(line.as_bytes()), Line::Text(text) if text.is_empty())
}

pub(crate) fn too_long() -> String {
    format!("longer than {MAX_LINE} bytes")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_end_counts_once_and_a_long_line_is_passed_over() {
        let bytes = [b"a\r\n\r\nb\r", "x".repeat(20_000).as_bytes(), b"\r\n \xE9 \nc\x1A"].concat();
        let mut lines = Lines::new(&bytes[..]);
        let texts: Vec<_> = std::iter::from_fn(|| lines.read().unwrap())
            .map(|line| if let Line::Text(text) = line { text } else { "long".into() })
            .collect();
        assert_eq!(texts, ["a", "", "b", "long", "\u{E9}", "c"]);
    }
}
