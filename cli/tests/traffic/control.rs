//! `control`, judged by what is on the bus straight after it has returned.

use serde_json::json;

use crate::common::{Lab, Running, json_lines};
use crate::terminal;

#[test]
fn a_change_to_a_terminal_is_in_effect_on_return() {
    let lab = Lab::new();
    let _terminals = terminal(&lab, "--rt 5,6 --flags none --quiet");
    for word in 0..30 {
        lab.ok(&format!("control -d mock:lab data 5 2 +{word} -1"));
        lab.ok(&format!("receive -d mock:lab --rt 5 --sa 2 --expect +{word} FFFF"));
    }
    for (command, check) in [
        ("flags 5 Service-Request,terminal_flag", "--sa 2 --expect-flags service_request,terminal_flag"),
        ("flags 5 none", "--sa 2 --expect-flags none"),
    ] {
        lab.ok(&format!("control {command} -d mock:lab"));
        lab.ok(&format!("receive -d mock:lab --rt 5 {check}"));
    }
    lab.ok("control -d mock:lab off-line 5");
    for bus in ["A", "B"] {
        assert!(lab.fails(&format!("receive -d mock:lab --rt 5 --sa 2 --bus {bus}"), 1).contains("no response"));
    }
    lab.ok("send -d mock:lab --rt 6 --sa 1 1");
    let states = json_lines(&lab.ok("control -d mock:lab status --json"));
    let states: Vec<_> = states.iter().map(|state| json!([state["rt"], state["online"], state["received"]])).collect();
    assert_eq!(states, [json!([5, false, 0]), json!([6, true, 1])]);
    lab.ok("control -d mock:lab online 5");
    lab.ok("receive -d mock:lab --rt 5 --sa 2 --expect +29 -1");
}

#[test]
fn a_command_that_cannot_be_carried_out_fails_with_the_reason() {
    let lab = Lab::new();
    lab.write("one.toml", "period_us = 4000\n[[frame]]\nslot = [{ name = 'x', rt = 5, sa = 1, data = '1' }]");
    assert!(lab.fails("control -d mock:lab status", 1).contains("neither `mil1553 bc` nor `mil1553 rt`"));
    let _terminal = terminal(&lab, "--rt 5 --quiet");
    assert!(lab.fails("control -d mock:lab pause", 1).contains("start `mil1553 bc` first"));
    let _bc = lab.start("bc -d mock:lab one.toml --quiet", "ready");
    for (command, cause) in [
        ("data 7 1 1", "RT 7 takes no commands"),
        ("data 5 30 1", "wrap-around"),
        ("flags 5 tired", "expected one of busy"),
        ("update x 1 2", "no slot named x sends 2 words"),
        ("disable y", "no slot is named y"),
        ("schedule missing.toml", "missing.toml is not a file"),
        ("insert --rt 9 --mode reset", "no response"),
        ("sing", "expected one of update"),
    ] {
        let line = lab.fails(&format!("control -d mock:lab {command}"), 1);
        assert!(line.contains(cause), "{command}: {line}");
    }
    let sockets = lab.path("buses").read_dir().unwrap().map(|entry| entry.unwrap().metadata().unwrap());
    assert!(sockets.into_iter().all(|socket| std::os::unix::fs::MetadataExt::mode(&socket) & 0o077 == 0));
}

#[test]
fn a_change_to_a_schedule_is_in_effect_on_return() {
    let lab = Lab::new();
    let schedule = |sa| {
        let slots = format!(
            "{{ name = 'Left Wing', rt = 5, sa = {sa}, data = '1' }}, {{ offset_us = 2000, rt = 5, sa = 9, expect = '0' }}"
        );
        format!("period_us = 4000\n[[frame]]\nslot = [{slots}]")
    };
    lab.write("first.toml", schedule(1));
    lab.write("second.toml", schedule(2));
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminal = terminal(&lab, "--rt 5 --quiet");
    let monitor = lab.start("monitor -d mock:lab --json --exact", "ready");
    // It runs in another folder than `control`, which names a file.
    let path = lab.path("first.toml");
    let mut bc = Running::spawn(lab.command(&format!("bc -d mock:lab {} -q", path.display())).current_dir("/"));
    bc.await_note("ready");
    let steps = [
        ("disable left_wing", vec![[0x2D21, 0x2800]]),
        ("update left wing 2", vec![[0x2D21, 0x2800]]),
        ("enable LEFT-WING", vec![[0x2821, 2], [0x2D21, 0x2800]]),
        ("pause", vec![]),
        ("update left wing 3", vec![]),
        ("resume", vec![[0x2821, 3], [0x2D21, 0x2800]]),
        ("schedule second.toml", vec![[0x2841, 1], [0x2D21, 0x2800]]),
    ];
    for (command, _) in &steps {
        lab.ok(&format!("control -d mock:lab {command}"));
        // Marks on the bus, each in a frame of its own.
        lab.ok("send -d mock:lab --rt 5 --sa 20 0 --count 3");
        let state = json_lines(&lab.ok("control -d mock:lab status --json")).remove(0);
        assert_eq!(state["paused"], ["pause", "update left wing 3"].contains(command), "{command}");
    }
    bc.interrupt().success();

    let seen = json_lines(&monitor.interrupt().success());
    let marks: Vec<_> = (0..seen.len()).filter(|&index| seen[index]["sa"] == 20).collect();
    for ((command, expected), marks) in steps.into_iter().zip(marks.chunks(3)) {
        let between = seen[marks[0]..marks[2]].iter().filter(|message| message["sa"] != 20);
        let mut between: Vec<_> =
            between.map(|message| [0, 1].map(|at| message["words"][at].as_u64().unwrap())).collect();
        between.sort_unstable();
        between.dedup();
        assert_eq!(between, expected, "{command}");
    }
}
