//! The shared bus and the basic traffic commands, each in a process of its own.

#[path = "../common/mod.rs"]
mod common;

#[test]
fn an_unknown_command_is_wrong_usage() {
    assert_eq!(common::Lab::new().run("transmogrify").code, Some(2));
}
