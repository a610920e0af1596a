//! The workstation commands as far as they go without a card. `tests/guest` has the rest.

mod commands;
#[path = "../common/mod.rs"]
mod common;
mod first_card;

/// A file of the repository.
fn source(path: &str) -> String {
    std::fs::read_to_string(format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}
