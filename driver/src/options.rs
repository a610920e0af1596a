//! Choices made when a card is opened.

use std::fmt;
use std::str::FromStr;

use crate::{Board, Error};

/// How a card gets its host's attention.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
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
        let word = text.trim().replace('-', "");
        [Self::Auto, Self::MsiX, Self::Msi, Self::Intx, Self::Poll]
            .into_iter()
            .find(|mode| mode.name().eq_ignore_ascii_case(&word))
            .ok_or_else(|| Error::Invalid { text: text.into(), expected: "auto, msix, msi, intx or poll" })
    }
}

impl fmt::Display for InterruptMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How to [`open`](crate::open) a PCI card.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct OpenOptions {
    pub(crate) interrupt: InterruptMode,
    pub(crate) boards: Vec<Board>,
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
}
