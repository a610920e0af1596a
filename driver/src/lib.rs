//! Userspace access to Summit-style cards: registers, shared RAM and an interrupt.
//!
//! This crate knows nothing of MIL-STD-1553. Most programs use it through `lib1553`.
//!
//! Items that this documentation does not show serve the project's own crates. They are outside
//! the compatibility promise, and may change in any release.

#![allow(unsafe_code)]

mod access;
mod behaviour;
mod board;
mod card;
#[doc(hidden)]
pub mod direct;
mod doorbell;
mod error;
mod event;
#[doc(hidden)]
pub mod holder;
#[doc(hidden)]
pub mod host;
mod open;
mod options;
mod ram;
mod realtime;
mod registers;
pub mod shared;
mod trace;
mod unix;
mod variant;
mod vfio;
mod watch;

pub use behaviour::Behaviour;
#[doc(hidden)]
pub use board::Boards;
pub use board::{Board, PciId};
pub use card::{Card, CardInfo, Chip, Wake, Waker};
pub use error::Error;
pub use host::{Problem, ProblemKind};
pub use open::open;
pub use options::{InterruptMode, OpenOptions};
#[doc(hidden)]
pub use ram::Ram;
pub use realtime::RealTime;
#[doc(hidden)]
pub use registers::name_of as register_name;
pub use trace::{Trace, Traced};
pub use variant::{Variant, Variants};
