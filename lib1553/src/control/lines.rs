//! Lines of bounded length.

use std::io::{self, BufRead, Read};

use super::MAX_LINE;

pub(super) enum Line {
    /// Without the white space around it.
    Text(String),
    /// The rest of it has not been read.
    TooLong,
}

/// The next line, or `None` at the end.
pub(super) fn read_line(reader: &mut impl BufRead) -> io::Result<Option<Line>> {
    let mut bytes = Vec::new();
    reader.take(MAX_LINE as u64 + 1).read_until(b'\n', &mut bytes)?;
    if bytes.is_empty() {
        return Ok(None);
    }
    if bytes.len() > MAX_LINE && !bytes.ends_with(b"\n") {
        return Ok(Some(Line::TooLong));
    }
    let text = String::from_utf8_lossy(&bytes);
    Ok(Some(Line::Text(text.trim_start_matches('\u{FEFF}').trim().into())))
}

pub(super) fn too_long() -> String {
    format!("longer than {MAX_LINE} bytes")
}
