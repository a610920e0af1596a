//! What the commands report, held against what was on the wire.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::common::{Lab, json_lines};
use crate::terminal;

#[test]
fn a_schedule_tells_of_each_retry_and_of_the_bus_that_answered() {
    let lab = Lab::new();
    let slots = "{ rt = 5, sa = 1, words = 1, retries = 2 }, { rt = 6, sa = 1, data = '1', retries = 1 }";
    lab.write("schedule.toml", format!("period_us = 4000\nretry_bus = 'other'\n[[frame]]\nslot = [{slots}]"));
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminals = terminal(&lab, "--rt 5,6 --quiet");
    lab.ok("fault -d mock:lab no-response --rt 5 --bus A");
    let ended = lab.run("bc -d mock:lab schedule.toml --count 3 --json");
    assert!(ended.stderr.ends_with("3 frames, 6 messages, 0 failed, 3 retries\n"), "{ended:#?}");
    let outcomes = json_lines(&ended.success());
    let told: Vec<_> = outcomes.iter().map(|one| json!([one["bus"], one["tries"], one["answered_on"]])).collect();
    assert_eq!(told[..2], [json!(["A", 2, "B"]), json!(["A", 1, "A"])]);
    assert!(lab.ok("bc -d mock:lab schedule.toml --count 1").contains("(try 2, on bus B)"));
    assert_eq!(lab.run("bc -d mock:lab schedule.toml --count 1 --strict").code, Some(1));
}

#[test]
fn busy_refused_and_unexpected_messages_are_counted_and_printed() {
    let lab = Lab::new();
    let schedule = |slots: &str| lab.write("schedule.toml", format!("period_us = 4000\n[[frame]]\nslot = [{slots}]"));
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminals = [terminal(&lab, "--rt 5 --data 2=CAFE"), terminal(&lab, "--rt 6 --flags busy")];
    schedule(
        "{ rt = 6, sa = 1, words = 1 }, { rt = 5, mode = 9 }, { rt = 6, sa = 1, words = 1, expect_flags = 'busy' }",
    );
    for (strict, code) in [("", 0), ("--strict", 1)] {
        let ended = lab.run(&format!("bc -d mock:lab schedule.toml --count 2 --quiet {strict}"));
        assert_eq!((ended.code, ended.stdout.lines().count()), (Some(code), 4), "{ended:#?}");
        assert!(ended.stderr.contains("6 messages, 0 failed, 2 busy, 2 refused"), "{ended:#?}");
    }
    schedule("{ offset_us = 0 }, { rt = 5, sa = 2, expect = 'CAXX' }, { name = 'bad', rt = 5, sa = 2, expect = [1] }");
    let ended = lab.run("bc -d mock:lab schedule.toml --count 1 --quiet");
    assert!(ended.stdout.starts_with("frame 0 bad:") && ended.stdout.ends_with("word 1 is CAFE, expected 0001\n"));
    assert!(ended.code == Some(1) && ended.stderr.contains("0 failed, 1 not as expected"), "{ended:#?}");
}

#[test]
fn a_terminal_that_has_lost_messages_fails() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab --pace real", "ready");
    let mut terminal = terminal(&lab, "--rt 5 --quiet");
    terminal.signal(Signal::SIGSTOP);
    lab.ok("send -d mock:lab --rt 5 --sa 1 --count 500 1 2 3");
    terminal.signal(Signal::SIGCONT);
    terminal.await_line("lost receive");
    let ended = terminal.interrupt();
    assert!(ended.code == Some(1) && ended.stderr.contains("lost in all"), "{ended:#?}");
}

#[test]
fn a_schedule_fails_if_it_could_not_check_what_it_expects() {
    for (slot, code) in [("words = 1", 0), ("expect = '0000'", 1)] {
        let lab = Lab::new();
        lab.write("schedule.toml", format!("period_us = 1024\n[[frame]]\nslot = {{ rt = 5, sa = 2, {slot} }}"));
        let _bus = lab.start("bus lab --pace real", "ready");
        let _terminal = terminal(&lab, "--rt 5 --quiet");
        let mut controller = lab.start("bc -d mock:lab schedule.toml --quiet", "ready");
        controller.signal(Signal::SIGSTOP);
        lab.ok("monitor -d mock:lab --exact --count 1000");
        controller.signal(Signal::SIGCONT);
        controller.await_note("their outcomes are lost");
        let ended = controller.interrupt();
        assert_eq!((ended.code, ended.stderr.contains("not checked")), (Some(code), code == 1), "{ended:#?}");
    }
}

#[test]
fn the_exact_monitor_shows_response_times_and_kinds_of_error() {
    let lab = Lab::new();
    let _terminal = terminal(&lab, "--rt 5");
    let monitor = lab.start("monitor -d mock:lab --exact --json --count 3", "ready");
    for fault in ["late-response --us 13us", "sync --word 2"] {
        lab.ok(&format!("fault -d mock:lab {fault} --times 1"));
        lab.run("receive -d mock:lab --rt 5 --sa 1 --words 2");
    }
    lab.ok("send -d mock:lab --rt 5 --sa 1 1");
    let seen = json_lines(&monitor.finish().success());
    assert_eq!((&seen[0]["response_ns"], &seen[0]["errors"]), (&json!([13_000, 0]), &json!([])));
    assert_eq!(seen[1]["errors"], json!(["message_error", "sync"]));
    assert!((4_000..12_000).contains(&seen[2]["response_ns"][0].as_u64().unwrap()));
    assert!(lab.fails("monitor -d ffff:ff:1f.7 --exact", 2).contains("virtual bus"));
}

const LOG: &str = "0.001 A 2822 1234 2222 2900\n0.002 A 2C41 2C00\n0.003 A 2C41 message_error no_response\n\
    0.004 A 3021 2C41 2801 12FF 3008 rt_to_rt\n0.005 A F821 2908\n0.006 A 2C41 2800 1234 message_error invalid_word\n";

#[test]
fn status_flags_are_shown_counted_and_told_from_the_monitors_verdict() {
    let lab = Lab::new();
    lab.write("bus.log", LOG);
    let flags: Vec<Value> = json_lines(&lab.ok("dump bus.log --json")).iter().map(|one| one["flags"].clone()).collect();
    assert_eq!(json!(flags), json!([["service_request"], ["message_error"], [], ["busy", "terminal_flag"], [], []]));
    let text = lab.ok("dump bus.log");
    assert!(text.contains("2C41 2C00 # status: message_error\n") && text.contains("2C41 message_error no_response\n"));
    lab.write("again.log", &text);
    assert_eq!(lab.ok("dump again.log --json"), lab.ok("dump bus.log --json"));
    assert!(lab.ok("dump bus.log --csv").lines().nth(4).unwrap().ends_with(",busy terminal_flag"));

    let stats = json_lines(&lab.ok("stats bus.log --json")).remove(0);
    let counts = [&stats["flagged"], &stats["flags"]["message_error"], &stats["error_kinds"]["message_error"]];
    assert_eq!(json!(counts), json!([3, 1, 2]));
    let terminals = &stats["channels"][0]["terminals"];
    assert_eq!(json!([terminals[0]["flagged"], terminals[1]["flagged"]]), json!([3, 1]));
    assert!(lab.ok("top bus.log").contains("status flags: busy 1  message_error 1"));
}

#[test]
fn filters_and_triggers_take_flags_data_words_and_kinds_of_error() {
    let lab = Lab::new();
    lab.write("bus.log", LOG);
    for (options, milliseconds) in [
        ("--flags service_request,Busy", &[1, 4][..]),
        ("--flags any", &[1, 2, 4]),
        ("--flags message_error", &[2]),
        ("--error no-response", &[3]),
        ("--word 1=12XX", &[1, 4, 6]),
        ("--word 1=12XX --word 2=+8738", &[1]),
        ("--trigger flags=busy,terminal_flag,rt=0x06", &[4, 5, 6]),
        ("--trigger word=1:2908,errors", &[]),
        ("--trigger word=1:2908 --after 0 --before 1", &[4, 5]),
        ("--trigger error=sync,invalid_word", &[6]),
        ("--from 2ms --to 3000us", &[3]),
    ] {
        let seen = json_lines(&lab.ok(&format!("dump bus.log --json {options}")));
        let seen: Vec<_> = seen.iter().map(|one| one["time_ns"].as_u64().unwrap() / 1_000_000).collect();
        assert_eq!(seen, milliseconds, "{options}");
    }
    for options in ["--flags none", "--flags tired", "--word 33=1", "--word 1", "--error busy"] {
        lab.fails(&format!("dump bus.log {options}"), 2);
    }
}

#[test]
fn a_looped_replay_keeps_its_interval() {
    let lab = Lab::new();
    lab.write("two.log", "5.000 A F821 0001\n5.010 A F821 0002\n");
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let monitor = lab.start("monitor -d mock:lab --exact --json --count 6", "ready");
    let report = json_lines(&lab.ok("replay -d mock:lab two.log --loop=3 --json")).remove(0);
    let seen = json_lines(&monitor.finish().success());
    assert!(report["sent"] == 6 && seen.iter().map(|one| &one["data"][0]).eq([1, 2, 1, 2, 1, 2]));
    // A late reader of the file delays the replay, and the report says by how much.
    let [first, last] = [0, 5].map(|index| seen[index]["time_ns"].as_u64().unwrap());
    assert_eq!(last - first - report["delay_ns"].as_u64().unwrap(), 50_000_000);
    let endless = lab.start("replay -d mock:lab --loop two.log", "ready");
    lab.ok("monitor -d mock:lab --count 7");
    endless.interrupt().success();
}
