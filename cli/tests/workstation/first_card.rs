//! `probe` and `--trace`, on shared buses whose chips have variants.

use crate::common::{Lab, json_lines};

const PROBE: &str = "probe -d mock:lab --partner mock:lab";

#[test]
fn the_probe_says_that_it_transmits_and_finds_nothing_on_the_default_mock() {
    let probe = Lab::new().run(&format!("{PROBE} --json"));
    assert!(probe.stderr.lines().next().unwrap().contains("will transmit"), "{probe:#?}");
    let findings = json_lines(&probe.success());
    let count = |result: &str| findings.iter().filter(|finding| finding["result"] == result).count();
    assert!(count("differs") == 0 && count("holds") > 30, "{findings:#?}");
}

#[test]
fn the_probe_names_the_variants_of_a_bus_in_lines_that_a_board_file_takes() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab --variant read-ahead,retry-bit-inverted --variant Clock-16-MHz", "serving");
    let status = json_lines(&lab.ok("bus lab --status --json"));
    assert_eq!(status[0]["variants"], serde_json::json!(["read-ahead", "clock-16-mhz", "retry-bit-inverted"]));

    let findings = json_lines(&lab.ok(&format!("{PROBE} --json")));
    let differing = findings.iter().filter(|finding| finding["result"] == "differs");
    assert!(
        differing.map(|finding| &finding["variant"]).eq(status[0]["variants"].as_array().unwrap()),
        "{findings:#?}"
    );

    let text = lab.ok(PROBE);
    let lines = &text[text.find("\n# ").unwrap()..];
    assert!(lines.ends_with("\nclock_mhz = 16\nvariants = [\"read-ahead\", \"retry-bit-inverted\"]\n"), "{text}");
    lab.write("mine.toml", crate::source("driver/boards/examples/fpga-brm.toml").replace("clock_mhz = 24\n", lines));
    lab.ok("list --boards --board mine.toml");
}

#[test]
fn the_probe_refuses_a_bus_with_traffic_and_a_partner_on_another_bus() {
    let lab = Lab::new();
    let elsewhere = lab.run("probe -d mock:one --partner mock:other");
    assert!(elsewhere.code == Some(1) && elsewhere.stderr.contains("does not answer"), "{elsewhere:#?}");

    lab.write("schedule.toml", "period_us = 20000\nframe = [{ slot = [{ rt = 5, sa = 1, data = \"BEEF\" }] }]");
    let mut monitor = lab.start("monitor -d mock:lab --json", "ready");
    let _controller = lab.start("bc -d mock:lab schedule.toml", "ready");
    monitor.await_line("words");
    let refused = lab.run(PROBE);
    assert!(refused.code == Some(1) && refused.stderr.contains("the bus has traffic"), "{refused:#?}");
    let seen = json_lines(&monitor.interrupt().stdout);
    assert!(seen.iter().all(|message| message["words"][0] == 0x2821), "{seen:#?}");
}

#[test]
fn every_listed_variant_is_documented_and_can_be_served() {
    let lab = Lab::new();
    let (names, manual) = (lab.ok("bus --list-variants"), crate::source("docs/internals/assumptions.md"));
    assert!(names.lines().count() >= 15);
    for name in names.lines() {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
    let _bus = lab.start(&format!("bus lab --variant {}", names.trim().replace('\n', ",")), "serving");
    let _terminal = lab.start("rt -d mock:lab --rt 5", "ready");
    lab.ok("send -d mock:lab --rt 5 --sa 30 1111 2222");
    assert!(lab.ok("receive -d mock:lab --rt 5 --sa 30 --words 2").contains("1111 2222"));
    assert!(lab.fails("bus other --variant read-behind", 2).contains("--list-variants"));
}

#[test]
fn a_trace_has_each_access_up_to_the_last_even_if_the_command_fails() {
    let lab = Lab::new();
    assert!(lab.fails("send -d mock:lab --rt 5 --sa 1 CAFE --trace send.txt", 1).contains("no response"));
    let trace = String::from_utf8(lab.read("send.txt")).unwrap();
    let accesses: Vec<_> = trace.lines().map(|line| line.splitn(3, ' ').nth(2).unwrap()).collect();
    assert_eq!(accesses[1..3], ["reset", "write control(0) 2000"]);
    assert!(accesses.contains(&"write ram 0030: CAFE") && accesses.contains(&"read pending(4) 0020"), "{trace}");
    assert_eq!(accesses.last(), Some(&"read ram 0024: FFFF"));
    assert!(trace.lines().map(|line| line.split(' ').next().unwrap().parse::<f64>().unwrap()).is_sorted());

    assert!(lab.fails("selftest -d mock:lab --trace send.txt", 1).contains("send.txt exists"));
    assert_eq!(lab.read("send.txt"), trace.as_bytes());
    assert!(lab.fails("selftest -d mock:lab --trace /dev/full", 1).contains("cannot write the trace"));
}
