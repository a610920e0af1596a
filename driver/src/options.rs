//! Choices made when a card is opened.

use std::fmt;
use std::io::{self, Write};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use crate::{Board, Error};

/// Short enough that the shortest messages cannot fill the chip's 16-entry log in between.
pub(crate) const POLL_PERIOD: Duration = Duration::from_micros(250);

/// How a card gets its host's attention.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InterruptMode {
    /// What the board description says, or else the first of the following that the card has.
    #[default]
    Auto,
    /// MSI-X.
    MsiX,
    /// MSI.
    Msi,
    /// The legacy interrupt line.
    Intx,
    /// No interrupt: the host looks every 250 µs.
    Poll,
}

impl InterruptMode {
    /// Whether the interrupt is a message, sent only when the board's request goes from off to on.
    pub(crate) fn is_edge(self) -> bool {
        matches!(self, Self::Msi | Self::MsiX)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::MsiX => "msix",
            Self::Msi => "msi",
            Self::Intx => "intx",
            Self::Poll => "poll",
        }
    }
}

impl FromStr for InterruptMode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        [Self::Auto, Self::MsiX, Self::Msi, Self::Intx, Self::Poll]
            .into_iter()
            .find(|mode| mil1553_text::typed::spells(text, mode.name()))
            .ok_or_else(|| Error::Invalid { text: text.into(), expected: "auto, msix, msi, intx or poll" })
    }
}

impl fmt::Display for InterruptMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How to [`open`](crate::open) a PCI card.
#[derive(Debug, Clone)]
#[must_use]
pub struct OpenOptions {
    pub(crate) interrupt: InterruptMode,
    pub(crate) boards: Vec<Board>,
    pub(crate) holder_program: PathBuf,
    pub(crate) warn: fn(&str),
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self {
            interrupt: InterruptMode::Auto,
            boards: Vec::new(),
            holder_program: "mil1553".into(),
            warn: print_warning,
        }
    }
}

fn print_warning(text: &str) {
    // A failure has nowhere to go.
    let _ = writeln!(io::stderr(), "mil1553: warning: {}", mil1553_text::printable(text));
}

impl OpenOptions {
    /// The installed board descriptions, and each board's own kind of interrupt.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the kind of interrupt.
    pub fn interrupt(mut self, mode: InterruptMode) -> Self {
        self.interrupt = mode;
        self
    }

    /// Adds a board description to the built-in ones and those in `/etc/mil1553/boards`.
    pub fn board(mut self, board: Board) -> Self {
        self.boards.push(board);
        self
    }

    /// Sets the `mil1553` program that is started to hold the card, in place of the one on `PATH`.
    pub fn holder_program(mut self, program: impl Into<PathBuf>) -> Self {
        self.holder_program = program.into();
        self
    }

    /// Has `warn` get the warning about a dead interrupt, which otherwise goes to standard error.
    pub fn on_warning(mut self, warn: fn(&str)) -> Self {
        self.warn = warn;
        self
    }
}
