//! What the packet protocols over MIL-STD-1553B share.
//!
//! A [`Session`] joins one [`End`] of a protocol to files, pipes and sockets ([`links`]), and keeps the [`Account`] of
//! every packet.

// The hidden items are for writing a protocol, which has three layers at each end. Its machine holds the state and does
// no I/O; `Mailbox` and `Notices` are its queues. Its `Driver` runs the machine on a card. A `Service` runs the driver on
// a thread, behind calls that can block. The `rig` runs both ends in virtual time.

#![warn(clippy::missing_errors_doc)]

mod account;
mod bus_error;
mod end;
mod error;
pub mod faults;
pub mod links;
mod operator;
mod outcome;
mod queues;
#[doc(hidden)]
pub mod rig;
mod rules;
mod service;
mod session;

pub use account::{Account, Cause};
pub use bus_error::BusErrorKind;
pub use end::{End, Origin, Shortfall};
pub use error::Error;
pub use operator::Operator;
pub use outcome::Outcome;
pub use service::Driver;
pub use session::{Seen, Session};
#[doc(hidden)]
pub use {
    end::Stream,
    queues::{Mailbox, Notices},
    service::Service,
};
