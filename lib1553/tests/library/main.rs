//! The library and the mock, from outside.
//!
//! Expected words, addresses and register values are literals, worked out from MIL-STD-1553B and
//! from public drivers for the chip. The library and the mock share their layout constants, so
//! only literals can show that those are right.

mod api;
mod chip;
mod controller;
mod faults;
mod monitor;
mod preempted;
mod probe;
mod random;
mod support;
mod terminal;
mod trace;
mod variants;
mod whole_bus;
mod wire;
