//! Roles that are served in the background, behind calls that block. The Python and C bindings translate them.
//!
//! A program in those languages sends, waits and sleeps as it likes, and has no service loop. So each role here is
//! served for it: by a thread on a real card or a shared bus, and by the [`Simulation`] whenever virtual time passes.
//! What a role has to tell waits in a bounded queue, and a loss takes its place in that queue as an [`Error`].
//!
//! Every call takes `&self`, and any thread may make it. This crate serves the bindings alone, and may change.

#![doc(hidden)]

mod columns;
mod controller;
mod error;
mod fault;
mod files;
mod interruption;
mod monitor;
mod packets;
mod port;
mod queue;
mod recording;
mod schedule;
mod served;
mod shared_bus;
mod simulation;
mod table;
mod terminal;
mod validation;

pub use columns::{Cells, Columns};
pub use controller::Controller;
pub use error::{Error, Kind};
pub use fault::parse_fault;
pub use interruption::end_waits_when;
pub use monitor::Monitor;
pub use packets::{Arrival, PacketEnd, Protocol, Settings, Side};
pub use port::Port;
pub use recording::Recording;
pub use schedule::{NamedSlot, Plan, Report, Run};
pub use shared_bus::SharedBus;
pub use simulation::Simulation;
pub use table::{transfer_with, words_with};
pub use terminal::{Terminal, load_setup};
pub use validation::{Subject, Verdict, validate};

/// Locks a mutex whose value is consistent between calls, whoever has panicked.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
