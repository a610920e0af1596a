//! Breaches of the protocol that an end commits on purpose, so that the other end can be tested.
//!
//! ```
//! use ecss::faults::Faults;
//!
//! let faults: Faults = "missing-sync:100,wrong-tm-length".parse()?;
//! assert_eq!(faults.iter().count(), 2);
//! # Ok::<(), ecss::faults::ParseFaultError>(())
//! ```

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use mil1553_text::typed;

use crate::wire::Count;

macro_rules! faults {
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

            /// What happens.
            pub const fn text(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}

faults! {
    RepeatedTmCount, "repeated-tm-count", true, "An ATR has the count of the one before.";
    SkippedTmCount, "skipped-tm-count", true, "An ATR leaves out a count.";
    WrongTmLength, "wrong-tm-length", true, "An ATR says two octets too few.";
    WithheldTcConfirmation, "withheld-tc-confirmation", true, "A DTD gets no DTC.";
    WrongTcConfirmation, "wrong-tc-confirmation", true, "A DTC has a wrong count.";
    RepeatedTcCount, "repeated-tc-count", false, "A DTD has the count of the one before.";
    SkippedTcCount, "skipped-tc-count", false, "A DTD leaves out a count.";
    WrongTcLength, "wrong-tc-length", false, "A block has one word fewer than its DTD says.";
    WithheldTmConfirmation, "withheld-tm-confirmation", false, "An ATC comes only after the next poll.";
    WrongTmConfirmation, "wrong-tm-confirmation", false, "An ATC first has a wrong count.";
    MissingSync, "missing-sync", false, "A frame has no sync.";
    MissingTime, "missing-time", false, "A cycle has no time message.";
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Why a text names no [`Faults`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseFaultError {
    /// There is no fault of this name.
    #[error("unknown fault \"{0}\"; the faults are {names}", names = names())]
    Unknown(String),
    /// What follows the colon is no number above 0.
    #[error("expected FAULT or FAULT:N, with N from 1")]
    Interval,
}

fn names() -> String {
    Fault::ALL.iter().map(|fault| fault.name()).collect::<Vec<_>>().join(", ")
}

/// Faults, each with how often it is committed. Its text is a list of `FAULT` or `FAULT:N`, with commas between.
///
/// An end commits those that are of its side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[must_use]
pub struct Faults {
    intervals: [Option<NonZeroU32>; Fault::ALL.len()],
    /// Occasions since each was last committed.
    passed: [u32; Fault::ALL.len()],
}

impl Faults {
    /// The interval of a fault whose text gives none.
    pub const DEFAULT_INTERVAL: NonZeroU32 = NonZeroU32::new(10).unwrap();

    /// Adds a fault, to be committed at the last of each `interval` occasions.
    pub fn with(mut self, fault: Fault, interval: NonZeroU32) -> Self {
        self.intervals[fault as usize] = Some(interval);
        self
    }

    /// The faults that it has.
    pub fn iter(&self) -> impl Iterator<Item = Fault> + use<> {
        Fault::ALL.iter().zip(self.intervals).filter_map(|(&fault, interval)| interval.map(|_| fault))
    }

    /// Counts an occasion for `fault`, and says whether to commit it.
    pub(crate) fn is_due(&mut self, fault: Fault) -> bool {
        let Some(interval) = self.intervals[fault as usize] else { return false };
        let passed = &mut self.passed[fault as usize];
        *passed = (*passed + 1) % interval;
        *passed == 0
    }

    /// The count of the block after `last`, unless it is the turn of the fault that repeats one or skips one.
    pub(crate) fn count_after(&mut self, last: Option<Count>, [repeated, skipped]: [Fault; 2]) -> Count {
        match (self.is_due(repeated), self.is_due(skipped), last) {
            (true, _, Some(last)) => last,
            (_, true, _) => Count::after(Some(Count::after(last))),
            _ => Count::after(last),
        }
    }
}

impl FromStr for Faults {
    type Err = ParseFaultError;

    fn from_str(text: &str) -> Result<Self, ParseFaultError> {
        let mut faults = Self::default();
        for item in text.split(',') {
            let (name, interval) = match item.split_once(':') {
                Some((name, interval)) => {
                    (name, typed::whole(interval).and_then(NonZeroU32::new).ok_or(ParseFaultError::Interval)?)
                }
                None => (item, Self::DEFAULT_INTERVAL),
            };
            let name = name.trim().to_ascii_lowercase().replace('_', "-");
            let fault = Fault::ALL.iter().find(|fault| fault.name() == name).ok_or(ParseFaultError::Unknown(name))?;
            faults = faults.with(*fault, interval);
        }
        Ok(faults)
    }
}
