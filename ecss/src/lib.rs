//! ECSS-E-ST-50-13C: time, frames, data and blocks over MIL-STD-1553B. Clause numbers are those of its first issue.
//!
//! [`wire`] has the words, and builds without `std`. A [`Profile`] says what each frame carries. [`bc`] and
//! [`rt`] are the two ends, [`testbed`] runs both in virtual time, and [`faults`] break the protocol on purpose.
//! [`check`] judges a recorded bus, and [`validate`] tests somebody else's terminal.

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(clippy::missing_errors_doc)]

#[cfg(feature = "std")]
pub mod bc;
#[cfg(feature = "std")]
mod blocks;
#[cfg(feature = "std")]
pub mod check;
#[cfg(feature = "std")]
pub mod faults;
#[cfg(feature = "std")]
pub mod profile;
#[cfg(feature = "std")]
pub mod rt;
#[cfg(feature = "std")]
pub mod testbed;
#[cfg(feature = "std")]
pub mod validate;
pub mod wire;

#[cfg(feature = "std")]
pub use {
    blocks::{Block, Fate},
    profile::Profile,
};

/// Notices that can wait in a machine.
#[cfg(feature = "std")]
const NOTICES: usize = 128;

/// Hexadecimal words with spaces or commas between them, which may be more than one message holds.
#[cfg(feature = "std")]
fn parse_words(text: &str) -> Result<Vec<u16>, String> {
    let mut words = Vec::new();
    for word in text.split([' ', '\t', ',']).filter(|word| !word.is_empty()) {
        words.extend_from_slice(&lib1553::syntax::words(word).map_err(|cause| cause.to_string())?);
    }
    Ok(words)
}
