//! The way to whoever runs the program.

use std::io::{self, Write};

/// Where notes and warnings go, and whether the user has asked to stop.
///
/// Any thread may call these functions, the one that serves a card included, so they should not wait.
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Operator {
    pub(crate) note: fn(&str),
    pub(crate) warn: fn(&str),
    pub(crate) wants_stop: fn() -> bool,
}

impl Default for Operator {
    /// It writes to standard error, and never asks to stop.
    fn default() -> Self {
        Self {
            note: |text| _ = writeln!(io::stderr(), "{text}"),
            warn: |text| _ = writeln!(io::stderr(), "warning: {text}"),
            wants_stop: || false,
        }
    }
}

impl Operator {
    /// Gives `note` such news as the address on which a link listens.
    pub fn on_note(self, note: fn(&str)) -> Self {
        Self { note, ..self }
    }

    /// Gives `warn` whatever goes wrong without ending the job.
    pub fn on_warning(self, warn: fn(&str)) -> Self {
        Self { warn, ..self }
    }

    /// Gives up waiting for a silent input once `wants_stop` is true.
    pub fn stop_when(self, wants_stop: fn() -> bool) -> Self {
        Self { wants_stop, ..self }
    }
}
