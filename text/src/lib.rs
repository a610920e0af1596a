//! Reads numbers, names and files as people really type and save them.
//!
//! Every text file and every option of the mil1553 stack comes in through this crate, so that byte-order marks,
//! encodings, line ends, letter case, units and size limits are handled once.
//!
//! Without the default feature `std`, the crate is `no_std`, and only reads numbers and names.

#![cfg_attr(not(feature = "std"), no_std)]

#[cfg(feature = "std")]
mod decode;
#[cfg(feature = "std")]
mod document;
#[cfg(feature = "std")]
mod terminal;
#[doc(hidden)]
pub mod typed;
#[cfg(feature = "std")]
mod values;

#[cfg(feature = "std")]
pub use {
    decode::{Utf8Reader, to_text},
    document::{Error, MAX_DOCUMENT_BYTES, parse_toml, parse_toml_of_any_size, read_any_size, read_document},
    terminal::{acts_on_terminal, printable},
};
