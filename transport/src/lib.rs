//! What packet protocols over MIL-STD-1553B share, so that each has to write only what happens on the bus.
//!
//! A protocol has three layers at each end. Its *machine* holds the state and does no I/O; [`Mailbox`] and [`Notices`]
//! are its queues. Its [`Driver`] runs the machine on a card. A [`Service`] runs the driver on a thread, behind calls
//! that can block.
//!
//! For whole jobs, a [`Session`] joins an [`End`] to files, pipes and sockets ([`links`]) and keeps the
//! [`Account`] of every packet. The [`rig`] runs both ends in virtual time and compares what arrives with what was sent.

#![warn(clippy::missing_errors_doc)]

mod account;
mod end;
mod error;
pub mod faults;
pub mod links;
mod operator;
mod outcome;
mod queues;
pub mod rig;
mod rules;
mod service;
mod session;

pub use account::{Account, Cause};
pub use end::{End, Origin, Shortfall, Stream};
pub use error::Error;
pub use operator::Operator;
pub use outcome::Outcome;
pub use queues::{Mailbox, Notices};
pub use service::{Driver, Service};
pub use session::{Seen, Session};
