//! The parts of the benchmark that need no other program. `.ci/run` runs the rest.

use std::process::Command;

#[test]
fn the_roles_allocate_nothing_in_steady_state() {
    let output = Command::new(env!("CARGO_BIN_EXE_mil1553-bench")).args(["--short", "roles"]).output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(printed.lines().any(|line| line.contains("heap allocations") && line.contains(" 0  (met")), "{printed}");
}
