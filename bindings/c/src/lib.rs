//! `libmil1553`: the C interface to `mil1553-host` and the mock card.
//!
//! Each exported function checks its arguments, makes one call and translates the result, inside a guard that stops
//! panics. Their comments become the header, by `header.sh`.
//!
//! # Safety
//!
//! All have the one contract that the header states, and that `cbindgen.toml` holds: a pointer is null, or valid for
//! its type and length during the call. Handles are exempt, as they are never followed.

#![allow(unsafe_code, non_camel_case_types)]
#![allow(clippy::missing_safety_doc, reason = "one contract covers every function")]

pub mod bus;
pub mod card;
pub mod controller;
pub mod end;
pub mod error;
mod handles;
pub mod monitor;
pub mod outcome;
mod pointers;
pub mod schedule;
pub mod terminal;
pub mod values;
