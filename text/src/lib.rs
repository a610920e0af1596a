//! Reads text and TOML files as people really save them.
//!
//! Every text file of the mil1553 stack comes in through this crate, so that byte-order marks,
//! UTF-16, line ends, letter case and size limits are handled once.

mod decode;
mod document;

pub use decode::Utf8Reader;
pub use document::{Error, MAX_DOCUMENT_BYTES, parse_toml, read_document};

use std::borrow::Cow;

/// Escapes the characters that a terminal would act on instead of showing.
#[must_use]
pub fn printable(text: &str) -> Cow<'_, str> {
    let acts = |c: char| c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if !text.contains(acts) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::new();
    for c in text.chars() {
        if acts(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    Cow::Owned(shown)
}

#[cfg(test)]
mod tests {
    #[test]
    fn escape_sequences_stay_text() {
        assert_eq!(super::printable("é\x1b[2J\n"), "é\\u{1b}[2J\\n");
    }
}
