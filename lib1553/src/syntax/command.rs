//! The parts that control commands are made of.

use std::fmt::Display;
use std::str::FromStr;

use super::{Request, Spelling, SyntaxError, condition, keyword, mode_code, words};
use crate::bc::{Conditions, Slot};
use crate::{Bus, capabilities};

/// A command line may have this before its values. No value begins with a dash, so it changes nothing.
const END_OF_OPTIONS: &str = "--";

/// Splits off the first word of `text`.
pub(crate) fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = split(text);
    match split(rest) {
        (END_OF_OPTIONS, values) => (word, values),
        _ => (word, rest),
    }
}

fn split(text: &str) -> (&str, &str) {
    let text = text.trim();
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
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

/// Items with commas or spaces between them, all together.
pub(crate) fn list<T, L: FromIterator<T>>(
    text: &str,
    parse: impl Fn(&str) -> Result<T, SyntaxError>,
) -> Result<L, SyntaxError> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|item| !item.is_empty()).map(parse).collect()
}

fn retries(text: &str) -> Result<u8, String> {
    let most = capabilities().max_retries;
    text.parse().ok().filter(|&retries| retries <= most).ok_or_else(|| format!("expected 0 to {most}"))
}

/// One message, written as the options of `mil1553 send`: `--rt 5 --sa 1 --retries 1 1111 2222`.
///
/// # Errors
///
/// For an unknown or repeated option, a bad value, or options that do not go together.
pub fn message(text: &str) -> Result<Slot, SyntaxError> {
    let mut request = Request::new(crate::Destination::Broadcast);
    let (mut bus, mut tries, mut conditions) = (Bus::A, 0, None::<Conditions>);
    let mut given = Vec::new();
    let mut items = text.split_whitespace().filter(|item| *item != END_OF_OPTIONS);
    while let Some(item) = items.next() {
        if !item.starts_with("--") {
            request.data.extend(value("WORD", item, words)?.iter());
            continue;
        }
        let (option, text) = item.split_once('=').unwrap_or_else(|| (item, items.next().unwrap_or_default()));
        let option = option.to_ascii_lowercase().replace('_', "-");
        match option.as_str() {
            "--rt" => request.rt = value(&option, text, FromStr::from_str)?,
            "--sa" => request.sa = Some(value(&option, text, FromStr::from_str)?),
            "--mode" => request.mode = Some(value(&option, text, mode_code)?),
            "--from-rt" => request.from_rt = Some(value(&option, text, FromStr::from_str)?),
            "--from-sa" => request.from_sa = Some(value(&option, text, FromStr::from_str)?),
            "--words" => request.words = Some(value(&option, text, FromStr::from_str)?),
            "--bus" => bus = value(&option, text, FromStr::from_str)?,
            "--retries" => tries = value(&option, text, retries)?,
            "--retry-on" => {
                let more: Conditions = value(&option, text, |text| list(text, condition))?;
                conditions = Some(conditions.unwrap_or(more) | more);
                continue;
            }
            _ => return Err(SyntaxError::new(format_args!("unknown option {option}"))),
        }
        if given.contains(&option) {
            return Err(SyntaxError::new(format_args!("{option} is given twice")));
        }
        given.push(option);
    }
    if !given.iter().any(|option| option == "--rt") {
        return Err(SyntaxError::new("a message needs --rt"));
    }
    Ok(Slot::new(request.transfer(Spelling::Flags)?).on(bus).retry(tries, conditions.unwrap_or(Conditions::FAILED)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_in_options() {
        let slot =
            message("--RT=5 1111,2222 --sa 1 --bus b 0x3 --retry_on busy --retries 2 --retry-on failed").unwrap();
        assert_eq!((slot.transfer.unwrap().command().bits(), slot.data()), (0x2823, &[0x1111, 0x2222, 3][..]));
        assert_eq!((slot.bus, slot.retries, slot.conditions), (Bus::B, 2, Conditions::BUSY | Conditions::FAILED));
        assert_eq!(message("--rt 5 --sa 1 -- 1111").unwrap().data(), [0x1111]);
        assert_eq!("data 5 2 -- 1".parse::<crate::rt::Command>().unwrap(), "data 5 2 1".parse().unwrap());
        for (text, cause) in [
            ("--sa 1 1", "a message needs --rt"),
            ("--rt", "--rt is missing"),
            ("--rt 5 --rt 6", "--rt is given twice"),
            ("--rt 5 --colour 1", "unknown option --colour"),
            ("--rt 5 --mode 2 --retries 5", "invalid value for --retries: expected 0 to 4"),
            ("--rt 5 1", "a message needs --sa or --mode"),
        ] {
            assert_eq!(message(text).unwrap_err().to_string(), cause);
        }
    }
}
