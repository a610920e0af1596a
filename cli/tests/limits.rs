//! Input beyond the documented limits is refused at once, within a small amount of memory.

mod common;

use std::process::{Command, Stdio};

use common::{Finished, Lab, Running};

const MEMORY_KIB: u32 = 64 * 1024;
const ENDLESS_COMMENTS: &str = "yes '# comment'";
const DEEP_NESTING: &str = "(printf 'a = '; head -c 500000 /dev/zero | tr '\\0' '[')";
/// Every command that reads a TOML file.
const DOCUMENT_READERS: [&str; 9] = [
    "bc --check -",
    "rt -d mock:lab -",
    "sdbp run --profile -",
    "sdbp plan -",
    "ecss run --profile -",
    "ctdb run --schedule -",
    "mbus run -",
    "dump one.log --parameters -",
    "selftest -d mock:lab --board -",
];

/// Runs the program under the memory cap, with the output of `producer` as its input.
fn feed(producer: &str, arguments: &str) -> Finished {
    let lab = Lab::new();
    lab.write("one.log", "(100.0003000) ch2 B 09-T-03-05 4C65 4800 FF06 449A 5000 1825 0002 gap=8.5\n");
    let script = format!("ulimit -d {MEMORY_KIB} && {producer} 2>/dev/null | \"$0\" {arguments}");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_mil1553")]).current_dir(lab.path("."));
    shell.env("MIL1553_RUNTIME_DIR", lab.path("buses")).env_remove("MIL1553_DEVICE");
    Running::spawn(shell.stdout(Stdio::piped()).stderr(Stdio::piped())).finish()
}

#[track_caller]
fn assert_refused(producer: &str, arguments: &str, cause: &str) {
    let finished = feed(producer, arguments);
    assert!(finished.code == Some(1) && finished.stderr.contains(cause), "{producer} | {arguments}: {finished:#?}");
}

#[test]
fn endless_documents() {
    for reader in DOCUMENT_READERS {
        assert_refused(ENDLESS_COMMENTS, reader, "larger than the limit");
    }
}

#[test]
fn deeply_nested_documents() {
    for reader in DOCUMENT_READERS {
        assert_refused(DEEP_NESTING, reader, "recurs");
    }
}

#[test]
fn endless_and_deeply_nested_tables() {
    assert_refused(ENDLESS_COMMENTS, "icd check -", "larger than the limit");
    assert_refused(&format!("(echo 'version = 1'; {DEEP_NESTING})"), "icd check -", "recurs");
}

#[test]
fn endless_recordings_that_are_none() {
    for reader in ["dump -", "stats -", "convert - out.c10", "sdbp check -", "ecss check -"] {
        assert_refused("cat /dev/zero", reader, "not a recording");
        assert_refused("(cat one.log; tr '\\0' 1 </dev/zero)", reader, "longer than");
    }
}

#[test]
fn endless_oversized_packets() {
    // A header whose length field is FFFF, then no end.
    let packets = "(printf '\\010\\001\\300\\000\\377\\377'; yes)";
    assert_refused(packets, "sdbp run --tm -", "65542 octets");
    assert_refused(packets, "ctdb run --tm -", "65542 octets");
}
