//! `send`, `receive`, `scan` and `selftest`, judged by the words that a monitor sees.

use serde_json::json;

use crate::common::{Lab, Running, json_lines};
use crate::{monitor, next_message, terminal};

#[test]
fn words_wrap_around_between_processes() {
    let lab = Lab::new();
    let (terminal, mut monitor) = (terminal(&lab, "--rt 5"), monitor(&lab));
    assert_eq!(lab.ok("send -d mock:lab --rt 5 --sa 30 1111 2222"), "");
    assert_eq!(lab.ok("receive -d mock:lab --rt 5 --sa 30 --words 2"), "1111 2222\n");
    assert_eq!(next_message(&mut monitor), "A 2BC2 1111 2222 2800");
    assert_eq!(next_message(&mut monitor), "A 2FC2 2800 1111 2222");
    assert_eq!(terminal.interrupt().success(), "RT 5 received SA 30 on bus A: 1111 2222\n");
}

#[test]
fn all_ten_formats() {
    let lab = Lab::new();
    let (_terminals, mut monitor) = (terminal(&lab, "--rt 5,6 --data 2=CAFE,F00D"), monitor(&lab));
    for (command, printed, words) in [
        ("send --rt 5 --sa 1 --bus b 0xabcd", "", "B 2821 ABCD 2800"),
        ("receive --rt 5 --sa 2 --words 1", "CAFE\n", "A 2C41 2800 CAFE"),
        ("send --rt 6 --sa 1 --from-rt 5 --from-sa 2 --words 2", "CAFE F00D\n", "A 3022 2C42 2800 CAFE F00D 3000"),
        ("send --rt 5 --mode transmit-status", "2800\n", "A 2C02 2800"),
        ("send --rt 5 --mode 17 0040", "", "A 2811 0040 2800"),
        ("send --rt 5 --mode Transmit_Last_Command", "2811\n", "A 2C12 2800 2811"),
        ("send --rt broadcast --sa 1 7", "", "A F821 0007"),
        ("send --rt 31 --sa 2 --from-rt 5 --words 1", "CAFE\n", "A F841 2C41 2800 CAFE"),
        ("send --rt 31 --mode synchronize", "", "A FC01"),
        ("send --rt 31 --mode 17 1", "", "A F811 0001"),
        ("send --rt 5 --sa 31 --mode 17 0040", "", "A 2BF1 0040 2800"),
        ("send --command 2C41", "CAFE\n", "A 2C41 2800 CAFE"),
        ("send --command 3021,2C41", "CAFE\n", "A 3021 2C41 2800 CAFE 3000"),
    ] {
        assert_eq!(lab.ok(&format!("{command} -d mock:lab")), printed, "{command}");
        assert_eq!(next_message(&mut monitor), words, "{command}");
    }
}

#[test]
fn the_device_can_come_from_the_environment() {
    let lab = Lab::new();
    let _terminal = terminal(&lab, "--rt 5 --data 1=1,2 --flags terminal_flag");
    let mut command = lab.command("receive --rt 5 --sa 1 --words 3 --json");
    let outcome = json_lines(&Running::spawn(command.env("MIL1553_DEVICE", "mock:lab")).finish().success());
    let expected = json!({
        "bus": "A", "rt": 5, "direction": "transmit", "sa": 1, "mode_code": null, "word_count": 3,
        "transmit_rt": null, "transmit_sa": null, "result": "ok", "status": 0x2801, "second_status": null,
        "flags": ["terminal_flag"], "data": [1, 2, 0], "tries": 1, "answered_on": "A",
    });
    assert_eq!(outcome, [expected]);
}

#[test]
fn an_empty_variable_names_no_device() {
    let lab = Lab::new();
    let run = |arguments| Running::spawn(lab.command(arguments).env("MIL1553_DEVICE", "")).finish();
    let refused = run("scan");
    assert!(refused.code == Some(2) && refused.stderr.contains("has to name a card"), "{refused:#?}");
    run("validate --rt 7 --only 5.2.1.3.7").success();
}

#[test]
fn what_receive_prints_can_be_sent_as_one_argument() {
    let lab = Lab::new();
    let terminal = terminal(&lab, "--rt 5");
    Running::spawn(lab.command("send -d mock:lab --rt 5 --sa 1 1,2").arg("CAFE F00D\n")).finish().success();
    assert_eq!(terminal.interrupt().success(), "RT 5 received SA 1 on bus A: 0001 0002 CAFE F00D\n");
}

#[test]
fn a_retry_takes_the_bus_that_it_is_told_to() {
    let lab = Lab::new();
    let (_terminal, mut monitor) = (terminal(&lab, "--rt 5"), monitor(&lab));
    lab.ok("fault -d mock:lab no-response --bus A");
    lab.fails("send -d mock:lab --rt 5 --sa 1 --retries 1 1", 1);
    lab.ok("send -d mock:lab --rt 5 --sa 1 --retries 4 --retry-bus other 2");
    let seen = [(); 4].map(|()| next_message(&mut monitor));
    assert_eq!(seen, ["A 2821 0001", "A 2821 0001", "A 2821 0002", "B 2821 0002 2800"]);
}

#[test]
fn a_silent_or_busy_terminal_or_a_missing_device_is_a_failure() {
    let lab = Lab::new();
    let _terminal = terminal(&lab, "--rt 6 --flags busy");
    for (command, cause) in [
        ("send -d mock:lab --rt 5 --sa 1 1111", "RT 5 receive SA 1, 1 word, on bus A: no response"),
        ("receive -d mock:lab --rt 5 --sa 1 --words 2", "RT 5 transmit SA 1, 2 words, on bus A: no response"),
        ("receive -d mock:lab --rt 6 --sa 1", "the terminal is busy (status 3008)"),
        ("send -d mock:lab --rt 6 --mode 9", "status 3408"),
        ("scan -d mock:empty", "mock:empty: no terminal answers"),
        ("receive -d ffff:ff:1f.7 --rt 5 --sa 1", "ffff:ff:1f.7"),
    ] {
        let line = lab.fails(command, 1);
        assert!(line.contains(cause), "{command}: {line}");
    }
}

#[test]
fn wrong_values_are_wrong_usage_and_start_no_bus() {
    let lab = Lab::new();
    let too_many = format!("send --rt 5 --sa 1{}", " 1".repeat(33));
    for (command, cause) in [
        ("send --rt 32 --sa 1 1", "RT address 32 is out of range (0 to 31)"),
        ("receive --rt 31 --sa 1", "RT address 31 is out of range (0 to 30)"),
        ("rt --rt 31", "RT address 31 is out of range (0 to 30)"),
        ("send --rt -1 --sa 1 1", "RT address"),
        ("send --rt 5 --sa 1 -32769", "word -32769 is out of range"),
        ("receive --rt 5 --sa -1", "subaddress"),
        ("rt --rt -1", "RT address"),
        ("send --rt 5 --sa 0 1", "subaddress 0 is out of range (1 to 30)"),
        ("send --rt 5 --sa 1 10000", "word is out of range (0000 to FFFF)"),
        ("send --rt 5 --sa 1 xyz", "expected a hexadecimal word"),
        ("receive --rt 5 --sa 1 --words 33", "word count 33 is out of range (1 to 32)"),
        (&too_many, "33 data words are too many"),
        ("send --rt 5 --sa 1", "no data words to send"),
        ("send --rt 5 1", "needs --sa or --mode"),
        ("send --rt 5 --sa 1 --words 2 1", "--words differs"),
        ("send --rt 5 --sa 1 --mode 1", "--mode does not go with --sa"),
        ("send --rt 5 --mode 17", "takes exactly one data word"),
        ("send --rt 5 --mode 1 1", "takes no data"),
        ("send --rt 31 --mode 2", "may not be broadcast"),
        ("send --rt 5 --sa 1 --from-rt 5 --words 1", "other than the receiver"),
        ("send --rt 5 --sa 1 --from-sa 2 1", "--from-sa needs --from-rt"),
        ("send --rt 5 --sa 1 --retries 5 1", "expected 0 to 4"),
        ("rt --rt 5 --data 1=1 --data 1=2", "subaddress 1 is given data twice"),
    ] {
        let line = lab.fails(&format!("{command} -d mock:lab"), 2);
        assert!(line.contains(cause), "{command}: {line}");
    }
    assert!(!lab.path("buses").exists());
}

#[test]
fn scan_shows_each_bus() {
    let lab = Lab::new();
    let _terminals = [terminal(&lab, "--rt 0,30"), terminal(&lab, "--rt 7 --flags busy")];
    // A terminal answers with the status word of its last command.
    lab.fails("send -d mock:lab --rt 7 --sa 1 1", 1);
    lab.ok("fault -d mock:lab no-response --rt 30 --bus B");
    let table = lab.ok("scan -d mock:lab");
    let rows: Vec<_> = table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(rows, ["RT bus A bus B", "0 0000 0000", "7 3808 (busy) 3808 (busy)", "30 F000 no response"]);
}

#[test]
fn selftest_names_the_step_that_fails() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab", "ready");
    assert_eq!(lab.ok("selftest -d mock:lab"), "reset          pass\nbuilt-in test  pass\nhealth         no faults\n");
    for (fault, results, counter) in [
        ("bit", ["pass", "fail"], "built_in_test_faults"),
        ("initialisation", ["fail", "skipped"], "initialisation_faults"),
    ] {
        lab.ok(&format!("fault -d mock:lab hardware {fault} --times 1"));
        let finished = lab.run("selftest -d mock:lab --json");
        let report = json_lines(&finished.stdout).remove(0);
        assert_eq!([&report["reset"], &report["built_in_test"]], results, "{finished:#?}");
        assert_eq!((&report["health"][counter], finished.code), (&json!(1), Some(1)));
    }
}
