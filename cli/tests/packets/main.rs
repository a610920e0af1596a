//! `mil1553 packet` and `mil1553 ctdb`, as a user runs them.

#[path = "../common/mod.rs"]
mod common;
mod ctdb;
mod ecss;
mod packet;

/// The address in a line that ends with one.
fn address(note: &str) -> &str {
    note.rsplit(' ').next().unwrap()
}
