//! Whole documents of bounded size, and TOML.

use std::io::{self, Read};

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::values::Value;
use crate::{Utf8Reader, printable, to_text};

/// The largest profile, schedule, board or parameter file: 1 MiB.
pub const MAX_DOCUMENT_BYTES: usize = 1 << 20;

/// Why a document could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The document is larger than [`MAX_DOCUMENT_BYTES`].
    #[error("larger than the limit of {MAX_DOCUMENT_BYTES} bytes")]
    TooLarge,
    /// The content is wrong.
    #[error("line {line}: {cause}")]
    #[non_exhaustive]
    Invalid {
        /// The line, counted from 1.
        line: usize,
        /// What is wrong there.
        cause: String,
    },
}

fn invalid(text: &[u8], offset: usize, cause: &str) -> Error {
    let line = 1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count();
    Error::Invalid { line, cause: printable(cause.trim()).into_owned() }
}

/// Reads a document of at most [`MAX_DOCUMENT_BYTES`] in UTF-8, UTF-16 or Windows-1252.
pub fn read_document(source: impl Read) -> Result<String, Error> {
    let mut bytes = Vec::new();
    Utf8Reader::new(source).take(MAX_DOCUMENT_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(Error::TooLarge);
    }
    text_of(&bytes)
}

/// As [`read_document`], for a caller that has a limit of its own. Its lines end in LF.
#[doc(hidden)]
pub fn read_any_size(file: &[u8]) -> Result<String, Error> {
    let mut bytes = Vec::new();
    Utf8Reader::new(file).read_to_end(&mut bytes)?;
    Ok(with_plain_line_ends(&text_of(&bytes)?))
}

fn with_plain_line_ends(text: &str) -> String {
    // DOS editors end a file with Ctrl-Z.
    text.trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n")
}

fn text_of(bytes: &[u8]) -> Result<String, Error> {
    match bytes.iter().position(|&byte| byte == 0) {
        Some(offset) => Err(invalid(bytes, offset, "not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8")),
        None => Ok(to_text(bytes).into_owned()),
    }
}

/// Parses TOML whose keys may be in any letter case and whose lines may end in LF, CRLF or CR.
///
/// Keys reach `T` in lower case, so users' own names belong in values. A number may be quoted, one value or a string
/// with commas may stand for a list, and any table may have a `description`. Where a key ends in a unit of time or in
/// `percent`, its value may have a unit of its own.
///
/// The document may have a `version` key, which has to be `version` and does not reach `T`. It is
/// checked first, so that a newer file is refused for its version and not for a key that it adds.
pub fn parse_toml<T: DeserializeOwned>(text: &str, version: u32) -> Result<T, Error> {
    if text.len() > MAX_DOCUMENT_BYTES {
        return Err(Error::TooLarge);
    }
    parse_toml_of_any_size(text, version)
}

/// As [`parse_toml`], for a caller that has a limit of its own.
#[doc(hidden)]
pub fn parse_toml_of_any_size<T: DeserializeOwned>(text: &str, version: u32) -> Result<T, Error> {
    let text = with_plain_line_ends(text.trim_start_matches('\u{FEFF}'));
    let located = |error: toml::de::Error| {
        let offset = error.span().map_or(0, |span| span.start);
        invalid(text.as_bytes(), offset, error.message())
    };
    let mut table = DeTable::parse(&text).map_err(|error| name_lookalike(&text, located(error)))?;
    lower_keys(table.get_mut())
        .map_err(|offset| invalid(text.as_bytes(), offset, "duplicate key (letter case is ignored)"))?;
    if let Some(value) = table.get_mut().remove("version") {
        let found = text.get(value.span()).unwrap_or_default().trim_matches(['"', '\'']);
        if found.parse() != Ok(version) {
            let cause = format!("this release reads version {version} of the format, not {found}");
            return Err(invalid(text.as_bytes(), value.span().start, &cause));
        }
    }
    let parsed = T::deserialize(Value::of_document(table.into_inner()));
    parsed.map_err(|refusal| invalid(text.as_bytes(), refusal.offset.unwrap_or(0), &refusal.cause))
}

/// Word processors swap in characters that look right, so the parser's own message would puzzle.
fn name_lookalike(text: &str, mut error: Error) -> Error {
    if let Error::Invalid { line, cause } = &mut error {
        let content = text.lines().nth(*line - 1).unwrap_or_default();
        if content.contains(['\u{201C}', '\u{201D}', '\u{2018}', '\u{2019}']) {
            cause.push_str(" (the line has typographic quotes; use \")");
        } else if content.contains(['\u{A0}', '\u{200B}', '\u{FEFF}']) {
            cause.push_str(" (the line has a no-break or zero-width space)");
        }
    }
    error
}

/// Fails with the offset of a key that occurs twice. The parser has already bounded the depth.
fn lower_keys(table: &mut DeTable<'_>) -> Result<(), usize> {
    for (key, mut value) in std::mem::take(table) {
        lower_value(value.get_mut())?;
        let span = key.span();
        let lowered = Spanned::new(span.clone(), key.get_ref().to_ascii_lowercase().into());
        if table.insert(lowered, value).is_some() {
            return Err(span.start);
        }
    }
    Ok(())
}

fn lower_value(value: &mut DeValue<'_>) -> Result<(), usize> {
    match value {
        DeValue::Table(table) => lower_keys(table),
        DeValue::Array(items) => items.iter_mut().try_for_each(|item| lower_value(item.get_mut())),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Node {
        rt: u8,
        #[serde(default)]
        child: Vec<Node>,
    }

    fn refusal(text: &str) -> String {
        parse_toml::<Node>(text, 1).unwrap_err().to_string()
    }

    #[test]
    fn case_and_line_ends_do_not_matter() {
        let node: Node = parse_toml("Version = 1\nRT = 1\r\n\r[[Child]]\rRt = 2", 1).unwrap();
        assert_eq!(node, Node { rt: 1, child: vec![Node { rt: 2, child: vec![] }] });
    }

    #[test]
    fn errors_name_line_and_cause() {
        assert!(refusal("rt = 1\n\nsa = 2").starts_with("line 3: unknown field `sa`"));
        assert_eq!(refusal("new = 1\nversion = 2"), "line 2: this release reads version 1 of the format, not 2");
        assert!(refusal("rt = 1\nRT = 2").contains("duplicate key"));
        assert!(refusal("rt = \u{201C}1\u{201D}").contains("typographic quotes"));
        assert!(read_document(&b"abcd\n\0"[..]).unwrap_err().to_string().starts_with("line 2: not UTF-8"));
    }

    #[derive(Debug, Default, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields, default)]
    struct Settings {
        name: String,
        period_us: u32,
        margin_percent: f64,
        rate: f64,
        is_on: bool,
        numbers: Vec<u8>,
        names: Vec<String>,
        node: Vec<Node>,
    }

    #[test]
    fn values_as_they_are_typed_read_like_clean_ones() {
        let clean = "name = '7'\nperiod_us = 1500\nmargin_percent = 10\nrate = 0.5\nis_on = true\nnumbers = [7, 30]\n\
            names = ['a b', 'c']\n[[node]]\nrt = 5";
        let typed = "Name = 7\nperiod = '1.5 ms'\nmargin-percent = '10 %'\nrate = '0.5'\n'Is On' = 'Yes'\n\
            numbers = '7 0x1E'\nnames = 'a b, c'\ndescription = 'a test'\n[node]\nrt = '0x05'";
        assert_eq!(parse_toml::<Settings>(typed, 1).unwrap(), parse_toml(clean, 1).unwrap());
        for (text, cause) in [
            ("rate = 'fast'", "line 1: `rate`: expected a number, not \"fast\""),
            ("\nnumbers = [\n1, 256]", "line 3: `numbers`: expected a whole number from 0 to 255, not 256"),
            ("period_us = '1.5 us'", "line 1: `period_us`: expected a whole number, not \"1.5 us\""),
            ("period = 20", "line 1: unknown field `period`"),
            ("period = '1 ms'\nperiod_us = 5", "line 1: duplicate field `period_us`"),
            ("node = 5", "line 1: `node`: expected a table, not 5"),
        ] {
            let refusal = parse_toml::<Settings>(text, 1).unwrap_err().to_string();
            assert!(refusal.starts_with(cause), "{refusal}");
        }
    }

    #[test]
    fn windows_1252_reads_like_utf_8() {
        assert_eq!(read_document(&b"unit = '\xB0C \x80 \xC2\xB5'"[..]).unwrap(), "unit = '\u{B0}C \u{20AC} \u{B5}'");
    }

    #[test]
    fn endless_and_deep_input_is_refused() {
        assert!(matches!(read_document(io::repeat(b'#')), Err(Error::TooLarge)));
        assert!(refusal(&format!("rt = {}", "[".repeat(100_000))).contains("recurs"));
        assert!(refusal(&format!("{}b = 1", "a.".repeat(100_000))).contains("recurs"));
    }
}
