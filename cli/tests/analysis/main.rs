//! The commands that need no card: `mbus run`, `sdbp plan` and `sdbp check`.

mod check;
#[path = "../common/mod.rs"]
mod common;
mod mbus;
mod plan;
