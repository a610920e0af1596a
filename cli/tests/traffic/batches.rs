//! `send --batch`, repeated transfers, and what is expected of them.

use serde_json::json;

use crate::common::{Lab, Running, json_lines};
use crate::{monitor, next_message, terminal};

#[test]
fn every_line_gets_its_answer_and_a_failure_stops_none() {
    let lab = Lab::new();
    let lines = "# A check\n\n--rt 5 --sa 30 1111 2222\nreceive --rt 5 --sa 30 --expect 1111 2X22 # wraps <round>\n\
        --rt 5 --sa 30 --expect 1111 3XXX\n--rt 5 --colour red\n--rt 9 --mode reset\n--rt 5 --sa 2 --words 1 --bus B";
    let _terminal = terminal(&lab, "--rt 5");
    let windows = format!("\u{FEFF}{}", lines.replace('\n', "\r\n"));
    for text in [lines.as_bytes().to_vec(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        lab.write("checks.txt", text);
        let ended = lab.run("send -d mock:lab --batch checks.txt --junit report.xml");
        let expected = [
            "ok line 3: RT 5 receive SA 30, 2 words, on bus A: status 2800",
            "ok line 4: RT 5 transmit SA 30, 2 words, on bus A: status 2800, data 1111 2222",
            "FAIL line 5: RT 5 transmit SA 30, 2 words, on bus A: status 2800, data 1111 2222; word 2 is 2222, expected 3XXX",
            "FAIL line 6: not sent: unknown option --colour",
            "FAIL line 7: RT 9 mode code 8 (reset), on bus A: no response",
            "ok line 8: RT 5 transmit SA 2, 1 word, on bus B: status 2800, data 0000",
        ];
        assert_eq!((ended.code, ended.stdout.lines().collect::<Vec<_>>()), (Some(1), expected.to_vec()));
        assert!(ended.stderr.contains("checks.txt: 3 of 6 transfers failed; the first was line 5"), "{ended:#?}");
    }
    let report = String::from_utf8(lab.read("report.xml")).unwrap();
    assert!(
        report.contains(r#"tests="6" failures="3" errors="0""#) && report.contains("wraps &lt;round&gt;"),
        "{report}"
    );
    let answers = json_lines(&lab.run("send -d mock:lab --batch checks.txt --json").stdout);
    let answers: Vec<_> = answers.iter().map(|one| json!([one["line"], one["result"], one["passed"]])).collect();
    assert_eq!(
        answers[2..5],
        [json!([5, "ok", false]), json!([6, "not_sent", false]), json!([7, "no_response", false])]
    );
}

#[test]
fn a_long_batch_is_on_the_bus_once_and_in_order_with_its_retries() {
    let lab = Lab::new();
    lab.write("many.txt", (0..1000).map(|n| format!("--rt 5 --sa 1 +{n}\n")).collect::<String>());
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let (_terminal, monitor) =
        (terminal(&lab, "--rt 5 --quiet"), lab.start("monitor -d mock:lab --exact --json", "ready"));
    lab.ok("fault -d mock:lab no-response --bus A --every 7");
    let answers = json_lines(&lab.ok("send -d mock:lab --batch many.txt --json --retries 2 --retry-bus other"));
    let (mut seen, mut claimed) = (Vec::new(), Vec::new());
    for message in json_lines(&monitor.interrupt().success()) {
        seen.push(json!([message["data"][0], message["bus"], message["status"].is_u64()]));
    }
    for (n, answer) in answers.iter().enumerate() {
        assert_eq!(answer["tries"], if n % 7 == 6 { 2 } else { 1 });
        claimed.extend((answer["tries"] == 2).then(|| json!([n, "A", false])));
        claimed.push(json!([n, answer["answered_on"], true]));
    }
    assert!(answers.len() == 1000 && seen == claimed);
}

#[test]
fn a_batch_without_transfers_is_no_success() {
    let lab = Lab::new();
    for text in ["", "# nothing yet\n\n"] {
        lab.write("checks.txt", text);
        assert!(lab.fails("send -d mock:lab --batch checks.txt --junit report.xml", 1).contains("has no transfers"));
        assert!(String::from_utf8(lab.read("report.xml")).unwrap().contains(r#"errors="1""#));
    }
}

#[test]
fn a_batch_whose_reader_has_gone_is_no_success() {
    let lab = Lab::new();
    lab.write("many.txt", "--rt 5 --sa 1 1\n".repeat(5000));
    let (_terminal, (reader, writer)) = (terminal(&lab, "--rt 5 --quiet"), std::io::pipe().unwrap());
    drop(reader);
    let ended = Running::spawn(lab.command("send -d mock:lab --batch many.txt").stdout(writer)).finish();
    assert!(ended.code == Some(1) && ended.stderr.contains("stopped after"), "{ended:#?}");
}

#[test]
fn a_transfer_is_repeated_and_each_failure_is_counted() {
    let lab = Lab::new();
    let (_terminal, mut monitor) = (terminal(&lab, "--rt 5 --data 2=CAFE"), monitor(&lab));
    assert_eq!(lab.ok("receive -d mock:lab --rt 5 --sa 2 --words 1 --count 2 --interval 1ms"), "CAFE\nCAFE\n");
    assert_eq!([(); 2].map(|()| next_message(&mut monitor)), ["A 2C41 2800 CAFE"; 2]);
    lab.ok("fault -d mock:lab parity --word 2 --every 3");
    let ended = lab.run("receive -d mock:lab --rt 5 --sa 2 --words 1 --count 200");
    assert_eq!((ended.code, ended.stdout.lines().count()), (Some(1), 134));
    assert!(ended.stderr.ends_with("66 of 200 transfers failed\n"), "{ended:#?}");
}

#[test]
fn receive_fails_unless_the_expected_words_and_flags_come() {
    let lab = Lab::new();
    let _terminals =
        [terminal(&lab, "--rt 5 --data 2=CAFE,F00D --flags terminal_flag"), terminal(&lab, "--rt 6 --flags busy")];
    assert_eq!(
        lab.ok("receive -d mock:lab --rt 5 --sa 2 --expect caXX,F00D --expect-flags terminal-flag"),
        "CAFE F00D\n"
    );
    lab.ok("receive -d mock:lab --rt 6 --sa 2 --expect-flags busy");
    for (options, code, cause) in [
        ("--rt 5 --expect CAFE F1XX", 1, "word 2 is F00D, expected F1XX"),
        ("--rt 5 --expect-flags none", 1, "the status flags are terminal_flag, expected none"),
        ("--rt 6 --expect XXXX", 1, "the terminal is busy"),
        ("--rt 6 --expect XXXX --expect-flags busy", 1, "word 1 is missing"),
        ("--rt 5 --expect CAFE --words 2", 2, "1 word is expected, but the message brings 2"),
        ("--rt 5 --expect ,", 2, "--expect has no words"),
    ] {
        let line = lab.fails(&format!("receive -d mock:lab --sa 2 {options}"), code);
        assert!(line.contains(cause), "{options}: {line}");
    }
}

#[test]
fn the_example_script_passes_a_good_terminal_and_fails_a_bad_one_with_the_reason() {
    let lab = Lab::new();
    lab.write("terminals.toml", "terminal = [{ rt = 5 }, { rt = 6, wrap_around = false }]");
    lab.write("check.sh", include_str!("../../../examples/check-terminal.sh"));
    let _terminals = terminal(&lab, "terminals.toml");
    let check = |address| {
        let folder = std::path::Path::new(env!("CARGO_BIN_EXE_mil1553")).parent().unwrap().display();
        let mut shell = std::process::Command::new("sh");
        shell.args(["check.sh", address]).current_dir(lab.path("")).env("MIL1553_RUNTIME_DIR", lab.path("buses"));
        shell.env("MIL1553_DEVICE", "mock:lab").env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap()));
        let ended = shell.output().unwrap();
        (ended.status.code(), String::from_utf8(ended.stderr).unwrap())
    };
    assert_eq!(check("5"), (Some(0), String::new()));
    let (code, reason) = check("6");
    assert!(code == Some(1) && reason.contains("line 3: word 1 is 0000, expected 1111"), "{reason}");
}
