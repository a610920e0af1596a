use serde_json::json;

use crate::common::{Lab, json_lines};

#[test]
fn the_default_run_is_the_design_example() {
    let lab = Lab::new();
    let text = lab.ok("mbus run");
    for expected in ["33.33 %", "83.33 %", "50.00 %", " EB  90  03  00  01  02  03  05  09  00  01  02\n"] {
        assert!(text.contains(expected), "{text}");
    }
    lab.write("table.toml", lab.ok("mbus run --show-table"));
    assert_eq!(lab.ok("mbus run table.toml"), text);
    let lines = json_lines(&lab.ok("mbus run --json"));
    let frame = lines.iter().find(|line| line["event"] == "frame").unwrap();
    assert_eq!(frame["words"], json!([0xEB, 0x90, 0, 0, 1, 2, 3, 4, 6, 0, 1, 2]));
}

#[test]
fn a_table_that_does_not_fit_is_refused_with_the_arithmetic() {
    let message = Lab::new().fails("mbus run --bus-rate-kbps 10000", 1);
    assert!(["word D0", "88", "80", "11000 kb/s"].iter().all(|part| message.contains(part)), "{message}");
    assert!(Lab::new().fails("mbus run --bus-rate-kbps 1", 1).contains("would have to run at 11000 kb/s"));
}

#[test]
fn a_stuck_module_is_cut_off_and_the_dump_is_kept() {
    let lab = Lab::new();
    let summary =
        &json_lines(&lab.ok("mbus run --stuck 1:Data:HIGH --stuck-after-us 200 --quiet --json --vcd a.vcd"))[0];
    assert_eq!((&summary["cut_off"], &summary["missing_words"]), (&json!([1]), &json!(18)));
    assert!(lab.read("a.vcd").starts_with(b"$timescale"));
    assert!(lab.fails("mbus run --vcd a.vcd", 1).contains("--force"));
    assert!(lab.fails("mbus run --quiet --vcd /dev/full", 1).contains("value change dump"));
    assert!(lab.fails("mbus run --vcd - --json", 2).contains("standard output"));
    let summary = lab.ok("mbus run -q");
    assert!(summary.starts_with("4 minor frames in 392.00 us,"), "{summary}");
    assert!(lab.fails("mbus run --stuck 2:data:high", 2).contains("no slave 2"));
}

#[test]
fn one_command_gets_its_answer() {
    let lab = Lab::new();
    assert_eq!(lab.ok("mbus send 1 sch 3, 1 SLS 0x03"), "1 SCH 3: ACK\n1 SLS 3: LSR 0x0003\n");
    let lines = json_lines(&lab.ok("mbus send 1 WCD 2 127, 1 SCA 2, broadcast RES, 1 SCA 2, 1 ALV --json"));
    assert_eq!([&lines[1]["value"], &lines[2]["answer"], &lines[3]["value"]], [&json!(127), &json!(null), &json!(0)]);
    // x^8 modulo x^4 + x + 1 is 0101.
    assert_eq!([&lines[4]["command_bits"], &lines[4]["answer_bits"]], ["000100000101", "000000000000"]);
    for (command, answer) in [("1 SSD 0", "(NAC)"), ("9 ALV", "no answer within")] {
        let failed = lab.run(&format!("mbus send {command}"));
        assert!(failed.code == Some(1) && failed.stdout.contains(answer), "{failed:#?}");
    }
    for command in ["0 ALV", "1 SCH", "1 SCH 256", "1 WSD 0 12", "1 ALV,"] {
        lab.fails(&format!("mbus send {command}"), 2);
    }
}
