//! `fault`: each kind shows on a running bus, and goes when it is cleared.

use crate::common::{Lab, json_lines};
use crate::{monitor, next_json, on_the_bus, terminal};

const READ: &str = "receive -d mock:lab --rt 5 --sa 2 --words 2";

#[test]
fn faults_in_a_message_hit_once_and_the_monitor_names_them() {
    let lab = Lab::new();
    let (_terminal, mut monitor) = (terminal(&lab, "--rt 5 --data 2=CAFE,F00D"), monitor(&lab));
    for (fault, listed, error) in [
        ("parity --word 2", "parity word=2", "invalid_word"),
        ("sync --word 3", "sync word=3", "message_error"),
        ("manchester --word 3", "manchester word=3", "invalid_word"),
        ("bit-count --word 2 --bits -1", "bit-count word=2 bits=-1", "invalid_word"),
        ("gap --word 3 --us 4.5", "gap word=3 ns=4500", "message_error"),
        ("word-count --words 1", "word-count words=1", "word_count"),
        ("word-count --words -1", "word-count words=-1", "word_count"),
        ("late-response --us 20", "late-response ns=20000", "no_response"),
        ("no-response", "no-response", "no_response"),
        ("status-address --address 9", "status-address address=9", "message_error"),
        ("endless-transmission", "endless-transmission", "word_count"),
    ] {
        let line = lab.ok(&format!("fault -d mock:lab {fault} --rt 5 --sa 2 --direction transmit --bus a --times 1"));
        assert!(line.ends_with(&format!(" {listed} rt=5 sa=2 direction=transmit bus=A times=1\n")), "{line}");
        assert_eq!(lab.ok("fault -d mock:lab list"), line);
        assert!(lab.fails(READ, 1).contains(" response"), "{fault}");
        let seen = next_json(&mut monitor);
        assert!(seen["errors"].as_array().unwrap().contains(&error.into()), "{fault}: {seen}");

        assert_eq!(lab.ok(&format!("{READ} --bus B")), "CAFE F00D\n", "{fault}");
        while on_the_bus(&next_json(&mut monitor)) != "B 2C42 2800 CAFE F00D" {}
    }
    assert_eq!(lab.ok("fault -d mock:lab list"), "");
}

#[test]
fn faults_of_a_bus_last_until_they_are_cleared() {
    let lab = Lab::new();
    let _terminal = terminal(&lab, "--rt 5 --data 2=CAFE,F00D");
    for (fault, spares_b) in
        [("cut-bus A", true), ("babble A", true), ("duplicate-address --rt 5", false), ("word-errors 1", false)]
    {
        lab.ok(&format!("fault -d mock:lab {fault}"));
        lab.fails(READ, 1);
        assert_eq!(lab.run(&format!("{READ} --bus B")).code == Some(0), spares_b, "{fault}");
        lab.ok("fault -d mock:lab clear");
        assert_eq!(lab.ok(&format!("{READ} --retries 1")), "CAFE F00D\n", "{fault}");
    }
}

#[test]
fn one_fault_is_cleared_by_its_number() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab", "ready");
    lab.ok("fault cut-bus A -d mock:lab");
    lab.ok("fault -d mock:lab no-response --card 3");
    lab.ok("fault -d mock:lab clear 1");
    let left = json_lines(&lab.ok("fault -d mock:lab list --json"));
    assert_eq!(left, [serde_json::json!({ "id": 2, "fault": "no-response card=3" })]);
    assert!(lab.fails("fault -d mock:lab clear 1 2", 1).contains("fault 1 is not in force"));
    assert_eq!(lab.ok("fault -d mock:lab list"), "");
}

#[test]
fn a_hardware_fault_ends_only_its_terminal() {
    let lab = Lab::new();
    let _bystander = terminal(&lab, "--rt 6");
    for (fault, cause) in [("dma", "DMA failure"), ("address-parity", "wrong parity")] {
        let victim = terminal(&lab, "--rt 5");
        lab.ok(&format!("fault -d mock:lab hardware {fault} --rt 5 --times 1"));
        lab.run(READ);
        let finished = victim.finish();
        assert!(finished.code == Some(1) && finished.stderr.contains(cause), "{finished:#?}");
        lab.ok("send -d mock:lab --rt 6 --sa 1 1");
    }
}

#[test]
fn faults_need_a_running_mock_bus_and_sane_numbers() {
    let lab = Lab::new();
    assert!(lab.fails("fault -d mock:lab list", 1).contains("the bus is not running"));
    for command in [
        "fault list",
        "fault -d 0000:03:00.0 list",
        "fault -d mock:lab parity --word 36",
        "fault -d mock:lab word-count --words 0",
        "fault -d mock:lab gap --word 1 --us inf",
        "fault -d mock:lab word-errors 2",
        "fault -d mock:lab cut-bus C",
    ] {
        lab.fails(command, 2);
    }
}

#[test]
fn word_errors_are_listed_while_they_last() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab --word-error-rate 1", "ready");
    let _terminal = terminal(&lab, "--rt 5");
    lab.fails(READ, 1);
    assert_eq!(lab.ok("fault -d mock:lab list"), "- word-errors rate=1\n");
    lab.ok("fault -d mock:lab word-errors 0.001");
    assert_eq!(crate::bus_status(&lab)["word_error_rate"], 0.001);
    lab.ok("fault -d mock:lab clear");
    assert_eq!(lab.ok("fault -d mock:lab list"), "");
}
