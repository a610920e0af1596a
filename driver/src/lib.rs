//! Userspace access to Summit-style cards: registers, shared RAM and an interrupt.
//!
//! This crate knows nothing of MIL-STD-1553. Most programs use it through `lib1553`.

#![allow(unsafe_code)]

mod board;
mod card;
#[doc(hidden)]
pub mod direct;
mod error;
pub mod host;
mod options;
mod ram;
mod realtime;
pub mod shared;
mod vfio;

pub use board::{Board, Boards, PciId};
pub use card::{Card, CardInfo, Chip, Wake, Waker};
pub use error::Error;
pub use options::{InterruptMode, OpenOptions};
pub use ram::Ram;
pub use realtime::RealTime;
pub use vfio::open;
