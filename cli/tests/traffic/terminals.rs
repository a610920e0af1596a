//! `rt`, its file and its commands.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::common::{Lab, Running, eventually, json_lines};
use crate::{lab_with_fixtures, next_json, terminal};

#[test]
fn the_stored_file_sets_every_feature() {
    let lab = lab_with_fixtures();
    let terminals = terminal(&lab, "terminals.toml");
    for (command, status, data) in [
        ("receive --rt 5 --sa 2 --words 2", 0x2900, &[0xCAFE, 0xF00D][..]),
        ("receive --rt 5 --sa 3 --words 3", 0x2900, &[1, 0x10, 0x10]),
        ("send --rt 5 --mode 16", 0x2900, &[0x0102]),
        ("send --rt 5 --mode 19", 0x2900, &[0x0155]),
        ("send --rt 5 --mode dynamic-bus-control", 0x2902, &[]),
        ("send --rt 5 --mode 21 000B", 0x2900, &[]),
        ("send --rt 5 --sa 7 1", 0x2D00, &[]),
        ("receive --rt 5 --sa 8", 0x2D00, &[]),
        ("send --rt 5 --mode reset", 0x2D00, &[]),
        ("send --rt 6 --sa 30 1", 0x3000, &[]),
        ("receive --rt 6 --sa 30 --words 1", 0x3000, &[0]),
        ("receive --rt 7 --sa 30 --words 1", 0x3800, &[0x3030]),
    ] {
        let outcome = json_lines(&lab.run(&format!("{command} -d mock:lab --json")).stdout).remove(0);
        assert_eq!((&outcome["status"], &outcome["data"]), (&json!(status), &json!(data)), "{command}");
    }
    lab.ok("send -d mock:lab --rt broadcast --sa 4 1");
    let statuses = [5, 6, 7].map(|rt| lab.ok(&format!("send -d mock:lab --rt {rt} --mode 2")));
    assert_eq!(statuses, ["2D10\n", "3010\n", "3800\n"]);
    assert!(terminals.interrupt().stderr.contains("RT 5: illegal commands 4"));
}

#[test]
fn thirty_one_terminals_come_from_one_file() {
    let lab = Lab::new();
    let table = |rt| format!("[[terminal]]\nrt = {rt}\ntransmit = [{{ sa = 1, data = [{rt}] }}]\n");
    lab.write("all.toml", (0..31).map(table).collect::<String>());
    let terminals = terminal(&lab, "all.toml --json");
    assert_eq!(lab.ok("scan -d mock:lab --json").lines().count(), 62);
    assert_eq!(lab.ok("receive -d mock:lab --rt 30 --sa 1 --words 1"), "001E\n");
    lab.ok("send -d mock:lab --rt broadcast --sa 9 BEEF");
    let events = json_lines(&terminals.interrupt().success());
    assert_eq!(
        events.iter().filter(|event| event["broadcast"] == true && event["data"] == json!([0xBEEF])).count(),
        31
    );
}

#[test]
fn events_as_json_and_the_count_that_ends_them() {
    let lab = lab_with_fixtures();
    let mut terminal = terminal(&lab, "terminals.toml --rt 5 --all --json --count 4");
    lab.ok("send -d mock:lab --rt 5 --sa 1 --bus B 1 2");
    let mut received = next_json(&mut terminal);
    assert!(received["time_tag"].take().is_u64());
    let expected = json!({
        "event": "received", "rt": 5, "bus": "B", "direction": "receive", "sa": 1, "mode_code": null,
        "broadcast": false, "rt_to_rt": false, "time_tag": null, "data": [1, 2],
    });
    assert_eq!(received, expected);
    lab.fails("send -d mock:lab --rt 6 --sa 1 1", 1);
    lab.ok("receive -d mock:lab --rt 5 --sa 1");
    lab.fails("send -d mock:lab --rt 5 --sa 7 1", 1);
    lab.ok("send -d mock:lab --rt 5 --mode synchronize");
    let events = json_lines(&terminal.finish().success());
    assert_eq!(
        events.iter().map(|event| &event["event"]).collect::<Vec<_>>(),
        ["received", "transmitted", "illegal", "mode"]
    );
}

#[test]
fn a_time_out_fails_only_short_of_a_count() {
    let lab = Lab::new();
    lab.ok("rt -d mock:lab --rt 5 --timeout 0.05");
    let finished = lab.run("rt -d mock:lab --rt 5 --timeout 0.05 --count 1");
    assert!(
        finished.code == Some(1) && finished.stderr.ends_with("timed out after 0 of 1 messages\n"),
        "{finished:#?}"
    );
}

#[test]
fn a_closed_pipe_ends_rt_and_bc_even_without_output() {
    let lab = Lab::new();
    lab.write("empty.toml", "[[frame]]\nperiod_us = 16000");
    for command in ["rt --rt 5", "bc empty.toml"] {
        let (_, writer) = std::io::pipe().unwrap();
        Running::spawn(lab.command(&format!("{command} -d mock:lab")).stdout(writer)).finish().success();
    }
}

#[test]
fn commands_change_a_running_terminal_and_bad_ones_are_passed_over() {
    let lab = Lab::new();
    let mut terminal = Running::spawn(lab.command("rt -d mock:lab --rt 5 --commands -").stdin(Stdio::piped()));
    terminal.await_note("ready");
    let long = "x".repeat(5000);
    write!(terminal.stdin(), "data 9 1 1\nwobble\ndata 5 1 G\n{long}\n\nDATA 5 2 CAFE # new\r\nflags 5 terminal_flag")
        .unwrap();
    for warning in ["line 1: RT 9 is not", "line 2: expected one of data", "line 3: invalid value", "line 4: longer"] {
        terminal.await_note(warning);
    }
    eventually("the flag is set", || {
        lab.run("send -d mock:lab --rt 5 --mode 1").stderr.contains("2801 (terminal_flag)")
    });
    assert_eq!(lab.ok("receive -d mock:lab --rt 5 --sa 2 --words 1"), "CAFE\n");
}

#[test]
fn a_named_pipe_takes_commands_from_one_writer_after_another() {
    let lab = Lab::new();
    nix::unistd::mkfifo(&lab.path("orders"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let _terminal = terminal(&lab, "--rt 5 --commands orders");
    for word in ["1111\n", "2222\n"] {
        lab.write("orders", format!("data 5 1 {word}"));
        eventually("the data is new", || lab.ok("receive -d mock:lab --rt 5 --sa 1 --words 1") == word);
    }
}

#[test]
fn a_bad_file_is_refused_with_place_and_cause() {
    let lab = Lab::new();
    for (text, cause) in [
        ("", "there is no [[terminal]]"),
        ("version = 2\nnew_key = 1", "line 1: this release reads version 1 of the format, not 2"),
        ("[[terminal]]\nrt = 31", "line 2: RT address 31 is out of range (0 to 30)"),
        ("[[terminal]]\nrt = 5\ncolour = 1", "line 3: unknown field `colour`"),
        ("[[terminal]]\nrt = 5\nflags = [\"angry\"]", "line 3: expected one of busy"),
        ("[[terminal]]\nrt = 5\ntransmit = [{ sa = 1, data = [65536] }]", "line 3: word 65536 is out of range"),
        ("[[terminal]]\nrt = 5\nbit_word = 0x8000", "RT 5: `bit_word` is at most 0x03FF"),
        ("[[terminal]]\nrt = 5\n[[terminal]]\nrt = 5", "RT 5 is there twice"),
    ] {
        lab.write("bad.toml", text);
        let line = lab.fails("rt -d mock:lab bad.toml", 1);
        assert!(line.starts_with(&format!("mil1553: bad.toml: {cause}")), "{line}");
    }
    assert!(lab.fails("rt -d ffff:ff:1f.7 --rt 5,6", 2).contains("a real card is one terminal"));
}

#[test]
fn a_second_terminal_at_an_address_and_a_second_bus_controller_are_warned() {
    let lab = Lab::new();
    lab.write("empty.toml", "[[frame]]\nperiod_us = 16000");
    lab.write("two.toml", "[[terminal]]\nrt = 5\n[[terminal]]\nrt = 6\ndevice = 'mock:spare'");
    let first = terminal(&lab, "--rt 5,6");
    let bc = lab.start("bc -d mock:lab empty.toml", "ready: 1 frame and 0 messages");
    // Now it is like a program that takes no messages from others.
    std::fs::remove_file(lab.path("buses/mock:lab.bc")).unwrap();
    eventually("the schedule runs", || lab.ok("bus lab --status").contains(" bc "));
    let sent = lab.run("send -d mock:lab --rt 5 --sa 1 1");
    assert!(sent.stderr.contains(&format!("another bus controller, process {}, is running", bc.id())), "{sent:#?}");
    let expected = format!(
        "mil1553: warning: process {} is also RT 5 on mock:lab; both will answer\n\
         mil1553: ready: RT 5 on mock:lab; RT 6 on mock:spare\n",
        first.id()
    );
    assert_eq!(lab.run("rt -d mock:lab two.toml --timeout 0").stderr, expected);
}
