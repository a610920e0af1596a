//! Values and messages as people write them, alike in arguments, schedule files and terminal files.
//!
//! A name may be in any letter case, with `-`, `_` or a space between its words.

pub(crate) mod command;
mod options;
mod request;
pub(crate) mod toml;
mod words;

use mil1553_text::typed::{spells, whole};

#[doc(hidden)]
pub use self::options::message;
pub use self::options::{Attempts, transaction};
#[doc(hidden)]
pub use self::request::{Request, Spelling, SubaddressField};
pub use self::words::{Pattern, patterns, word, words};
use crate::bc::{Conditions, RetryBus, Slot};
use crate::rt::Buffering;
use crate::{MessageErrors, ModeCode, Status, StatusFlags, ValueError};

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
#[doc(hidden)]
pub fn retry_bus(text: &str) -> Result<RetryBus, SyntaxError> {
    keyword(text, &[("same", RetryBus::Same), ("other", RetryBus::Other)])
}

/// One condition for a retry or a skip: `failed`, or a flag of the status word.
///
/// # Errors
///
/// For any other text, with the names that there are.
#[doc(hidden)]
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

/// One of the status flags that a terminal's host may set, such as `busy`; or `none`.
///
/// # Errors
///
/// For any other text, with the names that there are.
#[doc(hidden)]
pub fn host_flag(text: &str) -> Result<StatusFlags, SyntaxError> {
    let names = [
        ("busy", StatusFlags::BUSY),
        ("service_request", StatusFlags::SERVICE_REQUEST),
        ("subsystem_flag", StatusFlags::SUBSYSTEM_FLAG),
        ("terminal_flag", StatusFlags::TERMINAL_FLAG),
        ("instrumentation", StatusFlags::INSTRUMENTATION),
        ("none", StatusFlags::empty()),
    ];
    keyword(text, &names)
}

/// A buffer mode, such as `ping_pong`.
///
/// # Errors
///
/// For any other text, with the names that there are.
#[doc(hidden)]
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
    text.parse().map_err(|error| match error {
        ValueError::Syntax(_) => {
            let names: Vec<_> = ModeCode::all().filter_map(ModeCode::name).collect();
            SyntaxError(format!("expected a mode code from 0 to 31, or one of {}", names.join(", ")))
        }
        error => error.into(),
    })
}

/// Any flags of a status word, with commas between them. `reserved` is its three unnamed bits, and `none` is no flag.
///
/// # Errors
///
/// For any other text, with the names that there are.
pub fn flags(text: &str) -> Result<StatusFlags, SyntaxError> {
    let reserved = Status::from_bits(!StatusFlags::all().bits()).flags();
    let named = StatusFlags::all().iter().chain([reserved]).flat_map(|flag| flag.names().map(move |name| (name, flag)));
    let names: Vec<_> = named.chain([("none", StatusFlags::empty())]).collect();
    command::list(text, |item| keyword(item, &names))
}

/// Kinds of error that a monitor finds, with commas between them.
///
/// # Errors
///
/// For any other text, with the names that there are.
pub fn errors(text: &str) -> Result<MessageErrors, SyntaxError> {
    let named = MessageErrors::all().iter().flat_map(|error| error.names().map(move |name| (name, error)));
    let names: Vec<_> = named.collect();
    command::list(text, |item| keyword(item, &names))
}

/// A number of retries that the chip can make.
///
/// # Errors
///
/// For any other text.
#[doc(hidden)]
pub fn retries(text: &str) -> Result<u8, SyntaxError> {
    let retries = whole(text).filter(|&retries| retries <= Slot::MAX_RETRIES);
    retries.ok_or_else(|| SyntaxError(format!("expected 0 to {}", Slot::MAX_RETRIES)))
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
        assert_eq!(flags("Busy,reserved, message error").map(|flags| flags.bits()), Ok(0x04E8));
        assert_eq!(errors("no-response sync").map(|errors| errors.bits()), Ok(0x0210));
        assert_eq!(mode_code("32").unwrap_err().0, "mode code 32 is out of range (0 to 31)");
    }
}
