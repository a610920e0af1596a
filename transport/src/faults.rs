//! Breaches of a protocol that an end commits on purpose, so that the other end can be tested.

use std::fmt::Display;
use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::str::FromStr;

use mil1553_text::typed;

/// The most faults that a protocol can have.
const MAX_FAULTS: usize = 16;

/// The ways to break one protocol. `protocol_faults!` implements it.
#[doc(hidden)]
pub trait Kind: Copy + Display + Send + Sync + 'static {
    /// Each fault, whether a terminal commits it, and what happens.
    const TABLE: &[(Self, bool, &str)];

    /// Its place in the table.
    fn index(self) -> usize;
}

/// Defines a protocol's `Fault` from lines of its variant, its name, whether a terminal commits it, and what happens.
#[doc(hidden)]
#[macro_export]
macro_rules! protocol_faults {
    ($($variant:ident, $name:literal, $is_of_terminal:literal, $text:literal;)*) => {
        /// One way to break the protocol.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Fault {
            $(#[doc = $text] $variant,)*
        }

        impl Fault {
            /// Every fault.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// Whether a terminal commits it, and not the bus controller.
            pub const fn is_of_terminal(self) -> bool {
                match self { $(Self::$variant => $is_of_terminal,)* }
            }
        }

        impl $crate::faults::Kind for Fault {
            const TABLE: &[(Self, bool, &str)] = &[$((Self::$variant, $is_of_terminal, $text)),*];

            fn index(self) -> usize {
                self as usize
            }
        }

        impl ::std::fmt::Display for Fault {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(self.name())
            }
        }
    };
}

/// Why a text names no [`Faults`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseFaultError {
    /// There is no fault of this name.
    #[error("unknown fault \"{name}\"; the faults are {known}")]
    #[non_exhaustive]
    Unknown {
        /// What was given.
        name: String,
        /// The names that there are.
        known: String,
    },
    /// What follows the colon is no number above 0.
    #[error("expected FAULT or FAULT:N, with N from 1")]
    Interval,
}

/// Faults, each with how often it is committed. Its text is a list of `FAULT` or `FAULT:N`, with commas between.
///
/// An end commits those that are of its side.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Faults<F> {
    intervals: [Option<NonZeroU32>; MAX_FAULTS],
    /// Occasions since each was last committed.
    passed: [u32; MAX_FAULTS],
    kind: PhantomData<F>,
}

impl<F: Kind> Default for Faults<F> {
    fn default() -> Self {
        const { assert!(F::TABLE.len() <= MAX_FAULTS) };
        Self { intervals: [None; MAX_FAULTS], passed: [0; MAX_FAULTS], kind: PhantomData }
    }
}

impl<F: Kind> Faults<F> {
    /// The interval of a fault whose text gives none.
    pub const DEFAULT_INTERVAL: NonZeroU32 = NonZeroU32::new(10).unwrap();

    /// Adds a fault, to be committed at the last of each `interval` occasions.
    pub fn with(mut self, fault: F, interval: NonZeroU32) -> Self {
        self.intervals[fault.index()] = Some(interval);
        self
    }

    /// The faults that it has.
    pub fn iter(&self) -> impl Iterator<Item = F> + use<F> {
        F::TABLE.iter().zip(self.intervals).filter_map(|(&(fault, ..), interval)| interval.map(|_| fault))
    }

    /// Counts an occasion for `fault`, and says whether to commit it.
    #[doc(hidden)]
    pub fn is_due(&mut self, fault: F) -> bool {
        let Some(interval) = self.intervals[fault.index()] else { return false };
        let passed = &mut self.passed[fault.index()];
        *passed = (*passed + 1) % interval;
        *passed == 0
    }
}

impl<F: Kind> FromStr for Faults<F> {
    type Err = ParseFaultError;

    fn from_str(text: &str) -> Result<Self, ParseFaultError> {
        let names: Vec<_> = F::TABLE.iter().map(|(fault, ..)| fault.to_string()).collect();
        let mut faults = Self::default();
        for item in text.split(',') {
            let (name, interval) = match item.split_once(':') {
                Some((name, interval)) => {
                    (name, typed::whole(interval).and_then(NonZeroU32::new).ok_or(ParseFaultError::Interval)?)
                }
                None => (item, Self::DEFAULT_INTERVAL),
            };
            let name = name.trim().to_ascii_lowercase().replace('_', "-");
            let index = names.iter().position(|known| *known == name);
            let index = index.ok_or_else(|| ParseFaultError::Unknown { name, known: names.join(", ") })?;
            faults = faults.with(F::TABLE[index].0, interval);
        }
        Ok(faults)
    }
}
