//! `dump`, `stats`, `convert` and `top` on files and pipes.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::common::{Running, json_lines};
use crate::{LOG, column, lab};

#[test]
fn the_same_filters_work_in_every_command() {
    let lab = lab();
    for (filter, seconds) in [
        ("--channel 2", &[2u64, 3][..]),
        ("--rt 5 --direction T", &[1, 4]),
        ("--sa 1 --bus a", &[0, 2, 4]),
        ("--mode 17", &[3]),
        ("--errors", &[2]),
        ("--from 1 --to 3", &[1, 2]),
    ] {
        let times = json!(seconds.iter().map(|second| second * 1_000_000_000).collect::<Vec<_>>());
        assert_eq!(column(&lab.ok(&format!("dump in.log --json {filter}")), "time_ns"), times);
        lab.ok(&format!("convert in.log out.CH10 --force {filter}"));
        assert_eq!(column(&lab.ok("dump out.CH10 --json --strict"), "time_ns"), times);
        assert_eq!(column(&lab.ok(&format!("stats in.log --json {filter}")), "messages"), json!([seconds.len()]));
    }
    assert!(lab.fails("stats in.log --rt 32", 2).contains("0 to 31"));
    for command in ["dump", "stats", "top"] {
        assert!(lab.run(&format!("{command} in.log --from 12:00:00")).stderr.contains("no message has a time of day"));
    }
}

#[test]
fn a_trigger_cuts_out_the_messages_around_it() {
    let lab = lab();
    let commands = |options: &str| column(&lab.ok(&format!("dump in.log --json {options}")), "rt");
    assert_eq!(commands("--trigger errors --before 1 --after 1"), json!([5, 6, 31]));
    assert_eq!(commands("--trigger errors --after 0"), json!([6]));
    assert_eq!(commands("--trigger rt=31 --before 9 --count 2"), json!([5, 5]));
    assert!(lab.run("dump in.log --trigger rt=9").stderr.contains("never fired"));
}

#[test]
fn an_overrun_mark_outlives_the_filter() {
    let lab = lab();
    lab.write("lossy.log", "0 ch1 A FC01 overrun\n1 ch2 B FC01\n2 ch1 B FC01\n3 ch1 B FC01");
    assert_eq!(column(&lab.ok("dump lossy.log --bus B --json"), "overrun"), json!([false, true, false]));
}

#[test]
fn parameters_give_engineering_values() {
    let lab = lab();
    let text = lab.ok("dump in.log --parameters parameters.toml");
    assert_eq!(text, "(1.0000000) ch1 B pitch = -2.5 deg\n(4.0000000) ch1 A pitch = 2.5 deg [high]\n");
    let csv = lab.ok("dump in.log --parameters parameters.toml --csv --count 1");
    assert_eq!(csv.lines().skip(1).collect::<Vec<_>>(), ["1000000000,,1,B,pitch,-2.5,,deg,,65286"]);
    assert!(lab.fails("dump in.log --parameters in.log", 1).contains("in.log: line 1"));
}

#[test]
fn damage_warns_and_fails_only_when_strict() {
    let lab = lab();
    lab.ok("convert in.log whole.c10");
    let whole = lab.read("whole.c10");
    lab.write("cut.c10", &whole[..whole.len() - 10]);
    for command in ["dump cut.c10", "stats cut.c10", "convert cut.c10 -", "top cut.c10"] {
        let (lenient, strict) = (lab.run(command), lab.run(&format!("{command} --strict")));
        assert!(lenient.stderr.contains(&format!("offset {}: packet cut short", whole.len() - 52)), "{lenient:?}");
        assert_eq!((lenient.code, strict.code, &strict.stdout), (Some(0), Some(1), &lenient.stdout));
    }
    assert_eq!(lab.ok("dump cut.c10").lines().count(), 4);
}

#[test]
fn what_is_not_a_recording_is_one_line_and_touches_nothing() {
    let lab = lab();
    lab.write("noise.c10", [0, 1, 2, 3].repeat(500));
    for name in ["noise.c10", "parameters.toml"] {
        for command in
            ["dump {}", "dump {} --csv", "stats {}", "convert {} in.log --force", "top {}", "replay {} -d mock:lab"]
        {
            assert!(lab.fails(&command.replace("{}", name), 1).contains("not a recording"), "{command}");
        }
    }
    assert_eq!(lab.read("in.log"), LOG.as_bytes());
    assert!(lab.fails("dump missing.c10", 1).contains("cannot open missing.c10"));
}

#[test]
fn outputs_are_guarded() {
    let lab = lab();
    lab.ok("convert in.log out.c10");
    assert!(lab.fails("convert in.log out.c10 --rt 6", 1).contains("--force"));
    assert!(lab.fails("convert out.c10 ./out.c10 --force", 1).contains("both the input and the output"));
    assert_eq!(lab.ok("dump out.c10"), lab.ok("dump in.log"));
    assert!(lab.fails("convert in.log out.xyz", 2).contains(".c10"));
    assert!(lab.fails("convert in.log /dev/full", 1).contains("No space left"));
}

#[test]
fn a_pipe_is_followed_as_it_is_written_and_ctrl_c_ends_the_wait() {
    let lab = lab();
    let mut dump = Running::spawn(lab.command("dump -").stdin(Stdio::piped()));
    let mut input = dump.stdin();
    input.write_all(b"0 A 2821 CAFE 2800\n").unwrap();
    dump.await_line("CAFE");
    dump.interrupt().success();
}

#[test]
fn sorting_does_not_move_a_time_range() {
    let lab = lab();
    lab.write("mixed.log", "1 ch1 A FC01\n0 ch2 A FC01\n1.5 ch2 A FC01\n2 ch1 A FC01");
    for command in ["dump mixed.log --from 1", "dump mixed.log --from 1 --sort"] {
        assert_eq!(lab.ok(command), "(2.0000000) ch1 A 31-T-MC-01 FC01\n", "{command}");
    }
}

#[test]
fn dump_does_not_append_to_its_own_input() {
    let lab = lab();
    let input = std::fs::File::options().append(true).open(lab.path("in.log")).unwrap();
    let output = lab.command("dump in.log").stdout(input).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("both the input and the output"), "{output:?}");
    assert_eq!(lab.read("in.log"), LOG.as_bytes());
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let lab = lab();
    lab.write("long.log", LOG.repeat(5_000));
    let mut child = lab.command("dump long.log").spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr.len()), (Some(0), 0));
}

#[test]
fn stats_prints_its_tables() {
    let lab = lab();
    let squeezed = |text: String| {
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n").collect::<String>()
    };
    let text = squeezed(lab.ok("stats in.log --by sa"));
    for line in ["Messages 5 in 4.000 s", "no_response 1", "1 5 3 0 10 0.8 6.0 / 7.0 / 8.0", "2 6 1 transmit 1 1 1 0.2"]
    {
        assert!(text.lines().any(|printed| printed == line), "no {line:?} in\n{text}");
    }
    assert_eq!(json_lines(&lab.ok("stats in.log --json"))[0]["words"], 13);
}

#[test]
fn top_without_a_terminal_prints_each_channels_last_screen() {
    let screens = lab().ok("top in.log --parameters parameters.toml");
    for part in ["[1]", "[2]", " 5   · RT", "00FA", "no_response 1", "2.5 deg high", "mode 17 0007"] {
        assert!(screens.contains(part), "no {part:?} in\n{screens}");
    }
}
