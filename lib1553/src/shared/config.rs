//! How a shared bus runs.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::ValueError;
use crate::mock::Variants;

/// How bus time follows the wall clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Pace {
    /// Never ahead of the wall clock, and standing still while a host services its card.
    #[default]
    Lockstep,
    /// With the wall clock, waiting for nobody, as hardware does.
    Real,
}

impl fmt::Display for Pace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Lockstep => "lockstep",
            Self::Real => "real",
        })
    }
}

impl FromStr for Pace {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let named = |pace: &Self| text.trim().eq_ignore_ascii_case(&pace.to_string());
        [Self::Lockstep, Self::Real].into_iter().find(named).ok_or(ValueError::Syntax("lockstep or real"))
    }
}

/// The settings of a [`Server`](super::Server).
#[derive(Debug, Clone)]
#[must_use]
pub struct Config {
    pub(super) pace: Pace,
    pub(super) patience: Duration,
    pub(super) transient: bool,
    pub(super) word_error_rate: f64,
    pub(super) seed: u64,
    pub(super) variants: Variants,
}

impl Config {
    /// The default of [`patience`](Self::patience).
    pub const DEFAULT_PATIENCE: Duration = Duration::from_millis(500);

    /// Lockstep, until stopped.
    pub fn new() -> Self {
        Self {
            pace: Pace::default(),
            patience: Self::DEFAULT_PATIENCE,
            transient: false,
            word_error_rate: 0.0,
            seed: 0,
            variants: Variants::default(),
        }
    }

    /// How bus time follows the wall clock.
    pub fn pace(self, pace: Pace) -> Self {
        Self { pace, ..self }
    }

    /// The longest that lockstep waits for a host. One that takes longer is not waited for again
    /// until it has come back.
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Damages one bit in this share of all the words that cards send, drawn from `seed`.
    pub fn word_error_rate(self, rate: f64, seed: u64) -> Self {
        Self { word_error_rate: rate, seed, ..self }
    }

    /// The variants that its cards' chips have.
    pub fn variants(self, variants: impl Into<Variants>) -> Self {
        Self { variants: variants.into(), ..self }
    }

    /// Whether the bus ends when its last card has left.
    pub fn transient(self, transient: bool) -> Self {
        Self { transient, ..self }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}
