//! `mil1553 ecss validate`.

use crate::common::{Lab, Running, json_lines};

/// A bus that waits for its hosts however busy the computer is.
fn patient_bus(lab: &Lab) -> Running {
    lab.start("bus lab --patience-ms 60000", "ready")
}

#[test]
fn a_terminal_without_the_protocol_fails_in_the_table_and_the_xml() {
    let lab = Lab::new();
    let _bus = patient_bus(&lab);
    let _terminal = lab.start("rt -d mock:lab --rt 7", "ready");
    let validate = "ecss validate -d mock:lab --rt 7 --bus B --only 6.2.1.2.1b.12,8.7.2c,8.6.1.2b.3";
    let failed = lab.run(&format!("{validate} --junit report.xml"));
    assert_eq!((failed.code, &*failed.stderr), (Some(1), "mil1553: 1 of 3 tests failed\n"));
    let lines: Vec<_> = failed.stdout.lines().collect();
    assert_eq!(
        lines[..4],
        [
            "Paragraph      Test                                       Bus B    Note",
            "6.2.1.2.1b.12  Transmit last command                      pass",
            "8.7.2c         Health flags stay up                       skipped  no health flag is up",
            "8.6.1.2b.3     Reset DTD                                  FAIL",
        ]
    );
    assert!(lines[4].starts_with("    bus B, reset DTD 0000 4B00 is not confirmed: the DTC is 0000 0000"), "{lines:?}");
    let xml = String::from_utf8(lab.read("report.xml")).unwrap();
    assert!(xml.contains(r#"name="mil1553 ecss validate" tests="3" failures="1" errors="0" skipped="1""#), "{xml}");

    let rows = json_lines(&lab.run(&format!("{validate} --json")).stdout);
    assert_eq!(rows.iter().map(|row| &row["result"]).collect::<Vec<_>>(), ["pass", "skipped", "fail"]);
    assert_eq!(rows[2]["paragraph"], "8.6.1.2b.3");
}

#[test]
fn wrong_usage_and_a_silent_terminal_get_one_line() {
    let lab = Lab::new();
    for (arguments, code, cause) in [
        ("--only 8.4", 2, "no test under clause '8.4'"),
        ("--json --junit -", 2, "standard output"),
        ("--profile steep", 1, "no profile steep"),
        ("--only 8.7.2C", 1, "RT 5 does not answer"),
        ("", 1, "RT 5 does not answer on bus A or bus B"),
    ] {
        let line = lab.fails(&format!("ecss validate -d mock:lab --rt 5 {arguments}"), code);
        assert!(line.contains(cause), "{arguments}: {line}");
    }
}

/// The long test is left out: it takes 256 blocks of wall time.
fn our_terminal_passes(profile: &str, bus: &str) {
    let lab = Lab::new();
    let _bus = patient_bus(&lab);
    let _terminal = lab.start(&format!("ecss rt -d mock:lab --profile {profile}"), "ready");
    let rows = json_lines(&lab.ok(&format!("ecss validate -d mock:lab --rt 5 --profile {profile} --bus {bus} --json")));
    let not_passed: Vec<_> = rows.iter().filter(|row| row["result"] != "pass").map(|row| &row["title"]).collect();
    assert_eq!(not_passed, ["Acquisition count from 255 to 1"], "{rows:#?}");
}

#[test]
fn our_flat_terminal_passes() {
    our_terminal_passes("flat", "A");
}

#[test]
fn our_deep_terminal_passes() {
    our_terminal_passes("deep", "B");
}

#[test]
fn the_report_never_replaces_the_profile() {
    let lab = Lab::new();
    let profile = lab.ok("ecss profile flat");
    lab.write("own.toml", &profile);
    let line = lab.fails("ecss validate -d mock:lab --rt 5 --profile own.toml --junit own.toml", 2);
    assert!(line.contains("would be overwritten"), "{line}");
    assert_eq!(lab.read("own.toml"), profile.as_bytes());
}
