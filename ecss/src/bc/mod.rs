//! The bus controller.
//!
//! A [`Machine`] holds the state and does no I/O, and a [`Driver`] runs it on a card. A [`Service`] does that on a
//! thread, and a [`Controller`] in a [`Session`](mil1553_transport::Session) with files and sockets.
//!
//! A frame is settled two frames ahead, as the standard's turns allow. If the host is later than that, the card sends the
//! syncs by itself, and the transfers wait for their next frames.

mod acquisition;
mod clock;
mod command;
mod control;
mod controller;
mod distribution;
mod driver;
mod filler;
mod link;
mod machine;
mod notice;
mod request;
mod service;
mod status;

pub use self::clock::Tick;
pub use self::command::{Command, CommandError};
pub use self::controller::Controller;
pub use self::driver::Driver;
pub use self::machine::{Config, Machine};
pub use self::notice::{Notice, ProtocolError};
pub use self::request::{Origin, Reply, Request, RequestError, Ticket};
pub use self::service::Service;
pub use self::status::{Status, TerminalStatus};

/// An answer to what is sent in one frame is there so many frames later.
const TURN: u64 = 2;
