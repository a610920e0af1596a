use serde_json::json;

use crate::common::{Lab, json_lines};

/// One TM packet from RT 5, and a poll that RT 6 does not answer.
const LOG: &str = "\
(0.000000) A FC01
(0.014700) A 2D42 2800 0104 0801
(0.015625) A F811 0001
(0.015775) A 3542 no_response
(0.031250) A F811 2802
(0.033650) A 2D64 2800 0D00 C000 0000 AB00
(0.045800) A 2942 0104 1801 2800
(0.046875) A F811 0003
";

#[test]
fn a_bus_error_is_listed_but_passes_and_the_packet_is_extracted() {
    let lab = Lab::new();
    lab.write("bus.log", LOG);
    let lines = json_lines(&lab.ok("sdbp check bus.log --json --bus-errors --tm-out tm.bin"));
    let expected = json!({"event": "bus_error", "time_ns": 15_775_000, "frame": 0, "subframe": 1, "slot": 2, "rt": 6,
        "kind": "no_response", "bus": "A"});
    assert_eq!(lines[0], expected);
    assert_eq!((&lines[1]["violations"], &lines[1]["units"][0]["tm_octets"]), (&json!(0), &json!(7)));
    assert_eq!(lab.read("tm.bin"), [0x0D, 0, 0xC0, 0, 0, 0, 0xAB]);
    assert!(lab.fails("sdbp check bus.log --tm-out ./bus.log --force", 2).contains("named twice"));
}

#[test]
fn a_violation_fails_with_time_and_clause_and_names_stay_text_in_the_page() {
    let lab = Lab::new();
    lab.write("bus.log", LOG.replace("1801", "0801"));
    lab.write("profile.toml", "unit = [{ name = '<script>', rt = 5, subframes = [2] }]");
    let finished = lab.run("sdbp check bus.log --profile profile.toml --html report.html");
    assert_eq!((finished.code, finished.stderr.as_str()), (Some(1), "mil1553: bus.log: 1 violation\n"));
    assert!(finished.stdout.starts_with("0.045800 s  frame 0 subframe  2 slot 22  RT  5  tm_confirmation (4.6.3)"));
    let page = String::from_utf8(lab.read("report.html")).unwrap();
    assert_eq!((page.matches("</title><rect").count(), page.matches(" violated\"").count()), (64 * 24, 1));
    assert!(page.contains("&#60;script&#62;") && !page.contains("<script") && !page.contains("http"));
}

#[test]
fn what_is_not_sdbp_does_not_pass() {
    let lab = Lab::new();
    lab.write("other.log", "(0.001) A 2822 1111 2222 2800\n");
    assert!(lab.run("sdbp check other.log").stdout.contains("not SDBP"));
    assert!(lab.fails("sdbp check other.log --channel 9", 1).contains("no message"));
    assert!(lab.fails("sdbp check", 2).contains("-d"));
}

#[test]
fn a_recording_of_a_stalling_run_is_clean_and_holds_its_packets() {
    let lab = Lab::new();
    lab.ok("sdbp run --profile c --seconds 4 --stall-ms 50 --record c.c10");
    let text = lab.ok("sdbp check c.c10 --profile c --rt 5 --tm-out sent.bin");
    assert!(text.contains("instrument-1") && text.ends_with("Violations  none\n"), "{text}");
    assert!(lab.run("sdbp check c.c10 --profile a").stdout.contains("allocation (4.6.5)"));
    lab.ok("sdbp run --tm sent.bin --word-error-rate 0.001 --record again.log");
    lab.ok("sdbp check again.log --tm-out again.bin");
    assert!(lab.read("sent.bin").len() > 100_000 && lab.read("again.bin") == lab.read("sent.bin"));
}

#[test]
fn a_live_bus_is_checked_through_a_card() {
    let lab = Lab::new();
    let _terminals = lab.start("sdbp rt -d mock:lab --profile c", "ready");
    let check =
        lab.start("sdbp check -d mock:lab --profile c --count 1500 --timeout 80 --allow-late-ms 5000 --json", "ready");
    let _controller = lab.start("sdbp bc -d mock:lab --profile c --generate --tm-out /dev/null", "ready");
    let summary = json_lines(&check.finish().success()).pop().unwrap();
    assert_eq!(summary["messages"], 1500);
    assert!(summary["units"][0]["tm_packets"].as_u64() > Some(0), "{summary}");
}

#[test]
fn every_packet_sent_is_extracted_or_counted_as_lost() {
    let lab = Lab::new();
    lab.write("simplified.toml", lab.ok("sdbp profile max").replace("\"standard\"", "\"simplified\""));
    for profile in ["max", "simplified.toml"] {
        let faults = "--word-error-rate 0.001 --stall-ms 50";
        let run = lab.ok(&format!("sdbp run --profile {profile} --seconds 30 {faults} --record r.c10 --force --json"));
        let check = lab.ok(&format!("sdbp check r.c10 --profile {profile} --json"));
        let (run, check) = (json_lines(&run).remove(0), json_lines(&check).pop().unwrap()["units"][0].clone());
        let [arrived, lost] = ["tm_packets", "lost"].map(|field| run[field].as_u64().unwrap());
        let [extracted, counted] = ["tm_packets", "tm_lost"].map(|field| check[field].as_u64().unwrap());
        // A packet or two are still under way at the end of the run.
        let agree = (arrived + lost).abs_diff(extracted + counted) <= 2;
        assert!(lost > 100 && agree, "{profile}: {arrived} + {lost} sent, {extracted} + {counted} accounted for");
    }
}

#[test]
fn json_that_a_report_displaces_is_warned_of() {
    let lab = Lab::new();
    lab.write("bus.log", LOG);
    for protocol in ["sdbp", "ecss"] {
        let alone = lab.run(&format!("{protocol} check bus.log --html -"));
        let both = lab.run(&format!("{protocol} check bus.log --html - --json"));
        assert!(both.stdout.starts_with("<!DOCTYPE html>"), "{both:#?}");
        assert_eq!((both.code, &both.stdout), (alone.code, &alone.stdout));
        assert!(both.stderr.contains("--json prints nothing"), "{both:#?}");
        assert!(!alone.stderr.contains("--json"), "{alone:#?}");
    }
}
