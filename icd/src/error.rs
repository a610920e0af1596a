//! What can be wrong with a table, and where.

use std::fmt;

use mil1553_text::printable;

/// Text from a table that a message shows is cut after this many characters.
const QUOTED_CHARACTERS: usize = 60;

/// A mistake in a table, or something that its user should know.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Such as `row 5, column M (scale)`.
    pub place: String,
    /// What is the matter there.
    pub cause: String,
}

impl Finding {
    pub(crate) fn new(place: impl fmt::Display, cause: impl fmt::Display) -> Self {
        Self { place: place.to_string(), cause: cause.to_string() }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.cause)
    }
}

/// Why a table cannot be read or used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The file is no table, or is past a limit.
    #[error("{0}")]
    Unreadable(String),
    /// Every mistake in the table.
    #[error("{}", first_of(.0))]
    Mistakes(Vec<Finding>),
    /// The rates make no schedule; the text has the arithmetic.
    #[error("{0}")]
    Schedule(String),
    /// A name that the table lacks, or a value that does not fit.
    #[error("{0}")]
    Refused(String),
    /// A card, or the way to a running program, has failed.
    #[error(transparent)]
    Card(#[from] lib1553::Error),
}

impl Error {
    pub(crate) fn unreadable(cause: impl fmt::Display) -> Self {
        Self::Unreadable(cause.to_string())
    }
}

impl From<Finding> for Error {
    fn from(finding: Finding) -> Self {
        Self::Mistakes(vec![finding])
    }
}

fn first_of(mistakes: &[Finding]) -> String {
    match mistakes {
        [] => "the table has mistakes".into(),
        [only] => only.to_string(),
        [first, rest @ ..] => format!("{first} (and {} more; `mil1553 icd check` lists them)", rest.len()),
    }
}

/// A user's text for a message.
pub(crate) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(QUOTED_CHARACTERS).collect();
    format!("`{}{}`", printable(&start), if start.len() < text.len() { "..." } else { "" })
}
