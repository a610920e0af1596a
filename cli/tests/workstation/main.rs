//! Boards, and the workstation commands as far as they go without a card. `tests/guest` has the rest.

mod boards;
mod commands;
#[path = "../common/mod.rs"]
mod common;
mod model;

/// A file of the repository.
fn source(path: &str) -> String {
    std::fs::read_to_string(format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}
