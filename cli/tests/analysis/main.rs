//! The commands that need no card: `mbus run`, `sdbp plan`, `sdbp check` and `ecss check`.

mod check;
#[path = "../common/mod.rs"]
mod common;
mod ecss_check;
mod mbus;
mod plan;
