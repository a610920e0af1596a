//! Sharing a card among processes, like a network interface.
//!
//! The kernel gives an IOMMU group to one process, and resets a card whenever that opens or
//! closes it. So a *holder* keeps the group's cards open and lends their channels. A client gets
//! the device's descriptor, with which it maps the BARs itself, and an eventfd. The holder
//! acknowledges and unmasks the interrupt, raises every client's eventfd, and silences the chip
//! of a client that has died.
//!
//! The holder is the program `mil1553`, started by the first client. Where that cannot be had,
//! the same code runs on a thread, for that process alone.

mod card;
mod connection;
mod control;
mod launch;
mod loan;
mod private;
mod protocol;
mod relay;
mod server;
#[cfg(test)]
mod tests;

pub use self::control::{end_all, serve, unbind, users};
pub(crate) use self::launch::borrow;
pub use self::protocol::User;
pub(crate) use self::protocol::Wanted;
