//! `monitor`, `replay` and `top` on a shared bus.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::common::{eventually, json_lines};
use crate::{column, lab};

const REPLAY: &str = "replay -d mock:lab in.log --channel 1,2 --speed 100 --simulate --json";

#[test]
fn monitors_see_a_replay_word_for_word_each_in_its_own_way() {
    let lab = lab();
    let [all, filtered, triggered, values] = [
        "--json --count 5 --record all.c10",
        "--json --count 1 --rt 31",
        "--trigger errors --before 1 --after 1 --record - ",
        "--parameters parameters.toml --count 2",
    ]
    .map(|options| lab.start(&format!("monitor -d mock:lab {options}"), "ready"));
    let report = &json_lines(&lab.ok(REPLAY))[0];
    assert_eq!([&report["sent"], &report["no_response"], &report["different"]], [5, 1, 0]);

    let (seen, recorded) = (all.finish().success(), lab.ok("dump in.log --json"));
    for name in ["words", "bus", "errors", "rt_to_rt"] {
        assert_eq!(column(&seen, name), column(&recorded, name));
    }
    let kept = lab.ok("dump all.c10 --json --strict");
    assert_eq!(kept, seen);
    assert!(column(&kept, "clock")[0].as_str().unwrap().contains('T'));
    assert_eq!(column(&filtered.finish().success(), "words"), json!([[0xF811, 7]]));
    lab.write("cut.log", triggered.finish().success());
    assert_eq!(column(&lab.ok("dump cut.log --json"), "rt"), json!([5, 6, 31]));
    assert!(values.finish().success().ends_with("pitch = 2.5 deg [high]\n"));
}

#[test]
fn a_monitor_can_be_a_terminal_too() {
    let lab = lab();
    let mut monitor = lab.start("monitor -d mock:lab --as-rt 5", "ready");
    let report = lab.ok("replay -d mock:lab in.log --channel 1,2 --speed 100 --json");
    assert_eq!(column(&report, "no_response"), json!([1]));
    monitor.await_note("own RT received SA 1: 1111 2222");
    monitor.await_line("3423 message_error no_response");
    monitor.interrupt().success();
}

#[test]
fn a_killed_recorder_leaves_a_whole_file() {
    let lab = lab();
    let monitor = lab.start("monitor -d mock:lab --record out.c10 --quiet", "ready");
    lab.ok(REPLAY);
    eventually("the recorder flushes on its own", || lab.ok("dump out.c10").lines().count() == 5);
    monitor.signal(Signal::SIGKILL);
    assert_eq!(monitor.finish().code, None);
    assert_eq!(lab.ok("dump out.c10 --strict").lines().count(), 5);
    assert!(lab.fails("monitor -d mock:lab --record out.c10", 1).contains("--force"));
    assert!(lab.fails("monitor -d mock:lab --record /dev/full", 1).contains("No space left"));
}

#[test]
fn an_overrun_is_reported_and_marked_in_the_recording() {
    let lab = lab();
    let _bus = lab.start("bus lab --pace real", "ready");
    let mut monitor = lab.start("monitor -d mock:lab --record out.c10", "ready");
    monitor.signal(Signal::SIGSTOP);
    lab.write("flood.log", "0 A F821 0001\n".repeat(5_000));
    lab.ok("replay -d mock:lab flood.log");
    monitor.signal(Signal::SIGCONT);
    monitor.await_note("messages are lost");
    lab.write("last.log", "0 A F821 CAFE");
    lab.ok("replay -d mock:lab last.log");
    monitor.await_line("CAFE");
    let ended = monitor.interrupt();
    assert!(ended.code == Some(1) && ended.stderr.contains("lost in all"), "{}", ended.stderr);
    assert_eq!(column(&lab.ok("stats out.c10 --json"), "overruns"), json!([1]));
}

#[test]
fn a_time_out_fails_only_short_of_a_count() {
    let lab = lab();
    lab.ok("monitor -d mock:lab --timeout 0.05");
    let short = lab.run("monitor -d mock:lab --timeout 0.05 --count 1");
    assert!(short.code == Some(1) && short.stderr.contains("timed out after 0 messages"), "{short:?}");
}

#[test]
fn a_monitor_on_a_silent_bus_ends_with_its_pipe() {
    let lab = lab();
    let mut child = lab.command("monitor -d mock:lab --timeout 90 --count 1").spawn().unwrap();
    drop(child.stdout.take());
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
fn standard_output_holds_a_recording_or_printed_messages_but_not_both() {
    assert!(lab().fails("monitor -d mock:lab --record - --json --timeout 0.05", 2).contains("--record -"));
}

#[test]
fn replay_asks_which_bus_is_meant() {
    assert!(lab().fails("replay -d mock:lab in.log", 2).contains("channels 1, 2"));
}

#[test]
fn top_watches_a_card() {
    let lab = lab();
    let top = lab.start("top -d mock:lab", "ready");
    let witness = lab.start("monitor -d mock:lab --count 5", "ready");
    lab.ok(REPLAY);
    witness.finish().success();
    let screen = top.interrupt().success();
    assert!(screen.contains("5 messages in all") && screen.contains("1111 2222"), "{screen}");
}
