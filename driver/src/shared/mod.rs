//! Cards that another process serves, over the protocol of QEMU's ivshmem server.
//!
//! A client that connects to a server's socket gets a block of shared memory and two eventfds:
//! a doorbell to the server and an interrupt from it. QEMU turns the same three into a PCI
//! device. The memory holds the card's RAM and a mailbox that stands in for its registers.
//!
//! This module is the plumbing under `lib1553::shared`, which is the interface to use.

#![doc(hidden)]

mod alarms;
mod client;
mod folder;
mod hub;
mod ivshmem;
mod launch;
mod mailbox;
mod port;
mod queue;
mod socket;
#[cfg(test)]
mod tests;

pub use alarms::Alarms;
pub(crate) use client::{Client, Link, close_abandoned};
pub use folder::{Endpoint, FOLDER_VARIABLE, listen_privately, refuse_foreign};
pub use hub::{Event, Hub, Question};
pub use launch::Detached;
pub use mailbox::{Request, Waiter};
pub use port::Port;
pub use queue::Place;
pub use socket::{ANSWER_TIME, Attached, InterruptClock, ask, attach, connect, unless_absent};
