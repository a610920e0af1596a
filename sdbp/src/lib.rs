//! The Herschel/Planck Satellite Data Bus Protocol: CCSDS packets over MIL-STD-1553B.

pub mod check;
pub mod plan;
pub mod profile;
pub mod wire;

pub use profile::Profile;
