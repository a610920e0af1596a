//! The remote terminal.
//!
//! The chip answers on its own from its buffers. The host reads what has arrived and loads what
//! is to be sent, either woken by interrupts ([`RemoteTerminal::wait`]) or by polling.

mod bank;
mod command;
mod config;
mod event;
mod fields;
mod file;

pub use self::bank::Bank;
pub use self::command::Command;
pub use self::config::{Buffering, Config};
pub use self::event::{Event, ModeCommand, Received, Target};
#[doc(hidden)]
pub use self::fields::EventFields;
pub use self::file::Setup;
pub use crate::summit::rt::RemoteTerminal;
