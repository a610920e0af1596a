//! Commands that want the same bus controller.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::Stdio;

use crate::common::{Lab, Running, json_lines};
use crate::{monitor, terminal};

const SCHEDULE: &str = "period_us = 4000\n[[frame]]\n\
    slot = [{ rt = 6, sa = 1, data = 'BEEF' }, { offset_us = 2000, rt = 6, sa = 2, expect = '0000' }]";

/// Three shell loops that each send numbers of their own, and print those whose `send` has failed.
fn three_loops(lab: &Lab, each: u16) {
    let loops = [0, 1, 2].map(|index| {
        let script = format!(
            "for n in $(seq {} {}); do '{}' send -d mock:lab --rt 5 --sa 1 +$n || echo $n; done",
            index * each,
            (index + 1) * each - 1,
            env!("CARGO_BIN_EXE_mil1553")
        );
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &script]).env("MIL1553_RUNTIME_DIR", lab.path("buses"));
        std::thread::spawn(move || shell.output().unwrap())
    });
    for ended in loops.map(|one| one.join().unwrap()) {
        assert!(ended.stdout.is_empty(), "{}", String::from_utf8_lossy(&ended.stderr));
    }
}

/// The words that RT 5 was sent, from a monitor that has seen no error.
fn words_to_5(monitor: Running) -> Vec<u64> {
    let seen = json_lines(&monitor.interrupt().success());
    assert!(seen.iter().all(|message| message["errors"] == serde_json::json!([])));
    seen.iter().filter(|message| message["rt"] == 5).map(|message| message["data"][0].as_u64().unwrap()).collect()
}

#[test]
fn three_loops_of_send_never_fail_alone_or_beside_a_schedule() {
    const EACH: u16 = 334;
    for has_schedule in [false, true] {
        let lab = Lab::new();
        lab.write("schedule.toml", SCHEDULE);
        let _bus = lab.start("bus lab --patience-ms 60000", "ready");
        let (_terminals, monitor) = (terminal(&lab, "--rt 5,6 --quiet"), monitor(&lab));
        let bc = has_schedule.then(|| lab.start("bc -d mock:lab schedule.toml --quiet --strict", "ready"));
        three_loops(&lab, EACH);
        if let Some(ended) = bc.map(Running::interrupt) {
            assert!(ended.code == Some(0) && ended.stderr.contains("1002 sent for other commands"), "{ended:#?}");
        }
        let words = words_to_5(monitor);
        assert_eq!((words.len(), words.into_iter().collect::<BTreeSet<_>>()), (1002, (0..1002).collect()));
    }
}

#[test]
fn more_commands_at_once_than_a_bus_has_cards() {
    let lab = Lab::new();
    let (_terminal, monitor) = (terminal(&lab, "--rt 5 --quiet"), monitor(&lab));
    let senders: Vec<_> = (0..100).map(|n| lab.spawn(&format!("send -d mock:lab --rt 5 --sa 1 +{n}"))).collect();
    senders.into_iter().for_each(|sender| _ = sender.finish().success());
    assert_eq!(words_to_5(monitor).into_iter().collect::<BTreeSet<_>>(), (0..100).collect());
}

#[test]
fn no_message_is_lost_or_doubled_while_controllers_come_and_go() {
    let lab = Lab::new();
    lab.write("schedule.toml", SCHEDULE);
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let (_terminals, monitor) = (terminal(&lab, "--rt 5,6 --quiet"), monitor(&lab));
    std::thread::scope(|scope| {
        let loops = scope.spawn(|| three_loops(&lab, 60));
        while !loops.is_finished() {
            lab.ok("bc -d mock:lab schedule.toml --count 7 --quiet");
        }
    });
    let mut words = words_to_5(monitor);
    words.sort_unstable();
    assert!(words.iter().copied().eq(0..180), "{words:?}");
}

#[test]
fn a_running_schedule_gives_the_real_outcome_and_does_not_take_the_blame() {
    let lab = Lab::new();
    // The second slot is always skipped, so a message that is put before it would never be sent.
    let slots = "{ rt = 6, mode = 2, skip_unless = 'busy' }, { rt = 6, sa = 1, words = 1 }";
    lab.write("schedule.toml", format!("period_us = 2000\n[[frame]]\nslot = [{slots}]"));
    let _terminals = terminal(&lab, "--rt 5,6 --data 2=CAFE,F00D");
    let bc = lab.start("bc -d mock:lab schedule.toml --quiet", "ready");
    assert_eq!(lab.ok("receive -d mock:lab --rt 5 --sa 2 --words 2"), "CAFE F00D\n");
    assert!(lab.fails("send -d mock:lab --rt 9 --sa 1 1", 1).contains("no response"));
    assert!(lab.fails("send -d mock:lab --rt 5 --mode 9", 1).contains("refuses the command (status 2C00)"));
    lab.ok("send -d mock:lab --rt broadcast --sa 1 1");
    assert_eq!(lab.ok("scan -d mock:lab --bus B").lines().count(), 3);
    lab.ok("fault -d mock:lab no-response --rt 5 --bus A");
    let retried =
        json_lines(&lab.ok("receive -d mock:lab --rt 5 --sa 2 --retries 3 --retry-bus other --json")).remove(0);
    assert_eq!(
        serde_json::json!([retried["bus"], retried["tries"], retried["answered_on"]]),
        serde_json::json!(["A", 2, "B"])
    );
    assert_eq!(bc.interrupt().success(), "");
}

#[test]
fn a_message_that_fits_no_gap_is_refused_with_the_arithmetic() {
    let lab = Lab::new();
    lab.write("full.toml", "period_us = 1024\n[[frame]]\nslot = [{ rt = 5, sa = 1, words = 32 }]");
    let _terminal = terminal(&lab, "--rt 5");
    let _bc = lab.start("bc -d mock:lab full.toml --quiet", "ready");
    let line = lab.fails("receive -d mock:lab --rt 5 --sa 2", 1);
    let sum = "34 words x 20 us + 1 responses x 12 us + 1 gaps x 4 us + 0 us of block fetches = 696 us";
    assert!(line.contains(sum) && line.contains("the longest gap is 327 us"), "{line}");
    lab.ok("receive -d mock:lab --rt 5 --sa 2 --words 13");
}

#[test]
fn a_second_controller_is_refused_unless_forced() {
    for first in ["bc schedule.toml", "sdbp bc", "ctdb bc"] {
        let lab = Lab::new();
        lab.write("schedule.toml", "period_us = 20000\n[[frame]]");
        let _first = lab.start(&format!("{first} -d mock:lab"), "ready");
        for second in ["bc schedule.toml", "sdbp bc", "ctdb bc"] {
            let line = lab.fails(&format!("{second} -d mock:lab"), 1);
            assert!(line.contains("another bus controller") && line.contains("--force"), "{first}, {second}: {line}");
        }
        let forced = lab.run("bc -d mock:lab schedule.toml --force --count 1");
        assert!(forced.code == Some(0) && forced.stderr.contains("messages may collide"), "{forced:#?}");
    }
}

#[test]
fn a_protocols_controller_sends_other_messages_and_loses_no_packet() {
    for (protocol, unit, handshake) in [("sdbp", 5, "--sa 11"), ("ctdb", 3, "--sa 29")] {
        let lab = Lab::new();
        let packets: Vec<u8> = (0..20).flat_map(|n| [0, 0xC0, 0xC0, n, 0, 1, n, n]).collect();
        lab.write("tm.bin", &packets);
        lab.write("one.toml", "unit = [{rt = 5, packets_per_second = 16}]");
        let options = if protocol == "sdbp" { "-d mock:lab --profile one.toml" } else { "-d mock:lab" };
        let _bus = lab.start("bus lab --patience-ms 60000", "ready");
        let _other = terminal(&lab, "--rt 20 --data 2=CAFE");
        let _unit = lab.start(&format!("{protocol} rt {options} --tm tm.bin --timeout 80"), "ready");
        let controller = lab.start(&format!("{protocol} bc {options} --tm-out out.bin --strict"), "ready");
        lab.ok("receive -d mock:lab --rt 20 --sa 2 --expect CAFE --count 20 --bus B");
        lab.ok("receive -d mock:lab --rt 20 --sa 2 --words 32");
        assert!(lab.fails("send -d mock:lab --rt 21 --sa 1 1", 1).contains("no response"));
        assert!(lab.fails(&format!("receive -d mock:lab --rt {unit} {handshake}"), 1).contains("could cost a packet"));
        assert!(lab.fails("control -d mock:lab pause", 1).contains(&format!("`mil1553 {protocol} control`")));
        crate::common::eventually("the packets have arrived", || lab.read("out.bin").len() >= packets.len());
        controller.interrupt().success();
        assert!(packets.chunks(8).all(|packet| lab.read("out.bin").windows(8).any(|found| found == packet)));
    }
}

#[test]
fn a_batch_that_waits_for_its_next_line_holds_nobody_up() {
    let lab = Lab::new();
    lab.write("schedule.toml", SCHEDULE);
    let _terminals = terminal(&lab, "--rt 5,6 --quiet");
    let mut batch = Running::spawn(lab.command("send -d mock:lab --batch -").stdin(Stdio::piped()));
    let mut lines = batch.stdin();
    let mut ask = |line: &str| {
        writeln!(lines, "{line}").unwrap();
        assert!(batch.await_line("line").starts_with("ok"));
    };
    ask("--rt 5 --sa 30 1111");
    lab.ok("send -d mock:lab --rt 5 --sa 30 2222");
    ask("--rt 5 --sa 30 --expect 2222");
    let bc = lab.start("bc -d mock:lab schedule.toml --quiet", "ready");
    ask("--rt 5 --sa 30 3333");
    assert!(bc.interrupt().stderr.contains("1 sent for other commands"));
    ask("--rt 5 --sa 30 --expect 3333");
    drop(lines);
    batch.finish().success();
}
