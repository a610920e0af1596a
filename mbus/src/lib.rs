//! The IAE/DLR Measurement Bus.
