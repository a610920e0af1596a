//! Userspace access to Summit-style cards: registers, shared RAM and an interrupt.
//!
//! This crate knows nothing of MIL-STD-1553. Most programs use it through `lib1553`.

#![allow(unsafe_code)]

mod card;
mod error;
mod ram;
pub mod shared;

pub use card::{Card, CardInfo, Chip, Wake, Waker};
pub use error::Error;
pub use ram::Ram;
