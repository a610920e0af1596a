use serde_json::{Value, json};

use crate::common::{Lab, json_lines};

/// One packet to RT 5, and a poll that RT 6 does not answer.
const LOG: &str = "\
(0.000000) A FFE1
(0.050000) A FBF1 0001
(0.050100) A 2964 1123 C000 0000 AB00 2800
(0.050300) A 2B62 0007 0B01 2800
(0.050400) A 3782 no_response
(0.100000) A FBF1 0002
";

#[test]
fn a_bus_error_is_listed_but_passes_and_the_packet_is_extracted() {
    let lab = Lab::new();
    lab.write("bus.log", LOG);
    let lines = json_lines(&lab.ok("ecss check bus.log --json --bus-errors --tc-out tc.bin"));
    let expected = json!({"event": "bus_error", "time_ns": 50_400_000, "cycle": 0, "frame": 1, "rt": 6,
        "kind": "no_response", "bus": "A"});
    assert_eq!(lines[0], expected);
    assert_eq!((&lines[1]["violations"], &lines[1]["units"][0]["tc_octets"]), (&json!(0), &json!(7)));
    assert_eq!(lab.read("tc.bin"), [0x11, 0x23, 0xC0, 0, 0, 0, 0xAB]);
}

#[test]
fn a_violation_fails_with_time_and_clause_and_so_does_an_empty_bus() {
    let lab = Lab::new();
    lab.write("bus.log", LOG.replace("0007 0B01", "0009 0B01"));
    let finished = lab.run("ecss check bus.log --html report.html");
    assert_eq!((finished.code, finished.stderr.as_str()), (Some(1), "mil1553: bus.log: 1 violation\n"));
    assert!(finished.stdout.starts_with("0.050300 s  cycle 0 frame  1  RT  5  distribution_messages (8.6.1.1g-m)"));
    let page = String::from_utf8(lab.read("report.html")).unwrap();
    assert!(page.contains("<span class=\"fail\">1 violation, 1 bus error, 1 lost block</span>"));
    assert!(lab.fails("ecss check bus.log --channel 9", 1).contains("no message to check"));
}

/// The summary of a check of what `ecss run` records.
fn checked_run(lab: &Lab, run: &str, check: &str) -> Value {
    lab.run(&format!("ecss run {run} --record bus.c10 --force"));
    json_lines(&lab.run(&format!("ecss check bus.c10 --quiet --json --force {check}")).stdout).remove(0)
}

#[test]
fn our_own_ends_keep_the_standards_deadlines() {
    let lab = Lab::new();
    lab.write(
        "accurate.toml",
        include_str!("../../../ecss/tests/fixtures/v1/profile.toml").replace("simulated = false", ""),
    );
    for profile in ["flat", "deep", "euclid", "mixed", "accurate.toml"] {
        for known in [String::new(), format!("--profile {profile}")] {
            let run = format!("--profile {profile} --seconds 5");
            let summary = checked_run(&lab, &run, &format!("--allow-late-ms 0 {known}"));
            assert_eq!(summary["violations_by_rule"], json!({}), "{profile} {known}");
            assert!(summary["units"][0]["tm_packets"].as_u64() > Some(0), "{profile} {known}");
        }
    }
}

#[test]
fn errors_and_stalls_are_no_violations_and_each_packet_is_extracted_once() {
    let lab = Lab::new();
    let packets = |first: u8| -> Vec<u8> {
        (0..100).flat_map(|count| [&[first, 0x23, 0xC0, count, 0, 199][..], &[count; 200]].concat()).collect()
    };
    lab.write("tm.bin", packets(0x01));
    lab.write("tc.bin", packets(0x11));
    for profile in ["flat", "deep"] {
        let run = format!("--profile {profile} --tm tm.bin --tc tc.bin --word-error-rate 0.003 --stall-ms 50");
        let summary = checked_run(&lab, &run, "--tm-out tm-seen.bin --tc-out tc-seen.bin");
        assert_eq!(summary["violations_by_rule"], json!({}), "{profile}");
        assert!(summary["units"][0]["tm_failed"].as_u64() > Some(0), "{profile}");
        assert!(lab.read("tm-seen.bin") == packets(0x01) && lab.read("tc-seen.bin") == packets(0x11), "{profile}");
    }
}

#[test]
fn each_fault_of_our_ends_breaks_its_rule() {
    let lab = Lab::new();
    for (fault, rule) in [
        ("skipped-tm-count", "atr_count"),
        ("withheld-tc-confirmation", "dtc_missing"),
        ("wrong-tc-confirmation", "dtc_copy"),
        ("repeated-tc-count", "dtd_count"),
        ("skipped-tc-count", "dtd_count"),
        ("wrong-tc-length", "distribution_messages"),
        ("withheld-tm-confirmation", "atc_missing"),
        ("wrong-tm-confirmation", "atc_copy"),
        ("missing-sync", "sync_missing"),
        ("missing-time", "time_missing"),
    ] {
        let summary = checked_run(&lab, &format!("--seconds 8 --fault {fault}:4"), "--profile flat --allow-late-ms 0");
        let broken: Vec<_> = summary["violations_by_rule"].as_object().unwrap().keys().collect();
        assert_eq!(broken, [rule], "{fault}");
    }
}
