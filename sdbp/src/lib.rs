//! The Herschel/Planck Satellite Data Bus Protocol: CCSDS packets over MIL-STD-1553B.
//!
//! A second is a frame of 64 subframes, and a [`Profile`] says which unit may send a TM packet in each. [`bc`] is the
//! spacecraft computer's side and [`rt`] a unit's; `examples/instrument.rs` runs both. [`testbed`] simulates whole
//! spacecraft, [`faults`] break the protocol on purpose, [`check`] judges recorded traffic, and [`plan`] makes budgets.
//! Clause numbers are those of the protocol's technical note.

#![warn(clippy::missing_errors_doc)]

pub mod bc;
pub mod check;
pub mod faults;
mod odd_lengths;
pub mod plan;
pub mod profile;
pub mod rt;
pub mod testbed;
pub mod wire;

pub use profile::Profile;

/// Notices that can wait in a machine.
const NOTICES: usize = 128;
