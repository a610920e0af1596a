use crate::common::{Lab, json_lines, sample};
use crate::{CONNECTION_TEST, packet, packets};

#[test]
fn the_demo_tells_real_results() {
    let told = Lab::new().ok("demo");
    assert!(told.contains("moves to bus B") && told.contains("0 lost, 0 duplicated, 0 corrupt"), "{told}");
}

#[test]
fn files_cross_both_ways_unchanged_under_errors_and_stalls() {
    let lab = Lab::new();
    lab.write("tm.bin", packets(200, 1024));
    lab.write("tc.bin", packets(40, 248));
    let run = lab.run(
        "sdbp run --tm tm.bin --tm-out a.bin --tc tc.bin --tc-out b.bin --word-error-rate 0.001 --stall-ms 50 --json",
    );
    assert_eq!(run.stderr.matches("odd lengths").count(), 1);
    let summary = &json_lines(&run.success())[0];
    assert!(
        summary["tm_packets"] == 200 && summary["tc_packets"] == 40 && summary["lost"] == 0 && summary["retries"] != 0
    );
    assert!(lab.read("a.bin") == lab.read("tm.bin") && lab.read("b.bin") == lab.read("tc.bin"));
}

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn real_packets_cross_unchanged_up_to_the_first_that_is_too_long() {
    let (lab, folder) = (Lab::new(), sample("ccsds"));
    for (name, profile) in
        [("ctim.bin", "a"), ("ctim.bin", "max"), ("jpss1-geolocation.bin", "c"), ("clipper-ecm.bin", "a")]
    {
        let input = std::fs::read(folder.join(name)).unwrap();
        lab.write("in.bin", &input);
        let run = lab.run(&format!("sdbp run --profile {profile} --tm in.bin --tm-out out.bin"));
        let whole = name != "clipper-ecm.bin";
        assert!(lab.read("out.bin") == input[..if whole { input.len() } else { 120_552 }], "{name}");
        assert_eq!(run.code, Some(i32::from(!whole)));
        assert!(whole || run.stderr.contains("packet 752 at offset 120552: 1508 octets"), "{}", run.stderr);
    }
}

#[test]
fn packets_before_a_bad_one_are_delivered() {
    let (lab, good) = (Lab::new(), [packet(100, 1), packet(20, 2)].concat());
    for bad in [&packet(1026, 3)[..], &packet(100, 3)[..50], &[0x01, 0x23, 0xC0, 0, 0xFF, 0xFF], &[1, 2, 3]] {
        lab.write("in.bin", [&good, bad].concat());
        assert!(lab.fails("sdbp run --tm in.bin --tm-out out.bin", 1).contains("packet 3 at offset 120"));
        assert_eq!(lab.read("out.bin"), good);
    }
}

#[test]
fn burst_losses_are_counted_and_fail_a_file_but_not_made_up_load() {
    let lab = Lab::new();
    lab.write("in.bin", packet(1024, 1).repeat(50));
    let load = &json_lines(&lab.ok("sdbp run --profile max --seconds 1 --word-error-rate 0.001 --json"))[0];
    let ran = lab.run("sdbp run --profile max --tm in.bin --word-error-rate 0.001 --json");
    assert!(load["lost"].as_u64() > Some(0) && ran.code == Some(1), "{load} {ran:#?}");
    let summary = &json_lines(&ran.stdout)[0];
    let count = |field: &str| summary[field].as_u64().unwrap();
    assert!(count("lost") > 0 && count("lost") + count("tm_packets") == 50, "{summary}");
    assert!(
        lab.fails("sdbp run --profile max --tm in.bin --word-error-rate 1", 1)
            .contains("no packet of the files has arrived")
    );
}

#[test]
fn a_printed_profile_runs_like_the_built_in_one_and_the_seed_fixes_the_recording() {
    let lab = Lab::new();
    lab.write("c.toml", lab.ok("sdbp profile c"));
    let record = |profile: &str, seed| {
        lab.ok(&format!("sdbp run --profile {profile} --seconds 2 --stall-ms 50 --seed {seed} --record r.log --force"));
        lab.read("r.log")
    };
    assert!(record("C", 1) == record("c.toml", 1) && record("c", 1) != record("c", 2));
    assert!(lab.fails("sdbp run --profile e", 1).contains("one of a, b, c, d, max"));
    lab.write("bad.toml", "[[unit]]\nrt = 5\nrate = 3");
    assert!(lab.fails("sdbp run --profile bad.toml", 1).contains("bad.toml: line 3: unknown field `rate`"));
}

#[test]
fn a_file_of_telecommands_brings_their_reports_and_nothing_else() {
    let lab = Lab::new();
    lab.write("tc.bin", CONNECTION_TEST);
    for profile in ["a", "max", "planck"] {
        let summary = &json_lines(&lab.ok(&format!("sdbp run --profile {profile} --tc tc.bin --json")))[0];
        assert!(summary["tc_packets"] == 1 && summary["tm_packets"] != 0 && summary["in_flight"] == 0, "{summary}");
    }
    lab.ok("sdbp run --tc tc.bin --tm-out tm.bin");
    let reports = lab.read("tm.bin");
    assert_eq!((reports.len(), &reports[7..9], &reports[29..31]), (22 + 18, &[1, 1][..], &[17, 2][..]));
}

#[test]
fn a_run_of_no_length_takes_no_bus_time() {
    assert_eq!(json_lines(&Lab::new().ok("sdbp run --seconds 0 --json"))[0]["bus_seconds"], 0.0);
}

#[test]
fn no_output_replaces_the_profile() {
    let (lab, profile) = (Lab::new(), "unit = [{rt = 5}]");
    lab.write("own.toml", profile);
    for command in ["run --tm-out", "bc -d mock:lab --timeout 0 --tm-out", "rt -d mock:lab --timeout 0 --tc-out"] {
        assert!(lab.fails(&format!("sdbp {command} own.toml --profile own.toml"), 2).contains("would be overwritten"));
        assert_eq!(lab.read("own.toml"), profile.as_bytes());
    }
}
