//! `ecss run`, and the two ends as processes.

use crate::common::{Lab, eventually, json_lines, sample};

const ROUGH: &str = "--word-error-rate 0.001 --stall-ms 50";

/// `count` packets of many lengths up to `limit`, odd ones among them. No two are alike.
fn packets(count: u8, limit: usize) -> Vec<Vec<u8>> {
    let packet = |index: u8| {
        let octets = limit - usize::from(index) * 37 % (limit - 7);
        let [high, low] = (octets as u16 - 7).to_be_bytes();
        [&[0x01, 0x23, 0xC0, index, high, low][..], &vec![index; octets - 6]].concat()
    };
    (0..count).map(packet).collect()
}

fn cross_both_ways(lab: &Lab, input: &[u8], options: &str) {
    lab.write("in.bin", input);
    lab.ok(&format!("ecss run --tm in.bin --tm-out tm.bin --tc in.bin --tc-out tc.bin --force {options}"));
    assert!(lab.read("tm.bin") == input && lab.read("tc.bin") == input, "{options}");
}

#[test]
fn files_cross_both_ways_unchanged_under_errors_and_stalls() {
    for (profile, limit) in [("flat", 1024), ("deep", 4096), ("mixed", 2000)] {
        cross_both_ways(&Lab::new(), &packets(60, limit).concat(), &format!("--profile {profile} {ROUGH}"));
    }
}

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn real_packets_cross_unchanged() {
    for (name, profile) in [("ctim.bin", "flat"), ("jpss1-geolocation.bin", "flat"), ("clipper-ecm.bin", "deep")] {
        let input = std::fs::read(sample("ccsds").join(name)).unwrap();
        for conditions in ["", ROUGH] {
            cross_both_ways(&Lab::new(), &input, &format!("--profile {profile} {conditions}"));
        }
    }
}

#[test]
fn with_best_effort_the_account_and_the_checker_own_up_to_what_the_file_lacks() {
    let (lab, sent) = (Lab::new(), packets(200, 1024));
    lab.write("in.bin", sent.concat());
    let run = lab
        .run(&format!("ecss run --quality best-effort --tm in.bin --tm-out out.bin --record bus.c10 --json {ROUGH}"));
    let got = lab.read("out.bin");
    let mut rest = &got[..];
    let missing =
        sent.iter().filter(|packet| rest.strip_prefix(&packet[..]).map(|after| rest = after).is_none()).count();
    let summary = &json_lines(&run.stdout)[0];
    assert!(rest.is_empty() && missing > 20 && run.code == Some(1), "{missing}");
    assert!(summary["lost"] == missing && summary["reported_lost"] == missing, "{summary}");
    let lines = json_lines(&lab.run("ecss check bus.c10 --tm-out seen.bin --frames --json").stdout);
    let cycles = lines.iter().filter(|line| line["event"] == "cycle");
    assert_eq!(cycles.map(|cycle| cycle["tm_octets"].as_u64().unwrap()).sum::<u64>(), got.len() as u64);
    assert!(lab.read("seen.bin") == got);
}

#[test]
fn a_loss_under_verified_length_fails_a_run_at_its_end_and_beside_best_effort() {
    let lab = Lab::new();
    lab.fails("ecss run --seconds 5 --resends 0 --fault wrong-tc-length:1", 1);
    lab.fails("ecss run --seconds 5 --resends 0 --word-error-rate 0.05", 1);
    lab.fails("ecss run --profile mixed --seconds 10 --resends 0 --word-error-rate 0.001", 1);
    lab.ok("ecss run --profile mixed --seconds 10 --word-error-rate 0.001");
}

#[test]
fn a_count_is_reached_although_some_blocks_give_no_packet() {
    let lab = Lab::new();
    lab.write("in.bin", packets(20, 1000).concat());
    let _terminal = lab.start("ecss rt -d mock:lab --tm in.bin --fault wrong-tm-length:3", "ready");
    assert_eq!(lab.ok("ecss bc -d mock:lab --count 6 --json").matches("\"apid\"").count(), 6);
}

#[test]
fn a_tc_for_an_absent_terminal_does_not_keep_its_caller_waiting() {
    let lab = Lab::new();
    let _controller = lab.start("ecss bc -d mock:lab", "ready");
    for _ in 0..2 {
        assert!(lab.fails("ecss control -d mock:lab tc 5 0123C000000055", 1).contains("does not answer"));
    }
}

#[test]
fn packets_before_one_that_is_too_long_are_delivered() {
    let (lab, good) = (Lab::new(), packets(2, 1024).concat());
    lab.write("in.bin", [good.clone(), packets(1, 1025).concat()].concat());
    assert!(lab.fails("ecss run --tm in.bin --tm-out out.bin", 1).contains("packet 3"));
    assert_eq!(lab.read("out.bin"), good);
}

#[test]
fn files_cross_between_processes_and_end_the_sender() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    lab.write("in.bin", packets(5, 4096).concat());
    let controller = lab.start("ecss bc -d mock:lab --profile deep --rt 21 --tm-out tm.bin", "ready");
    lab.ok("ecss rt -d mock:lab --profile deep --rt 21 --tm in.bin");
    controller.interrupt().success();
    assert_eq!(lab.read("tm.bin"), lab.read("in.bin"));

    let terminal =
        lab.start("ecss rt -d mock:lab --profile deep --quality best-effort --tc-out tc.bin --count 5", "ready");
    lab.ok("ecss bc -d mock:lab --profile deep --tc in.bin");
    terminal.finish().success();
    assert_eq!(lab.read("tc.bin"), lab.read("in.bin"));
}

#[test]
fn a_running_controller_takes_commands() {
    let lab = Lab::new();
    assert!(lab.fails("ecss control -d mock:lab status", 1).contains("no bus controller listens"));
    let mut terminal = lab.start("ecss rt -d mock:lab --profile mixed --json", "ready");
    let mut controller = lab.start("ecss bc -d mock:lab --profile mixed --json", "ready");
    let command = |text: &str| lab.ok(&format!("ecss control -d mock:lab {text}"));

    lab.write("two.bin", packets(2, 100).concat());
    command("tc 6 two.bin");
    terminal.await_line("\"octets\":63");
    command("set range 0007 0008");
    terminal.await_line("\"data\":[7,8]");
    lab.write("own.toml", lab.ok("ecss profile mixed").replace("0002 0001", "0005 0006"));
    command("profile own.toml");
    terminal.await_line("\"data\":[5,6]");
    assert!(lab.fails("ecss control -d mock:lab profile flat", 1).contains("cannot change its frames"));
    command("bus b");
    command("wrap-write 9 BEEF");
    assert_eq!(command("wrap-read 9"), "BEEF\n");
    assert!(lab.ok("receive -d mock:lab --rt 9 --sa 30 --words 1").contains("BEEF"));
    command("time 65536");
    eventually("the time has arrived", || command("unit-time 9").starts_with("002F 0001"));
    command("clear-health 9");
    controller.await_line("\"health\":0");
    let status = json_lines(&command("--json status")).remove(0);
    assert!(status["bus"] == "B" && status["bus_seconds"].as_f64().unwrap() > 0.0, "{status}");
    command("poll 9 off");
    assert!(command("--json status").contains(r#""state":"not_polled""#));
    command("poll 9 on");
    assert!(lab.fails("ecss control -d mock:lab get 5 12 1", 1).contains("handshakes"));
    assert!(lab.fails("ecss control -d mock:lab get 20 2 1", 1).contains("failed"));
    assert!(lab.fails("ecss control -d mock:lab tc 9 two.bin", 1).contains("no distribution"));
    controller.interrupt().success();
}

#[test]
fn a_profile_with_tabs_is_printed_as_it_is() {
    let lab = Lab::new();
    let profile = "frames\t= 30\n[[terminal]]\n\trt = 5\n";
    lab.write("own.toml", profile);
    assert_eq!(lab.ok("ecss profile own.toml"), profile);
}
