use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use serde_json::Value;

use crate::address;
use crate::common::{DEADLINE, Lab, Running, eventually, json_lines, sample};

fn summary(text: &str) -> Value {
    json_lines(text).remove(0)
}

fn packets(first: u8, lengths: &[usize]) -> Vec<u8> {
    let packet = |(&octets, mark): (&usize, u8)| {
        let mut packet = [[0x02, mark], [0xC0, 0], u16::try_from(octets - 7).unwrap().to_be_bytes()].concat();
        packet.resize(octets, mark);
        packet
    };
    lengths.iter().zip(first..).flat_map(packet).collect()
}

#[test]
fn a_minute_as_the_recording_shows_it() {
    let lab = Lab::new();
    let run = summary(&lab.ok("ctdb run --seconds 60 --json --record run.c10"));
    for (field, value) in [("blocks", 240), ("housekeeping_packets", 240), ("tm_octets", 240 * 958), ("lost", 0)] {
        assert_eq!(run[field], value, "{field}");
    }
    assert_eq!(run["bus_seconds"], 60.0);
    // The first word of each read of subaddress 11 counts the blocks, and the next is housekeeping's APID.
    let firsts = json_lines(&lab.ok("dump run.c10 --json --sa 11"));
    let opening = |message: &Value| (message["words"][2].as_u64().unwrap(), message["words"][3].as_u64().unwrap());
    assert_eq!(
        firsts.iter().map(opening).collect::<Vec<_>>(),
        (1..=240).map(|flow| (flow, 0x0A00)).collect::<Vec<_>>()
    );
    assert!(lab.fails("ctdb run --record run.c10", 1).contains("--force"));
}

#[test]
fn the_same_seed_gives_the_same_run() {
    let lab = Lab::new();
    let run =
        |seed| lab.ok(&format!("ctdb run --seconds 3 --word-error-rate 0.001 --stall-ms 50 --seed {seed} --record -"));
    assert!(run(1) == run(1) && run(1) != run(2));
}

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn flight_data_crosses_unchanged() {
    let path = sample("ccsds/jpss1-geolocation.bin");
    let lab = Lab::new();
    for damage in ["", "--word-error-rate 0.001", "--word-error-rate 0.001 --stall-ms 50 --seed 5"] {
        let run = summary(&lab.ok(&format!("ctdb run --tm {} --tm-out out.bin --json {damage}", path.display())));
        assert!(lab.read("out.bin") == std::fs::read(&path).unwrap(), "{damage}");
        assert_eq!((&run["tm_packets"], &run["housekeeping_packets"]), (&7200.into(), &0.into()));
        assert_eq!(run["retries"] == 0, damage.is_empty());
    }
}

#[test]
fn an_oversized_packet_is_left_out_and_a_cut_one_ends_the_file() {
    let lab = Lab::new();
    lab.write("tm.bin", packets(1, &[958, 959, 7]));
    lab.write("tc.bin", &packets(1, &[62, 62, 20])[..140]);
    let run = lab.run("ctdb run --tm tm.bin --tm-out tm.out --json");
    assert_eq!(lab.read("tm.out"), [packets(1, &[958]), packets(3, &[7])].concat());
    assert_eq!((run.code, &summary(&run.stdout)["rejected"]), (Some(1), &1.into()));
    assert!(run.stderr.contains("packet 2 at offset 958: 959 octets long, over the limit of 958"), "{run:?}");

    assert!(lab.fails("ctdb run --tc tc.bin --tc-out tc.out", 1).contains("packet 3 at offset 124: truncated"));
    assert_eq!(lab.read("tc.out"), packets(1, &[62, 62]));
}

#[test]
fn a_run_that_cannot_finish_says_so() {
    let lab = Lab::new();
    lab.write("tm.bin", packets(1, &[20, 20]));
    let run = lab.run("ctdb run --tm tm.bin --word-error-rate 1 --json");
    assert_eq!((run.code, &summary(&run.stdout)["lost"]), (Some(1), &2.into()));
    lab.fails("ctdb run --tm tm.bin --tm-out tm.bin", 2);
    lab.fails("ctdb run --tm missing.bin", 1);
    lab.fails("ctdb bc", 2);
    lab.write("bad.toml", "rt = 31");
    assert!(lab.fails("ctdb run --schedule bad.toml", 1).contains("bad.toml: rt"));
}

#[test]
fn two_processes_over_a_shared_bus_and_over_tcp() {
    let lab = Lab::new();
    let (tm, tc, cmd_tx) =
        (packets(1, &[71, 958, 7, 400, 400, 400, 400]), packets(0x10, &[62, 9]), packets(0x20, &[61]));
    [("tm.bin", &tm), ("tc.bin", &tc), ("tx.bin", &cmd_tx)].iter().for_each(|(name, content)| lab.write(name, content));
    for (rt_medium, bc_medium) in [("-d mock:lab", Some("-d mock:lab")), ("--tcp 0", None)] {
        let mut rt =
            lab.spawn(&format!("ctdb rt {rt_medium} --rt 7 --tm tm.bin --cmd-tx tx.bin --tc-out tc.out --json"));
        let ready = rt.await_note("ready");
        let medium = bc_medium.map_or_else(|| format!("--tcp {}", address(&ready)), String::from);
        let bc = lab
            .start(&format!("ctdb bc {medium} --rt 7 --tc tc.bin --tm-out tm.out --cmd-tx-out tx.out --json"), "ready");
        let outputs = [("tm.out", &tm), ("tc.out", &tc), ("tx.out", &cmd_tx)];
        eventually("all arrives", || outputs.iter().all(|(name, sent)| lab.read(name) == **sent));
        assert_eq!(summary(&bc.interrupt().success())["tm_packets"], 7);
        assert_eq!(summary(&rt.interrupt().success())["tc_packets"], 2);
    }
}

#[test]
fn each_end_stops_on_its_own() {
    let lab = Lab::new();
    lab.write("tm.bin", packets(1, &[100; 3]));
    let rt = lab.start("ctdb rt -d mock:lab --tm tm.bin", "ready");
    lab.ok("ctdb bc -d mock:lab --tm-out tm.out --count 3");
    rt.finish().success();
    assert_eq!(lab.read("tm.out"), lab.read("tm.bin"));
    let alone = lab.run("ctdb bc -d mock:lab --count 1 --timeout 0.1");
    assert!(alone.code == Some(1) && alone.stderr.contains("does not answer"), "{alone:?}");
}

#[test]
fn a_refused_run_empties_no_file() {
    let lab = Lab::new();
    let kept = packets(1, &[20]);
    lab.write("kept.bin", &kept);
    lab.write("old.c10", "x");
    for protocol in ["ctdb", "sdbp"] {
        for (cause, code) in [("--record old.c10", 1), ("--record new.xyz", 2), ("--tm .", 1)] {
            lab.fails(&format!("{protocol} run --tm-out kept.bin {cause}"), code);
        }
        let mut redirected = lab.command(&format!("{protocol} run --tm - --tm-out kept.bin"));
        redirected.stdin(File::open(lab.path("kept.bin")).unwrap());
        assert_eq!(Running::spawn(&mut redirected).finish().code, Some(2));
        assert_eq!(lab.read("kept.bin"), kept);
    }
    lab.write("own.toml", "rt = 5");
    lab.fails("ctdb run --schedule own.toml --tm-out own.toml", 2);
    assert_eq!(lab.read("own.toml"), b"rt = 5");
}

#[test]
fn ctrl_c_ends_a_run_whose_input_is_silent() {
    let lab = Lab::new();
    for protocol in ["ctdb", "sdbp"] {
        let mut run = Running::spawn(lab.command(&format!("{protocol} run --tm -")).stdin(Stdio::piped()));
        let mut input = run.stdin();
        // More padding than a pipe holds, so that the command has begun to read. Then half a packet.
        input.write_all(&[&[0; 1 << 20], &packets(1, &[20])[..10]].concat()).unwrap();
        let stopped = run.interrupt();
        assert!(stopped.code == Some(1) && stopped.stderr.contains("before the files had arrived"), "{stopped:?}");
    }
}

#[test]
fn a_packet_without_a_link_gets_a_line() {
    let lab = Lab::new();
    lab.write("tc.bin", packets(1, &[8]));
    let mut rt = lab.spawn("ctdb rt --tcp 0 --count 1 --json");
    let ports = address(&rt.await_note("ready")).to_owned();
    lab.ok(&format!("ctdb bc --tcp {ports} --tc tc.bin"));
    let lines = json_lines(&rt.finish().success());
    assert_eq!(lines.iter().map(|line| &line["event"]).collect::<Vec<_>>(), ["tc", "summary"]);
    assert_eq!((&lines[0]["apid"], &lines[0]["packet"]), (&0x201.into(), &packets(1, &[8]).into()));
}

#[test]
fn a_terminal_that_is_not_there_is_waited_for_and_costs_no_file() {
    let lab = Lab::new();
    lab.write("kept.bin", "x");
    // The near end of a connection holds a port on which nobody listens.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let holder = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let port = holder.local_addr().unwrap().port();
    let alone = lab.run(&format!("ctdb bc --tcp {port},{port},{port} --tm-out kept.bin --timeout 0.2"));
    assert!(alone.stderr.contains("waiting for the terminal") && alone.stderr.contains("cannot connect"), "{alone:?}");
    assert_eq!((alone.code, lab.read("kept.bin")), (Some(1), b"x".into()));
}

#[test]
fn over_tcp_a_late_reader_holds_the_terminal_back() {
    let lab = Lab::new();
    // More than the output's backlog and the driver's queue hold together.
    let sent = packets(1, &[7, 8]).repeat(4000);
    lab.write("tm.bin", &sent);
    let mut rt = lab.spawn("ctdb rt --tcp 0 --tm tm.bin");
    let ports = address(&rt.await_note("ready")).to_owned();
    let mut bc = lab.spawn(&format!("ctdb bc --tcp {ports} --tm-out tcp-listen:0 --count 8000"));
    let output = address(&bc.await_note("listening on")).to_owned();
    rt.finish().success();
    let (mut reader, mut got) = (TcpStream::connect(output).unwrap(), Vec::new());
    reader.set_read_timeout(Some(DEADLINE)).unwrap();
    reader.read_to_end(&mut got).unwrap();
    assert!(got == sent, "{} of {} octets", got.len(), sent.len());
    bc.finish().success();
}

#[test]
fn over_tcp_a_slow_reader_of_lines_loses_none() {
    let lab = Lab::new();
    // Their lines are more than a card's thread would keep for a late reader.
    lab.write("tm.bin", packets(200, &[958]).repeat(1500));
    let mut rt = lab.spawn("ctdb rt --tcp 0 --tm tm.bin --timeout 3600");
    let ports = address(&rt.await_note("ready")).to_owned();
    let (reader, writer) = std::io::pipe().unwrap();
    let bc = Running::spawn(lab.command(&format!("ctdb bc --tcp {ports} --count 1500 --json")).stdout(writer));
    let slowly = |_: &_| std::thread::sleep(std::time::Duration::from_millis(1));
    assert_eq!(BufReader::new(reader).lines().inspect(slowly).count(), 1500 + 1);
    bc.finish().success();
}

#[test]
fn a_cut_file_does_not_end_a_terminal_that_has_more_to_do() {
    let lab = Lab::new();
    lab.write("cut.bin", &packets(1, &[20, 20])[..30]);
    lab.write("tc.bin", packets(9, &[20]));
    let rt = lab.start("ctdb rt -d mock:lab --tm cut.bin --tc-out tc.out --count 1", "ready");
    lab.ok("ctdb bc -d mock:lab --count 1");
    lab.ok("ctdb bc -d mock:lab --tc tc.bin");
    assert_eq!((rt.finish().code, lab.read("tc.out")), (Some(1), lab.read("tc.bin")));
}

#[test]
fn the_rest_of_the_last_block_is_delivered_too() {
    let lab = Lab::new();
    let sent = packets(1, &[50; 100]);
    lab.write("tm.bin", &sent);
    let _rt = lab.start("ctdb rt -d mock:lab --tm tm.bin", "ready");
    let mut got = Vec::new();
    for _ in 0..3 {
        lab.ok("ctdb bc -d mock:lab --tm-out tm.out --count 5 --strict");
        got.extend(lab.read("tm.out"));
    }
    assert!(got.len() >= 3 * 19 * 50 && sent.starts_with(&got));
}
