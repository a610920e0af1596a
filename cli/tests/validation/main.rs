//! `mil1553 validate` and `mil1553 ecss validate`.

#[path = "../common/mod.rs"]
mod common;
mod ecss;

use common::{Lab, json_lines};

/// Every paragraph of 5.2.1 and 5.2.2 that has a test of its own.
const PARAGRAPHS: &str = "\
    1.1.1 1.1.2 1.2.1 1.2.2 1.3.1.1 1.3.1.2 1.3.1.3 1.3.2.1 1.3.2.2 1.3.2.3 1.3.3.1 1.3.3.2 1.3.3.3 1.3.4.1 1.3.4.2 \
    1.3.4.3 1.3.5.1 1.3.5.2 1.3.5.3 1.3.5.4 1.3.6 1.3.7 1.4 1.4.1 1.5.1 1.5.2 1.5.3 1.6 1.7.1 1.7.2 1.7.3 1.8 1.9 \
    2.1.1 2.1.2.1 2.1.2.2 2.1.3 2.1.4 2.1.5 2.1.6 2.1.7 2.1.8 2.2.1 2.2.2 2.2.3 2.2.4 2.2.5 2.3 2.4.1 2.4.2 2.4.3 \
    2.4.4 2.4.5 2.4.6 2.4.7 2.4.8 2.5.1.1 2.5.1.2 2.5.2";

#[test]
fn our_terminal_passes_the_whole_plan_on_both_buses() {
    let rows = json_lines(&Lab::new().ok("validate --json"));
    for bus in ["A", "B"] {
        let on_bus = rows.iter().filter(|row| row["bus"] == bus);
        let mut paragraphs: Vec<_> = on_bus.map(|row| &row["paragraph"].as_str().unwrap()["5.2.".len()..]).collect();
        paragraphs.dedup();
        assert_eq!(paragraphs.join(" "), PARAGRAPHS);
    }
    assert!(rows.iter().all(|row| row["result"] == "pass"), "{rows:#?}");
    assert_eq!(rows[0]["messages"], 3 * 65_536);
}

#[test]
fn the_table_and_the_xml_agree() {
    let lab = Lab::new();
    assert_eq!(
        lab.ok("validate --only 5.2.1.3.7 --junit report.xml"),
        "Paragraph    Test                                       Bus A    Bus B    Note\n\
         5.2.1.3.7    Terminal fail-safe                         pass     pass     cut off after 740 us\n\
         \n\
         2 passed, 0 failed, 0 skipped; 4 messages\n"
    );
    let xml = String::from_utf8(lab.read("report.xml")).unwrap();
    assert!(xml.contains(r#"tests="2" failures="0" errors="0" skipped="0""#), "{xml}");
    assert!(xml.contains(r#"<testcase classname="bus B" name="5.2.1.3.7 Terminal fail-safe""#), "{xml}");
}

#[test]
fn through_a_card_tests_pass_fail_or_say_why_they_are_skipped() {
    let lab = Lab::new();
    let _terminal = lab.start("rt -d mock:lab --rt 5", "ready");
    let validate = "validate -d mock:lab --rt 5 --bus A --only 5.2.1.3.6,5.2.1.5.2,5.2.2.2.2";
    let rows = json_lines(&lab.ok(&format!("{validate} --json")));
    assert_eq!(rows.iter().map(|row| &row["result"]).collect::<Vec<_>>(), ["skipped", "pass", "pass"]);
    assert_eq!(rows[0]["detail"], "a bus controller card cannot time words to the microsecond");

    lab.ok("fault -d mock:lab no-response --sa 30");
    let failed = lab.run(&format!("{validate} --junit -"));
    assert_eq!((failed.code, &*failed.stderr), (Some(1), "mil1553: 2 of 3 tests failed\n"));
    assert!(failed.stdout.starts_with("<?xml") && failed.stdout.contains(r#"failures="2" errors="0" skipped="1""#));
    assert!(
        failed.stdout.contains(r#"<failure message="step 1: expected CS, got no response. Sent A: 2BC1 +1 data"/>"#)
    );

    assert_eq!(lab.fails("validate -d mock:lab --rt 6", 1), "mil1553: RT 6 does not answer on bus A or bus B\n");
}

#[test]
fn a_run_that_is_interrupted_does_not_look_like_a_pass() {
    let lab = Lab::new();
    let _terminal = lab.start("rt -d mock:lab --rt 5", "ready");
    let mut running = lab.spawn("validate -d mock:lab --rt 5 --only 5.2.1.5.2,5.2.1.6 --junit report.xml");
    running.await_line("5.2.1.5.2");
    assert_eq!(running.interrupt().code, Some(1));
    assert!(
        String::from_utf8(lab.read("report.xml"))
            .unwrap()
            .contains(r#"<error message="stopped before the last test"/>"#)
    );
}

#[test]
fn wrong_usage_gets_one_line() {
    let lab = Lab::new();
    for (arguments, code, cause) in [
        ("--only 5.3", 2, "no test under paragraph '5.3'"),
        ("--rt 31", 2, "out of range"),
        ("-d mock:lab", 2, "--rt"),
        ("--words 8", 2, "needs -d"),
        ("--json --junit -", 2, "standard output"),
        ("-d mock:lab --rt 5 --illegal r1-30", 2, "subaddress 30"),
        ("-d mock:lab --rt 5 --illegal x1", 2, "expected r, t or m"),
        ("--junit missing/report.xml", 1, "cannot create missing/report.xml"),
    ] {
        let line = lab.fails(&format!("validate {arguments}"), code);
        assert!(line.contains(cause), "{arguments}: {line}");
    }
}

#[test]
fn the_environment_names_the_card_only_together_with_an_address() {
    let lab = Lab::new();
    let run = |arguments: &str| {
        let mut command = lab.command(&format!("validate --only 5.2.1.3.7 {arguments}"));
        common::Running::spawn(command.env("MIL1553_DEVICE", "mock:lab")).finish()
    };
    assert!(run("").success().contains("2 passed"));
    assert_eq!(run("-d mock:lab").code, Some(2));
    assert_eq!(run("--words 8").code, Some(2));
    assert_eq!(run("--rt 5").stderr, "mil1553: RT 5 does not answer on bus A or bus B\n");
}
