//! The protocol tests of the MIL-HDBK-1553A RT validation plan.
