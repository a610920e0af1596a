//! `bc`, its schedules and its commands.

use std::io::Write;
use std::process::Stdio;

use crate::common::{Lab, Running, json_lines};
use crate::{lab_with_fixtures, monitor, next_json, next_message, on_the_bus, terminal};

/// A monitor's time tags are this coarse.
const TICK_NS: i64 = 64_000;

#[test]
fn the_stored_schedule_puts_these_words_on_the_bus_at_these_times() {
    let lab = lab_with_fixtures();
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let (_terminals, mut monitor) = (terminal(&lab, "terminals.toml"), monitor(&lab));
    let finished = lab.run("bc -d mock:lab schedule.toml --count 2 --json");
    assert!(finished.stderr.ends_with("6 frames, 14 messages, 0 failed\n"), "{finished:#?}");
    let outcomes = json_lines(&finished.success());
    let results: Vec<_> = outcomes.iter().take(6).map(|outcome| &outcome["result"]).collect();
    assert_eq!(results, ["ok", "ok", "skipped", "skipped", "ok", "ok"]);
    assert_eq!((&outcomes[1]["name"], &outcomes[17]["frame"]), (&"demand".into(), &5.into()));

    let major_frame = [
        (0, "B F811 0040"),
        (500, "A 2822 1111 2222 2900"),
        (3000, "B 3062 2C42 2900 CAFE F00D 3000"),
        (8000, "B 2C02 2900"),
        (8050, "B 2C10 2900 0102"),
        (12_000, "B 2C02 2900"),
        (12_050, "B 2C10 2900 0102"),
    ];
    let seen = [(); 14].map(|()| next_json(&mut monitor));
    for (index, message) in seen.iter().enumerate() {
        let (offset_us, words) = major_frame[index % 7];
        let due_ns = (index as i64 / 7 * 16_000 + offset_us) * 1000;
        let time_ns = message["time_ns"].as_i64().unwrap() - seen[0]["time_ns"].as_i64().unwrap();
        assert_eq!(on_the_bus(message), words);
        assert!((time_ns - due_ns).abs() < TICK_NS + 10_000, "{words} at {time_ns} ns");
    }
}

#[test]
fn failed_messages_are_retried_shown_and_fail_the_run() {
    let lab = Lab::new();
    let text = "period_us = 2048\nretry_bus = 'other'\n[[frame]]\nslot = [{ rt = 5, sa = 1, words = 1, retries = 1 }, { rt = 9, sa = 1, words = 1 }]";
    lab.write("schedule.toml", text);
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminal = terminal(&lab, "--rt 5");
    lab.ok("fault -d mock:lab cut-bus A");
    let finished = lab.run("bc -d mock:lab schedule.toml --count 1 --quiet");
    assert_eq!(finished.stdout, "frame 0: RT 9 transmit SA 1, 1 word, on bus A: no response\n");
    assert!(finished.code == Some(1) && finished.stderr.contains("2 messages, 1 failed"), "{finished:#?}");
}

#[test]
fn commands_update_insert_and_change_the_schedule() {
    let lab = Lab::new();
    let schedule =
        |sa| format!("[[frame]]\nperiod_us = 16000\nslot = [{{ name = 'x', rt = 5, sa = {sa}, data = '1' }}]");
    lab.write("first.toml", schedule(1));
    lab.write("second.toml", schedule(2));
    let (_terminal, mut monitor) = (terminal(&lab, "--rt 5"), monitor(&lab));
    let mut bc = Running::spawn(lab.command("bc -d mock:lab first.toml --commands -").stdin(Stdio::piped()));
    let mut commands = bc.stdin();
    assert_eq!(next_message(&mut monitor), "A 2821 0001 2800");
    for (command, words) in [
        ("update x CAFE", "A 2821 CAFE 2800"),
        ("insert --rt 5 --mode 2 --bus B", "B 2C02 2800"),
        ("schedule second.toml", "A 2841 0001 2800"),
        ("update x F00D", "A 2841 F00D 2800"),
    ] {
        writeln!(commands, "{command}").unwrap();
        assert!((0..2000).any(|_| next_message(&mut monitor) == words), "{command}");
    }
    writeln!(commands, "update x 1 2\nschedule missing.toml").unwrap();
    bc.await_note("line 5: no slot named x sends 2 words");
    bc.await_note("line 6: missing.toml is not a file");
    assert!(bc.interrupt().success().contains("inserted: RT 5 mode code 2 (transmit-status), on bus B: status 2800"));
}

#[test]
fn a_failure_in_the_frame_that_a_stop_cuts_short_fails_the_command() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab", "ready");
    let mut monitor = monitor(&lab);
    let slots = "slot = [{ rt = 6, sa = 1, words = 1 }, { rt = 6, sa = 2, words = 1, offset_us = 3900000 }]";
    lab.write("slow.toml", format!("[[frame]]\nperiod_us = 4000000\n{slots}"));
    let bc = lab.start("bc -d mock:lab slow.toml", "ready");
    assert_eq!(next_message(&mut monitor), "A 3421");
    let finished = bc.interrupt();
    assert_eq!(finished.code, Some(1), "{finished:#?}");
    assert!(finished.stdout.contains("RT 6 transmit SA 1, 1 word, on bus A: no response"), "{finished:#?}");
}

#[test]
fn a_schedule_that_cannot_fit_is_refused_with_the_arithmetic() {
    let lab = Lab::new();
    let slots = "slot = [{ rt = 5, sa = 1, words = 32, retries = 1 }]";
    lab.write("tight.toml", format!("[[frame]]\nperiod_us = 2000\nrepeat = 3\n[[frame]]\nperiod_us = 1000\n{slots}"));
    let line = lab.fails("bc -d mock:lab tight.toml", 1);
    let sum = "68 words x 20 us + 2 responses x 12 us + 2 gaps x 4 us";
    assert!(
        line.contains("tight.toml: frame 2 does not fit") && line.contains(sum) && line.contains("1000 us"),
        "{line}"
    );
    lab.write("roomy.toml", format!("[[frame]]\nperiod_us = 2000\nrepeat = 3\n{slots}"));
    assert_eq!(lab.ok("bc roomy.toml --check"), "the schedule fits: 3 frames and 3 messages in 6000 us\n");
}

#[test]
fn a_bad_schedule_is_refused_with_place_and_cause() {
    let lab = Lab::new();
    let slot = |keys: &str| format!("period_us = 1000\n[[frame]]\nslot = [{{ {keys} }}]");
    for (text, cause) in [
        (String::new(), "the schedule has no frames"),
        ("version = 2".into(), "line 1: this release reads version 1"),
        ("[[frame]]".into(), "frame 1: `period_us` is missing"),
        ("[[frame]]\nperiod_us = 1".into(), "frame 1: a period of 1µs"),
        ("[[frame]]\nrepeat = 65535".into(), "65535 frames are more than the limit of 1024"),
        (slot("rt = 5, sa = 31, words = 1"), "line 3: subaddress 31 is out of range"),
        (slot("rt = 5, sa = 1, data = '12345'"), "line 3: \"12345\": word is out of range"),
        (slot("rt = 5, subaddress = 1"), "line 3: unknown field `subaddress`"),
        (slot("rt = 5, sa = 1"), "frame 1, slot 1: a message needs data words to send, or a number of `words`"),
        (slot("offset_us = 0, sa = 1, words = 1"), "frame 1, slot 1: a message needs `rt`"),
        (slot("rt = 31, sa = 1, words = 1"), "frame 1, slot 1: a broadcast cannot ask for data"),
        (slot("rt = 5, mode = 2, skip = 1"), "frame 1, slot 1: a skip needs either"),
        (slot("rt = 5, mode = 2, skip_if = ['busy']"), "frame 1, slot 1: it skips more slots than follow it"),
        (slot("rt = 5, mode = 2, retries = 1, skip_if = ['busy']"), "frame 1, slot 1: the chip has one set"),
        (slot("rt = 5, mode = 2, offset_us = 1000"), "frame 1, slot 1: its offset has to lie in the frame"),
    ] {
        lab.write("bad.toml", &text);
        let line = lab.fails("bc bad.toml --check", 1);
        assert!(line.starts_with(&format!("mil1553: bad.toml: {cause}")), "{line}");
    }
}

#[test]
fn a_schedule_saved_on_windows_reads_like_a_clean_one() {
    let lab = lab_with_fixtures();
    let text = format!("\u{FEFF}{}", String::from_utf8(lab.read("schedule.toml")).unwrap());
    let text = text.replace('\n', "\r\n").replace("\"other\"", "\"Other\"").replace("rt =", "RT =");
    lab.write("windows.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(lab.ok("bc windows.toml --check"), lab.ok("bc schedule.toml --check"));
}
