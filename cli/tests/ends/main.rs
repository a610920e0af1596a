//! What the live commands and the ends of all protocols do alike.

#[path = "../common/mod.rs"]
mod common;
mod losses;
mod property;
mod test_bed;

use std::io::Read;

use common::{Lab, Running, eventually, json_lines};

/// For each protocol: its bus controller and its terminal, both with load of their own, and the terminal's address.
const PROTOCOLS: [(&str, &str, u64); 2] =
    [("sdbp bc --profile one.toml", "sdbp rt --profile one.toml", 5), ("ctdb bc", "ctdb rt --generate", 3)];

/// A packet that has its number as its sequence count, and in all its data.
fn numbered(number: u16, octets: usize) -> Vec<u8> {
    let header = [0x00C0, 0xC000 | number, u16::try_from(octets - 7).unwrap()].map(u16::to_be_bytes).concat();
    header.into_iter().chain(number.to_be_bytes().into_iter().cycle()).take(octets).collect()
}

fn numbered_file(count: u16, octets: usize) -> Vec<u8> {
    (0..count).flat_map(|number| numbered(number, octets)).collect()
}

/// The numbers of the packets in a file, which have to be whole and unchanged.
fn numbers(mut file: &[u8]) -> Vec<u16> {
    let mut numbers = Vec::new();
    while let [_, _, high, low, long, short, ..] = *file {
        let (number, octets) =
            (u16::from_be_bytes([high & 0x3F, low]), usize::from(u16::from_be_bytes([long, short])) + 7);
        assert_eq!(file[..octets], numbered(number, octets));
        numbers.push(number);
        file = &file[octets..];
    }
    assert!(file.is_empty());
    numbers
}

/// The last line that a command has printed as JSON.
fn summary(ended: &common::Finished) -> serde_json::Value {
    json_lines(&ended.stdout).pop().unwrap_or_else(|| panic!("{ended:#?}"))
}

fn lab() -> Lab {
    let lab = Lab::new();
    lab.write("one.toml", "unit = [{rt = 5, packets_per_second = 16}]");
    lab.write("poll.toml", "[[frame]]\nperiod_us = 16000\nslot = [{ rt = 5, sa = 1, words = 1 }]");
    lab
}

#[test]
fn every_end_takes_the_same_options_and_is_strict_when_asked() {
    for (controller, terminal, _) in PROTOCOLS {
        let lab = lab();
        for end in [controller, terminal] {
            let ended = lab.run(&format!("{end} -d mock:lab --seconds 0.1 --count 1 --json --strict --record -"));
            assert!(ended.stderr.ends_with("timed out after 0 of 1 packets\n"), "{end}: {ended:#?}");
            assert!(ended.code == Some(1) && ended.stderr.contains(r#"{"event":"summary""#), "{end}: {ended:#?}");
        }
        // Without its terminal a bus controller sees errors, which only a strict one fails on.
        for (strict, code) in [("", 0), ("--strict", 1)] {
            let alone = lab.start(&format!("{controller} -d mock:lab {strict}"), "does not answer");
            assert_eq!(alone.interrupt().code, Some(code), "{controller} {strict}");
        }
    }
    let lab = lab();
    let _terminal = lab.start("sdbp rt --profile one.toml -d mock:lab", "ready");
    lab.ok("sdbp bc --profile one.toml -d mock:lab --count 3 --strict");
}

#[test]
fn an_end_records_its_own_messages_as_a_monitor_sees_them() {
    let words = |message: &serde_json::Value| message["words"].clone();
    for (controller, terminal, address) in PROTOCOLS {
        let lab = lab();
        let _bus = lab.start("bus lab --patience-ms 60000", "ready");
        let monitor = lab.start("monitor -d mock:lab --json", "ready");
        let terminal = lab.start(&format!("{terminal} -d mock:lab --record rt.log"), "ready");
        let _stranger = lab.start("rt -d mock:lab --rt 9", "ready");
        lab.ok(&format!("{controller} -d mock:lab --count 3 --record bc.c10"));
        lab.ok("send -d mock:lab --rt 9 --sa 1 1");
        terminal.interrupt().success();

        let mut seen = json_lines(&monitor.interrupt().success());
        assert_eq!(seen.pop().unwrap()["rt"], 9);
        assert!(seen.iter().any(|message| message["rt"] == address));
        for file in ["rt.log", "bc.c10"] {
            let recorded = json_lines(&lab.ok(&format!("dump {file} --json")));
            assert!(recorded.iter().map(words).eq(seen.iter().map(words)), "{controller}: {file}");
        }
    }
    let lab = lab();
    assert!(lab.fails("ctdb rt --tcp 0 --record a.log", 2).contains("needs a bus"));
    assert!(lab.fails("sdbp bc -d ffff:ff:1f.7 --record a.log", 2).contains("--record-device"));
}

#[test]
fn a_wrap_fault_is_told_at_once_and_fails_every_command_at_its_end() {
    let pairs = PROTOCOLS.map(|(controller, terminal, _)| [controller, terminal]);
    for commands in pairs.into_iter().chain([["bc poll.toml", "rt --rt 5"]]) {
        let lab = lab();
        let running = commands.map(|command| lab.start(&format!("{command} -d mock:lab"), "ready"));
        lab.ok("fault -d mock:lab hardware wrap");
        let running = running.map(|mut command| {
            assert!(command.await_note("wrap failure").contains("warning"));
            command
        });
        for ended in running.map(Running::interrupt) {
            let last = ended.stderr.lines().last().unwrap();
            assert!(ended.code == Some(1) && last.contains("wrap failure"), "{commands:?}: {ended:#?}");
        }
    }
}

#[test]
fn a_reader_that_takes_nothing_holds_up_no_card_and_loses_no_line() {
    let lab = lab();
    let slot = format!("{{ rt = 5, sa = 1, data = '{}' }},", "1111 ".repeat(32));
    lab.write("full.toml", format!("[[frame]]\nperiod_us = 16000\nslot = [{}]", slot.repeat(16)));
    let _bus = lab.start("bus lab --patience-ms 3600000", "ready");
    let unread = |command: &str| {
        let (reader, writer) = std::io::pipe().unwrap();
        let mut running = Running::spawn(lab.command(&format!("{command} -d mock:lab --json")).stdout(writer));
        running.await_note("ready");
        (running, reader)
    };
    let commands = ["rt --rt 5 --count 1600", "monitor --count 1600", "bc full.toml --count 100"].map(unread);
    // Each has printed several times what its pipe holds by then.
    eventually("the schedule is over", || !lab.ok("bus lab --status").contains(" bc "));
    for (running, mut reader) in commands {
        let mut printed = String::new();
        reader.read_to_string(&mut printed).unwrap();
        assert_eq!(json_lines(&printed).len(), 1600);
        running.finish().success();
    }
}

#[test]
fn a_refused_link_leaves_no_recording_in_the_way() {
    let lab = lab();
    for refused in ["--tc missing.bin", "--tm-out missing/tm.bin"] {
        for command in ["sdbp bc -d mock:lab", "ctdb bc -d mock:lab", "sdbp run"] {
            lab.fails(&format!("{command} --record new.log {refused}"), 1);
            lab.ok(&format!("{command} --record new.log --seconds 0.05"));
            std::fs::remove_file(lab.path("new.log")).unwrap();
        }
    }
}

#[test]
fn an_end_stops_when_the_reader_of_its_json_has_gone() {
    for (controller, ..) in PROTOCOLS {
        let lab = lab();
        let (reader, writer) = std::io::pipe().unwrap();
        let command = format!("{controller} -d mock:lab --tm-out tm.bin --json");
        let mut running = Running::spawn(lab.command(&command).stdout(writer));
        running.await_note("ready");
        drop(reader);
        running.finish().success();
    }
}

#[test]
fn commands_that_come_too_late_get_no_warning() {
    let lab = lab();
    lab.write("many.txt", "data 5 2 1111\n".repeat(200_000));
    let ended = lab.run("rt -d mock:lab --rt 5 --commands many.txt --timeout 0.1");
    assert!(ended.code == Some(0) && !ended.stderr.contains("warning"), "{ended:#?}");
}
