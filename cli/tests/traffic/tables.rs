//! `--icd` and `icd`, with the commands together as a lab runs them.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::common::{Lab, eventually, json_lines};
use crate::{bus_status, monitor, next_json, next_message, on_the_bus, terminal};

const PLATFORM: &str = include_str!("../../../examples/platform.csv");
/// Angles of 12.5 and 46 degrees, and a message that the table lacks.
const LOG: &str = "(0.00) ch1 A 06-R-01-02 3022 04E2 8000 3000\n\
                   (0.05) ch1 A 06-R-01-02 3022 11F8 0000 3000\n\
                   (0.06) ch1 A 09-R-03-01 4861 0001 4800\n";

fn lab() -> Lab {
    let lab = Lab::new();
    lab.write("p.csv", PLATFORM);
    lab.write("in.log", LOG);
    lab
}

fn fields(list: &Value, names: &[&str]) -> Value {
    list.as_array().unwrap().iter().map(|item| Value::from_iter(names.iter().map(|&name| item[name].clone()))).collect()
}

#[test]
fn one_table_drives_terminals_controller_and_displays() {
    let lab = lab();
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminals = terminal(&lab, "--icd p.csv --quiet");
    let top = lab.start("top -d mock:lab --icd p.csv", "ready");
    let recorder = lab.start("monitor -d mock:lab --record bus.c10 --count 152 --quiet", "ready");
    let outcomes = json_lines(&lab.ok("bc -d mock:lab --icd p.csv --count 2 --json"));
    recorder.finish().success();

    let seen: Vec<_> = json_lines(&lab.ok("dump bus.c10 --json")).iter().map(on_the_bus).collect();
    let of = |start: &str| Vec::from_iter(seen.iter().filter(|words| words.starts_with(start)).cloned());
    assert_eq!(of("A 4C65"), Vec::from_iter((0..100).map(|n| format!("A 4C65 4800 FF06 449A 5000 0002 {n:04X}"))));
    assert_eq!(of("A 3022"), ["A 3022 04E2 8000 3000"; 50]);
    assert_eq!(of("A 6442"), ["A 6442 6000 027B 0208"; 2]);

    let demand = outcomes.iter().find(|outcome| outcome["message"] == "demand").unwrap();
    assert_eq!(fields(&demand["parameters"], &["name", "value"]), json!([["angle", 12.5], ["enable", 1]]));
    let stats = json_lines(&lab.ok("stats bus.c10 --icd p.csv --strict --json")).remove(0);
    for (message, rate_hz) in stats["icd"]["messages"].as_array().unwrap().iter().zip([50.0, 25.0, 1.0]) {
        assert!((message["rate_hz"].as_f64().unwrap() / rate_hz - 1.0).abs() < 1e-3, "{message}");
    }
    let screen = top.interrupt().success();
    for part in ["attitude", "FF06 449A 5000 0002", "-2.5 deg", "down", "23.5 °C"] {
        assert!(screen.contains(part), "no {part:?} in\n{screen}");
    }
}

#[test]
fn values_go_in_by_name() {
    let lab = lab();
    let mut terminals = terminal(&lab, "--icd p.csv --rt 6,9 --set pitch=1.5");
    let mut monitor = monitor(&lab);
    let values = lab.ok("receive -d mock:lab --icd p.csv --message attitude");
    assert_eq!(values, "pitch = 1.5 deg\naltitude = 1234.5 m\ngear = down\ncount = 0\n");
    assert_eq!(next_message(&mut monitor), "A 4C65 4800 0096 449A 5000 0002 0000");
    lab.ok("send -d mock:lab --icd p.csv --message demand --set angle=-0.01");
    assert_eq!(next_message(&mut monitor), "A 3022 FFFF 8000 3000");
    terminals.await_line("demand: angle = -0.01 deg, enable = 1");

    lab.ok("control -d mock:lab set gear=moving count=7");
    for (command, cause) in [
        ("control set gear=up pitch=400", "pitch: 400 does not fit"),
        ("control set gear=up panel=0", "sends a parameter `panel`"),
        ("control --icd p.csv set panel=0", "which RT 12 sends"),
        ("send --icd p.csv --message demand --set pitch=0", "is for attitude, not for demand"),
        ("receive --icd p.csv --message altitude", "no message `altitude`"),
        ("receive --icd p.csv --message temperatures", "no response"),
    ] {
        let line = lab.fails(&format!("{command} -d mock:lab"), 1);
        assert!(line.contains(cause), "{command}: {line}");
    }
    lab.ok("receive -d mock:lab --rt 9 --sa 3 --expect 0096 449A 5000 0001 0007");
}

#[test]
fn a_terminal_names_rt_to_rt_unless_several_could_have_sent_it() {
    let lab = lab();
    lab.write(
        "r.csv",
        "message,rt,sa,from_rt,parameter,word,value\nonly,5,1,7,a,1,3\nleft,5,2,7,b,1,\nright,5,2,8,c,1,",
    );
    let mut terminals = terminal(&lab, "--icd r.csv --json");
    for (message, name) in [("only", json!("only")), ("left", Value::Null)] {
        lab.ok(&format!("send -d mock:lab --icd r.csv --message {message}"));
        let line = next_json(&mut terminals);
        assert_eq!([&line["rt_to_rt"], &line["message"]], [&json!(true), &name]);
    }
}

#[test]
fn a_running_controller_takes_values_and_steps_its_counters() {
    let lab = lab();
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminals = terminal(&lab, "--icd p.csv --quiet");
    let mut demands = lab.start("monitor -d mock:lab --json --rt 6", "ready");
    let _bc = lab.start("bc -d mock:lab --icd p.csv --set angle=counter --quiet", "ready");
    for count in 0..10 {
        assert_eq!(next_message(&mut demands), format!("A 3022 {count:04X} 8000 3000"));
    }
    lab.ok("control -d mock:lab set angle=-1 enable=0");
    let after = lab.ok("monitor -d mock:lab --icd p.csv --rt 6 --count 1");
    assert!(after.ends_with("3022 FF9C 0000 3000 # demand: angle = -1 deg, enable = 0\n"), "{after}");
}

#[test]
fn the_written_schedule_and_the_converted_table_stand_in_for_the_sheet() {
    let lab = lab();
    lab.ok("icd convert p.csv p.toml");
    assert!(lab.fails("icd convert p.csv p.toml", 1).contains("--force"));
    lab.ok("bc --icd p.toml --set angle=1 --write-schedule schedule.toml");
    let _terminals = terminal(&lab, "--icd p.toml --quiet");
    let mut demands = lab.start("monitor -d mock:lab --json --rt 6", "ready");
    lab.ok("bc -d mock:lab schedule.toml --count 1 --quiet");
    assert_eq!(next_message(&mut demands), "A 3022 0064 8000 3000");
}

#[test]
fn a_controller_that_was_too_late_to_feed_its_schedule_fails() {
    let lab = lab();
    lab.write("slow.csv", PLATFORM.replace("T,2,1,", "T,2,0.2,"));
    let _bus = lab.start("bus lab --patience-ms 20", "ready");
    let _terminals = terminal(&lab, "--icd slow.csv --quiet");
    let mut monitor = monitor(&lab);
    let mut bc = lab.start("bc -d mock:lab --icd slow.csv --quiet", "too large for the card");
    next_message(&mut monitor);
    bc.signal(Signal::SIGSTOP);
    let seconds = || bus_status(&lab)["time_ns"].as_f64().unwrap() / 1e9;
    let stopped = seconds();
    eventually("the queued frames have run", || seconds() > stopped + 0.5);
    bc.signal(Signal::SIGCONT);
    bc.await_note("were empty");
    let finished = bc.interrupt();
    assert!(finished.code == Some(1) && finished.stderr.contains("frames not sent"), "{finished:#?}");
}

#[test]
fn check_prints_the_layout_or_every_mistake() {
    let lab = lab();
    let report = json_lines(&lab.ok("icd check p.csv --json")).remove(0);
    assert_eq!([&report["ok"], &report["frame_us"], &report["frames"]], [&json!(true), &json!(20_000), &json!(50)]);
    assert_eq!(
        fields(&report["messages"], &["name", "every"]),
        json!([["attitude", 1], ["demand", 2], ["temperatures", 50]])
    );
    assert!(lab.ok("icd check p.csv").contains("Bus load    1.03 %"));

    lab.write("bad.csv", PLATFORM.replace("count,5", "count,4").replace("12.5", "400"));
    let bad = lab.run("icd check bad.csv");
    assert_eq!((bad.code, bad.stdout.lines().count()), (Some(1), 2), "{bad:#?}");
    assert!(bad.stdout.contains("count overlaps gear") && bad.stdout.contains("row 6, column S (value)"), "{bad:#?}");
    assert!(lab.fails("rt -d mock:lab --icd bad.csv", 1).contains("bad.csv: row"));

    lab.write("fast.csv", PLATFORM.replace(",50,", ",8000,"));
    for command in ["icd check fast.csv", "bc --icd fast.csv --check"] {
        assert!(lab.fails(command, 1).contains("attitude takes the most, 8000 Hz x"));
    }
}

#[test]
fn stats_holds_a_recording_against_the_table() {
    let lab = lab();
    let icd = json_lines(&lab.ok("stats in.log --icd p.csv --json")).remove(0)["icd"].take();
    let parameters = fields(&icd["parameters"], &["name", "count", "min", "max", "mean", "alarms"]);
    assert_eq!(parameters[4], json!(["angle", 2, 12.5, 46.0, 29.25, 1]));
    assert_eq!(fields(&icd["messages"], &["rate_hz", "table_rate_hz"])[1], json!([20.0, 25.0]));
    assert_eq!(fields(&icd["unknown"], &["address", "count"]), json!([["RT 9 receive SA 3", 1]]));
    assert_eq!(icd["missing"], json!(["attitude", "temperatures"]));

    lab.write("stops.log", LOG.replace("(0.06)", "(3.05)"));
    assert!(lab.run("stats stops.log --icd p.csv").stderr.contains("demand stayed away for 3.000 s"));
    lab.ok("stats in.log --icd p.csv --strict --rt 6 --to 0.01");
    for (filter, cause) in [
        ("--rt 6", "alarms: 1"),
        ("--rt 7", "none of its messages"),
        ("--to 0.01", "never came: 2"),
        ("--direction r --rt 9", "lacks: 1"),
    ] {
        let finished = lab.run(&format!("stats in.log --icd p.csv --strict {filter}"));
        assert!(finished.code == Some(1) && finished.stderr.contains(cause), "{filter}: {finished:#?}");
    }
}

#[test]
fn dump_names_values_and_warns_of_those_that_never_matched() {
    let lab = lab();
    let text = lab.run("dump in.log --icd p.csv");
    assert!(text.stdout.contains("11F8 0000 3000 # demand: angle = 46 deg [high], enable = 0\n"), "{text:#?}");
    assert!(text.stderr.contains("RT 9 transmit SA 3 never came, but RT 9 receive SA 3 did"), "{text:#?}");
    lab.write("named.log", text.stdout);
    assert_eq!(lab.ok("dump named.log"), lab.ok("dump in.log"));
    assert_eq!(
        lab.ok("dump in.log --icd p.csv --csv --wide --rt 6"),
        "time_ns,clock,channel,bus,message,pitch,altitude,gear,count,angle,enable,panel,battery\n\
         0,,1,A,demand,,,,,12.5,1,,\n\
         50000000,,1,A,demand,,,,,46,0,,\n"
    );
    lab.write("p.toml", "[[parameter]]\nname = 'angle'\nrt = 6\nsa = 1\ndirection = 'transmit'\nword = 1");
    assert!(lab.run("dump in.log --parameters p.toml").stderr.contains("angle never matched"));
}

#[test]
fn a_failed_message_is_named_once() {
    let lab = lab();
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let finished = lab.run("bc -d mock:lab --icd p.csv --count 1");
    let line = finished.stdout.lines().find(|line| line.contains(" demand: ")).unwrap();
    assert!(line.starts_with("frame ") && line.ends_with("no response"), "{line}");
}
