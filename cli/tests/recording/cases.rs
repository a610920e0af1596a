//! Small made-up recordings, each of a kind that readers get wrong, with their right results.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::column;
use crate::common::{Lab, Running, eventually, json_lines};

fn lab() -> Lab {
    let lab = Lab::new();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../capture/tests/fixtures/cases")).unwrap() {
        let entry = entry.unwrap();
        lab.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
    }
    lab
}

/// The channel, the data type and the body of each packet.
fn packets(mut bytes: &[u8]) -> Vec<(u16, u8, String)> {
    let mut found = Vec::new();
    while bytes.len() >= 24 {
        let number = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
        let Some(packet) = bytes.get(..number(4)) else { break };
        found.push(((number(0) >> 16) as u16, packet[15], String::from_utf8_lossy(&packet[24..]).into()));
        bytes = &bytes[packet.len()..];
    }
    found
}

fn channels(recording: &[u8], data_type: u8) -> Vec<u16> {
    packets(recording).iter().filter(|packet| packet.1 == data_type).map(|packet| packet.0).collect()
}

#[test]
fn times() {
    let lab = lab();
    let dump = |arguments: &str, field| column(&lab.ok(&format!("dump --json {arguments}")), field);
    assert_eq!(dump("chapter4-stamps.c10", "time_ns"), json!([1_000_000_000, 1_001_500_000, 1_025_000_000]));
    let external = ["00.25", "00.75", "01.25", "01.75"].map(|second| format!("100:12:00:{second}00000"));
    assert_eq!(dump("two-time-channels.c10 --strict", "clock"), json!(external));
    assert_eq!(dump("two-time-channels.c10 --time-channel 3", "clock")[1], "100:11:53:00.2500000");
    assert!(
        lab.run("dump two-time-channels.c10 --time-channel 2").stderr.contains("no valid time packet on channel 2")
    );
    assert_eq!(dump("day-zero.c10", "clock"), json!(["000:01:02:03.0010000"]));
    assert!(lab.run("dump day-zero.c10").stderr.contains("day 000"));
    assert_eq!(dump("time-format2-ntp.c10 --strict", "clock"), json!(["2024-02-29T12:00:00.5010000"]));
    let leap = json!(["2016-12-31T23:59:59.5000000", "2016-12-31T23:59:60.5000000", "2017-01-01T00:00:00.2500000"]);
    assert_eq!(dump("leap-second.c10 --strict", "clock"), leap);
    for copy in ["leap.c10", "leap.log", "leap.txt", "leap.pcapng"] {
        lab.ok(&format!("convert leap-second.c10 {copy}"));
        assert_eq!(dump(copy, "clock"), leap);
    }
    assert_eq!(dump("counter-restart.c10 --strict --from 0.15", "data"), json!([[2], [3], [4], [5]]));
    assert_eq!(dump("counter-restart.c10 --sort --to 0.15", "data"), json!([[0], [1]]));
}

#[test]
fn damage() {
    let lab = lab();
    let lost = lab.run("dump --strict lost-packet.c10");
    assert!(lost.code == Some(1) && lost.stderr.contains("channel 2 lacks 2 packets"), "{lost:?}");
    assert_eq!(
        column(&lab.ok("dump --json odd-length.c10"), "errors"),
        json!([[], ["message_error", "format"], [], []])
    );
    assert_eq!(column(&lab.ok("dump --json --strict udp-stream.pcap"), "data"), json!(vec![[0x1111; 32]; 24]));
    lab.ok("convert lost-packet.c10 copy.c10");
    assert!(lab.run("stats --strict copy.c10").stderr.contains("its recorder has lost messages"));
    lab.write("no-bus.c10", &lab.read("named-channel.c10")[..280]);
    for command in ["dump", "stats", "top"] {
        assert!(lab.run(&format!("{command} no-bus.c10")).stderr.contains("1 time packet (type 0x11)"));
    }
}

#[test]
fn a_time_packet_each_second() {
    let lab = lab();
    lab.ok("convert ten-seconds.log x.c10");
    assert_eq!(channels(&lab.read("x.c10"), 0x11), [2; 10]);
    let monitor = lab.start("monitor -d mock:lab --record quiet.c10 --quiet", "ready");
    eventually("time packets on a quiet bus", || channels(&lab.read("quiet.c10"), 0x11).len() >= 3);
    monitor.interrupt().success();
    lab.ok("dump quiet.c10 --strict");
}

#[test]
fn a_pipe_gives_a_first_setup_record_with_every_bus_and_its_name() {
    let lab = lab();
    let convert = |output: &str, inputs: &[&str]| {
        let mut running = Running::spawn(lab.command(&format!("convert - {output}")).stdin(Stdio::piped()));
        let mut pipe = running.stdin();
        for input in inputs {
            pipe.write_all(&lab.read(input)).unwrap();
            let is_written = || std::fs::read(lab.path(output)).is_ok_and(|bytes| !channels(&bytes, 0x19).is_empty());
            eventually("the first messages are written", is_written);
        }
        drop(pipe);
        running.finish().success();
        lab.read(output)
    };
    let named = convert("named.c10", &["named-channel.c10"]);
    assert!(packets(&named)[0].2.contains("R-1\\DSI-2:NavBus;\r\nR-1\\TK1-2:2;"));
    assert_eq!(json_lines(&lab.ok("stats named.c10 --json"))[0]["channels"][0]["name"], "NavBus");
    assert!(lab.ok("stats named.c10").contains("2 (NavBus)") && lab.ok("top named.c10").contains("[2 NavBus]"));

    let late = convert("late.c10", &["late-channel-1.log", "late-channel-2.log"]);
    assert_eq!([0x01, 0x11, 0x19].map(|data_type| channels(&late, data_type)), [vec![0], vec![3, 3], vec![1, 2]]);
    assert!(packets(&late)[0].2.contains("R-1\\TK1-3:2;"));
}

#[test]
fn a_bus_on_channel_0_is_moved_and_the_user_is_told() {
    let lab = lab();
    lab.write("zero.log", "#name ch0 First\n0 ch1 A FC01\n1 ch0 A FC01");
    assert!(lab.run("convert zero.log zero.c10").stderr.contains("channel 0 is written as channel 2"));
    assert_eq!([0x01, 0x19].map(|data_type| channels(&lab.read("zero.c10"), data_type)), [vec![0], vec![1, 2]]);
    assert!(lab.ok("stats zero.c10").contains("2 (First)"));
}

#[test]
fn counts_out_of_order_repeated_and_restarted_are_no_gaps() {
    let lab = lab();
    let shown = lab.run("packet show out-of-order.bin --json");
    assert_eq!(column(&shown.stdout, "order"), json!(["in_order", "in_order", "out_of_order", "in_order"]));
    assert_eq!(column(&shown.stdout, "missing"), json!([0, 1, 0, 0]));
    assert!(shown.stderr.contains("none missing, 1 out of order"), "{shown:?}");
    for (counts, verdict) in [
        (&[16_382u16, 0, 16_383, 1][..], "none missing, 1 out of order"),
        (&[0, 1, 1, 2, 1, 5], "2 missing, 2 repeated"),
        (&[0, 1, 2, 0, 2], "1 missing, 1 restarted"),
        (&[5_000, 0, 1], "none missing, 1 restarted"),
        (&[2_000, 2_001, 500, 2_002], "none missing, 1 out of order"),
        (&[1, 2, 3, 4, 1, 2, 5], "2 missing, 1 repeated, 1 restarted"),
        (&[2, 0, 1, 3], "none missing, 2 out of order"),
        (&[5, 9_000], "8994 missing"),
    ] {
        let packet = |(data, count): (u8, &u16)| [1, 0, 0xC0 | (count >> 8) as u8, *count as u8, 0, 0, data];
        lab.write("counts.bin", (0..).zip(counts).flat_map(packet).collect::<Vec<_>>());
        assert!(lab.run("packet show counts.bin").stderr.trim_end().ends_with(verdict), "{counts:?}");
    }
}

#[test]
fn a_prefix_before_each_packet_is_skipped() {
    let lab = lab();
    let plain = lab.read("out-of-order.bin");
    let prefixed: Vec<u8> = plain.chunks(8).flat_map(|packet| [&[0, 0, 0, 0, 0xFF][..], packet].concat()).collect();
    lab.write("prefixed.bin", &prefixed);
    assert_eq!(lab.ok("packet show prefixed.bin --prefix 5"), lab.ok("packet show out-of-order.bin"));
    for protocol in ["sdbp", "ctdb"] {
        lab.ok(&format!("{protocol} run --tm prefixed.bin --prefix 5 --tm-out {protocol}.bin"));
        assert_eq!(lab.read(&format!("{protocol}.bin")), plain);
    }
    let controller = lab.start("ctdb bc -d mock:lab --tm-out live.bin --count 4", "ready");
    let _terminal = lab.start("ctdb rt -d mock:lab --tm prefixed.bin --prefix 5", "ready");
    controller.finish().success();
    assert_eq!(lab.read("live.bin"), plain);
    lab.write("cut.bin", &prefixed[..16]);
    assert!(lab.run("packet show cut.bin --prefix 5").stderr.contains("packet 2 at offset 16: the input ends after 3"));
}
