//! MIL-STD-1553B for Linux: a bus controller, a remote terminal and a monitor on a Summit-style
//! card, and a mock card on which the same program runs.
//!
//! [`open`] a card by name or take one from a [`mock::VirtualBus`], and turn it into a
//! [`bc::BusController`], an [`rt::RemoteTerminal`] or a [`monitor::Monitor`]; each has an example.
//!
//! Every call that uses a card can fail because the card has. [`Error::kind`] tells one failure from
//! another, and [`Error::is_fatal`] whether the role can go on.
//!
//! Without the default feature `std`, only words and messages remain, and the crate is `no_std`.
//! The feature `serde` serialises messages and outcomes.
//! Clause numbers are those of MIL-STD-1553B.

#![warn(clippy::missing_errors_doc)]
#![cfg_attr(not(feature = "std"), no_std)]

mod wire;

pub use wire::{
    Bus, Command, Data, Destination, Direction, Format, Message, MessageErrors, ModeCode, Operation, Parts, RtAddress,
    Status, StatusFlags, Subaddress, Transfer, ValueError, WORD_TIME, WordCount,
};

#[cfg(feature = "std")]
pub mod bc;
#[cfg(feature = "std")]
pub mod cards;
#[cfg(feature = "std")]
pub mod control;
#[cfg(feature = "std")]
mod error;
#[cfg(feature = "std")]
#[doc(hidden)]
pub mod handover;
#[cfg(feature = "std")]
mod health;
#[cfg(feature = "std")]
pub mod mock;
#[cfg(feature = "std")]
pub mod monitor;
#[cfg(feature = "std")]
#[doc(hidden)]
pub mod probe;
#[cfg(feature = "std")]
pub mod rt;
#[cfg(feature = "std")]
mod selector;
#[cfg(feature = "serde")]
mod serialize;
#[cfg(feature = "std")]
mod service;
#[cfg(feature = "std")]
pub mod shared;
#[cfg(feature = "std")]
mod summit;
#[cfg(feature = "std")]
pub mod syntax;

#[cfg(feature = "std")]
pub use {
    error::{Error, ErrorKind, HardwareFault},
    health::Health,
    mil1553_driver::{self as driver, Card, Waker},
    selector::Selector,
    service::{Service, ServiceThread},
    shared::open,
    summit::capabilities::{Capabilities, capabilities},
    summit::device::Device,
};
