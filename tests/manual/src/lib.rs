//! Runs the Rust examples of the manual as tests. A page with such an example belongs in here.

#![cfg(doctest)]

#[doc = include_str!("../../../README.md")]
mod readme {}

#[doc = include_str!("../../../docs/reference/library.md")]
mod library {}

#[doc = include_str!("../../../docs/reference/mock.md")]
mod mock {}

#[doc = include_str!("../../../docs/reference/ctdb.md")]
mod ctdb {}
