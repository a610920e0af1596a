//! MIL-STD-1553B for Linux: a bus controller, a remote terminal and a monitor on a Summit-style
//! card, and a mock card on which the same program runs.
//!
//! [`open`] a card by name or take one from a [`mock::VirtualBus`], and turn it into a
//! [`bc::BusController`], an [`rt::RemoteTerminal`] or a [`monitor::Monitor`]; each has an example.
//!
//! Without the default feature `std`, only words and messages remain, and the crate is `no_std`.
//! Clause numbers are those of MIL-STD-1553B.

#![cfg_attr(not(feature = "std"), no_std)]

mod wire;

pub use wire::{
    Bus, Command, Data, Destination, Direction, Format, Message, MessageErrors, ModeCode, Operation, Parts, RtAddress,
    Status, StatusFlags, Subaddress, Transfer, ValueError, WORD_TIME, WordCount,
};

#[cfg(feature = "std")]
pub mod bc;
#[cfg(feature = "std")]
#[doc(hidden)]
pub mod checkup;
#[cfg(feature = "std")]
mod device;
#[cfg(feature = "std")]
mod error;
#[cfg(feature = "std")]
mod health;
#[cfg(feature = "std")]
mod log;
#[cfg(feature = "std")]
mod memory;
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
mod service;
#[cfg(feature = "std")]
pub mod shared;
#[cfg(feature = "std")]
mod summit;

#[cfg(feature = "std")]
pub use {
    device::Device,
    error::{Error, HardwareFault},
    health::Health,
    mil1553_driver::{self as driver, Card, Waker},
    service::{Service, ServiceThread},
    shared::open,
};
