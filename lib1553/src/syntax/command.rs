//! The parts that control commands are made of.

use std::fmt::Display;

use super::{SyntaxError, keyword};

const QUOTES: [char; 2] = ['"', '\''];
/// A command line may have this before its values. No value begins with two dashes, so it changes nothing.
pub(super) const END_OF_OPTIONS: &str = "--";

/// Splits off the first word of `text`, or all that is between quotes there.
pub(crate) fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = split(text);
    match split(rest) {
        (END_OF_OPTIONS, values) => (word, values),
        _ => (word, rest),
    }
}

pub(super) fn split(text: &str) -> (&str, &str) {
    let text = text.trim();
    let quoted = QUOTES.into_iter().find_map(|quote| text.strip_prefix(quote)?.split_once(quote));
    let (word, rest) = quoted.or_else(|| text.split_once(char::is_whitespace)).unwrap_or((text, ""));
    (word, rest.trim_start())
}

/// Which of `verbs` a line begins with, and the rest of the line.
pub(crate) fn verb<'a, T: Copy>(line: &'a str, verbs: &[(&str, T)]) -> Result<(T, &'a str), SyntaxError> {
    let (word, rest) = first_word(line);
    Ok((keyword(word, verbs)?, rest))
}

/// Parses `text`; an error names it as the value of `what`.
pub(crate) fn value<T, E: Display>(
    what: &str,
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, E>,
) -> Result<T, SyntaxError> {
    if text.is_empty() {
        return Err(SyntaxError::new(format_args!("{what} is missing")));
    }
    parse(text).map_err(|cause| SyntaxError::new(format_args!("invalid value for {what}: {cause}")))
}

/// Names with commas or spaces between them, all together. A name may have spaces of its own.
pub(crate) fn list<T, L: FromIterator<T>>(
    text: &str,
    parse: impl Fn(&str) -> Result<T, SyntaxError>,
) -> Result<L, SyntaxError> {
    let mut items = Vec::new();
    for part in unquoted(text).split(',').filter(|part| !part.trim().is_empty()) {
        match parse(part) {
            Ok(item) => items.push(Ok(item)),
            Err(_) => items.extend(part.split_whitespace().map(&parse)),
        }
    }
    items.into_iter().collect()
}

/// Without the quotes that a shell would have taken off.
pub(crate) fn unquoted(text: &str) -> &str {
    let text = text.trim();
    QUOTES.into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text)
}

/// Gives `command` if nothing follows its verb.
pub(crate) fn alone<T>(rest: &str, command: T) -> Result<T, SyntaxError> {
    if rest.is_empty() { Ok(command) } else { Err(SyntaxError::new(format_args!("{rest:?} is more than it takes"))) }
}
