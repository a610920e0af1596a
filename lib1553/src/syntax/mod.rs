//! Values and messages as people write them, alike in arguments, schedule files and terminal files.
//!
//! A name may be in any letter case, with `-`, `_` or a space between its words.

pub(crate) mod command;
mod request;
pub(crate) mod toml;

pub use self::command::message;
pub use self::request::{Request, Spelling};
use crate::bc::{Conditions, RetryBus};
use crate::rt::Buffering;
use crate::{Data, ModeCode, StatusFlags, ValueError};

/// What is wrong with a value, a message or a file, and where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SyntaxError(String);

impl SyntaxError {
    pub(crate) fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }

    /// The same, with the place in front.
    pub(crate) fn at(self, place: impl std::fmt::Display) -> Self {
        Self(format!("{place}: {self}"))
    }
}

impl From<ValueError> for SyntaxError {
    fn from(error: ValueError) -> Self {
        Self::new(error)
    }
}

fn spells(text: &str, name: &str) -> bool {
    let plain = |c: char| if matches!(c, '_' | ' ') { '-' } else { c.to_ascii_lowercase() };
    text.trim().chars().map(plain).eq(name.chars().map(plain))
}

fn keyword<T: Copy>(text: &str, names: &[(&str, T)]) -> Result<T, SyntaxError> {
    if let Some(&(_, value)) = names.iter().find(|(name, _)| spells(text, name)) {
        return Ok(value);
    }
    let names: Vec<_> = names.iter().map(|(name, _)| *name).collect();
    Err(SyntaxError(format!("expected one of {}", names.join(", "))))
}

/// `same` or `other`.
///
/// # Errors
///
/// For any other text.
pub fn retry_bus(text: &str) -> Result<RetryBus, SyntaxError> {
    keyword(text, &[("same", RetryBus::Same), ("other", RetryBus::Other)])
}

/// One condition for a retry or a skip: `failed`, or a flag of the status word.
///
/// # Errors
///
/// For any other text, with the names that there are.
pub fn condition(text: &str) -> Result<Conditions, SyntaxError> {
    let names = [
        ("failed", Conditions::FAILED),
        ("message_error", Conditions::MESSAGE_ERROR),
        ("busy", Conditions::BUSY),
        ("terminal_flag", Conditions::TERMINAL_FLAG),
        ("subsystem_flag", Conditions::SUBSYSTEM_FLAG),
        ("instrumentation", Conditions::INSTRUMENTATION),
        ("service_request", Conditions::SERVICE_REQUEST),
    ];
    keyword(text, &names)
}

/// One of the status flags that a terminal's host may set, such as `busy`.
///
/// # Errors
///
/// For any other text, with the names that there are.
pub fn host_flag(text: &str) -> Result<StatusFlags, SyntaxError> {
    let names = [
        ("busy", StatusFlags::BUSY),
        ("service_request", StatusFlags::SERVICE_REQUEST),
        ("subsystem_flag", StatusFlags::SUBSYSTEM_FLAG),
        ("terminal_flag", StatusFlags::TERMINAL_FLAG),
        ("instrumentation", StatusFlags::INSTRUMENTATION),
    ];
    keyword(text, &names)
}

/// A buffer mode, such as `ping_pong`.
///
/// # Errors
///
/// For any other text, with the names that there are.
pub fn buffering(text: &str) -> Result<Buffering, SyntaxError> {
    let names = [
        ("single", Buffering::Single),
        ("indexed", Buffering::Indexed),
        ("ping_pong", Buffering::PingPong),
        ("circular1", Buffering::Circular1),
        ("circular2", Buffering::Circular2),
    ];
    keyword(text, &names)
}

/// A mode code, by its number or its name.
///
/// # Errors
///
/// For a number above 31, or an unknown name.
pub fn mode_code(text: &str) -> Result<ModeCode, SyntaxError> {
    if text.trim().starts_with(|c: char| c.is_ascii_digit()) {
        return Ok(text.parse()?);
    }
    if let Some(code) = ModeCode::all().find(|code| code.name().is_some_and(|name| spells(text, name))) {
        return Ok(code);
    }
    let names: Vec<_> = ModeCode::all().filter_map(ModeCode::name).collect();
    Err(SyntaxError(format!("expected a mode code from 0 to 31, or one of {}", names.join(", "))))
}

/// A hexadecimal word, with or without `0x`.
///
/// # Errors
///
/// For other characters, or a value above FFFF.
pub fn word(text: &str) -> Result<u16, SyntaxError> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Err(SyntaxError::new("expected a hexadecimal word, 0000 to FFFF"));
    }
    u16::from_str_radix(digits, 16).map_err(|_| SyntaxError::new("word is out of range (0000 to FFFF)"))
}

/// Hexadecimal words, with spaces or commas between them.
///
/// # Errors
///
/// For the first that is no word, or if there are more than 32.
pub fn words(text: &str) -> Result<Data, SyntaxError> {
    let mut words = Vec::new();
    for item in text.split(|c: char| c == ',' || c.is_whitespace()).filter(|item| !item.is_empty()) {
        words.push(word(item).map_err(|error| error.at(format_args!("{item:?}")))?);
    }
    data(&words)
}

fn data(words: &[u16]) -> Result<Data, SyntaxError> {
    let too_many = |_| format!("{} data words are too many for a message (at most {})", words.len(), Data::CAPACITY);
    Data::new(words).map_err(too_many).map_err(SyntaxError)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keywords_in_every_spelling() {
        for text in ["service_request", "Service-Request", " SERVICE REQUEST "] {
            assert_eq!(host_flag(text), Ok(StatusFlags::SERVICE_REQUEST));
        }
        assert_eq!(retry_bus("both").unwrap_err().0, "expected one of same, other");
        for text in ["17", "Synchronize_With_Data"] {
            assert_eq!(mode_code(text), Ok(ModeCode::SYNCHRONIZE_WITH_DATA));
        }
        assert_eq!(mode_code("32").unwrap_err().0, "mode code 32 is out of range (0 to 31)");
    }

    #[test]
    fn words_in_every_spelling() {
        for text in ["2bc2", "2BC2", "0x2bc2", "0X2BC2"] {
            assert_eq!(word(text), Ok(0x2BC2));
        }
        for text in ["", "0x", "+1", "10000", "g"] {
            assert!(word(text).is_err(), "{text}");
        }
        assert_eq!(words("10, 0xff\n a").unwrap(), [0x10, 0xFF, 0xA]);
        assert!(words(&"1 ".repeat(33)).unwrap_err().0.starts_with("33 data words are too many"));
    }
}
