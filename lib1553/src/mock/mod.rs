//! A mock card and the virtual bus that connects such cards.
//!
//! The mock is a [`Card`](crate::Card) like any other: a model of the chip runs the descriptor
//! tables, command blocks and monitor blocks in its RAM, and meets other cards only as timed
//! words on buses A and B.

mod active;
mod backlog;
mod burst;
mod bus;
mod card;
mod chip;
mod decoder;
mod fault;
mod fault_text;
mod generator;
mod hosts;
mod medium;
mod probe;
mod recorder;
mod sim;
mod tap;
#[cfg(test)]
mod tests;
mod word;

pub use bus::VirtualBus;
pub use card::{CardId, MockCard};
pub use fault::{Fault, FaultId, FaultKind};
pub use fault_text::ParseFaultError;
pub use hosts::Hosts;
pub use mil1553_driver::{Variant, Variants};
pub use probe::Probe;
pub use tap::Tap;
pub use word::{BusWord, Defect, SyncPattern};
