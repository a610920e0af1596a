//! The Herschel/Planck Satellite Data Bus Protocol: CCSDS packets over MIL-STD-1553B.

pub mod bc;
pub mod check;
mod hosted;
mod mailbox;
pub mod plan;
pub mod profile;
pub mod rt;
pub mod testbed;
pub mod wire;

pub use profile::Profile;
