//! The life of a shared bus, and of clients that come, go, hang and are killed.

use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::common::{Lab, Running, eventually};
use crate::{bus_status, terminal};

fn await_no_bus(lab: &Lab) {
    eventually("the bus has ended", || lab.path("buses").read_dir().unwrap().count() == 0);
}

#[test]
fn a_bus_starts_when_it_is_named_and_ends_after_its_last_user() {
    let lab = Lab::new();
    let (first, second) = (terminal(&lab, "--rt 5"), terminal(&lab, "--rt 6"));
    assert_eq!(bus_status(&lab)["transient"], true);
    assert!(lab.ok("list").contains("mock:lab"));
    // This also waits for the pipes to close, which the bus must not have inherited.
    first.interrupt().success();
    lab.ok("send -d mock:lab --rt 6 --sa 1 1");
    second.interrupt().success();
    await_no_bus(&lab);
    assert_eq!(lab.fails("bus lab --status", 1), "mil1553: mock:lab: the bus is not running\n");
}

#[test]
fn a_started_bus_holds_no_descriptor_of_its_starter() {
    let lab = Lab::new();
    lab.write("held", "");
    let mut shell = Command::new("sh");
    shell.args(["-c", "exec \"$0\" rt -d mock:lab --rt 5 7<held", env!("CARGO_BIN_EXE_mil1553")]);
    shell.current_dir(lab.path("")).env("MIL1553_RUNTIME_DIR", lab.path("buses")).stderr(Stdio::piped());
    let mut starter = Running::spawn(&mut shell);
    starter.await_note("ready");
    let holds = |process: &dyn std::fmt::Display| {
        let mut descriptors = std::fs::read_dir(format!("/proc/{process}/fd")).unwrap().flatten();
        descriptors.any(|fd| fd.path().read_link().is_ok_and(|file| file.ends_with("held")))
    };
    assert!(holds(&starter.id()) && !holds(&bus_status(&lab)["process"]));
}

#[test]
fn commands_that_start_at_once_share_one_bus() {
    let lab = Lab::new();
    let mut terminals: Vec<_> = (1..=8).map(|rt| lab.spawn(&format!("rt -d mock:lab --rt {rt}"))).collect();
    terminals.iter_mut().for_each(|terminal| drop(terminal.await_note("ready")));
    assert_eq!(lab.ok("scan -d mock:lab --bus A --json").lines().count(), 8);
    drop(terminals);
    await_no_bus(&lab);
}

#[test]
fn a_bus_that_is_just_ending_is_started_again() {
    let lab = Lab::new();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..15).for_each(|_| drop(lab.ok("selftest -d mock:lab"))));
        }
    });
    lab.ok("bus lab --timeout 0");
}

#[test]
fn killed_and_stopped_clients_do_not_stop_the_others() {
    let lab = Lab::new();
    let _bus = lab.start("bus lab --patience-ms 50", "ready");
    let [killed, stopped, mut healthy] = [5, 6, 7].map(|rt| terminal(&lab, &format!("--rt {rt}")));
    killed.signal(Signal::SIGKILL);
    assert_eq!(killed.finish().code, None);
    stopped.signal(Signal::SIGSTOP);
    for word in ["0001", "0002"] {
        // The chip of a stopped host still answers.
        lab.ok(&format!("send -d mock:lab --rt 6 --sa 1 {word}"));
        lab.ok(&format!("send -d mock:lab --rt 7 --sa 1 {word}"));
        healthy.await_line(word);
    }
    assert!(lab.fails("send -d mock:lab --rt 5 --sa 1 1", 1).contains("no response"));
    stopped.signal(Signal::SIGCONT);
    assert_eq!(stopped.interrupt().success().lines().count(), 2);
}

#[test]
fn clients_say_so_when_the_bus_dies_and_its_name_is_free_again() {
    for signal in [Signal::SIGKILL, Signal::SIGINT] {
        let lab = crate::lab_with_fixtures();
        let bus = lab.start("bus lab --pace real", "ready");
        let commands = ["rt --rt 5,6", "monitor", "bc schedule.toml"];
        let clients = commands.map(|command| lab.start(&format!("{command} -d mock:lab"), "ready"));
        bus.signal(signal);
        assert_eq!(bus.finish().code, (signal == Signal::SIGINT).then_some(0));
        for finished in clients.map(Running::finish) {
            assert_eq!(finished.code, Some(1), "{finished:#?}");
            assert!(finished.stderr.ends_with("mock:lab: the bus has ended\n"), "{finished:#?}");
        }
        lab.ok("selftest -d mock:lab");
    }
}

#[test]
fn a_standing_bus_stays_and_keeps_its_name() {
    let lab = Lab::new();
    let bus = lab.start("bus mock:lab --pace REAL", "ready");
    lab.ok("selftest -d mock:lab");
    assert_eq!(lab.fails("bus lab", 1), "mil1553: mock:lab: the bus is running already\n");
    let terminal = terminal(&lab, "--rt 9");
    let status = bus_status(&lab);
    assert_eq!((&status["pace"], &status["process"]), (&"real".into(), &bus.id().into()));
    let card = &status["cards"][0];
    assert_eq!((&card["role"], &card["rt"], &card["process"]), (&"rt".into(), &9.into(), &terminal.id().into()));
    bus.interrupt().success();
    await_no_bus(&lab);
}

#[test]
fn a_bad_name_or_folder_gets_one_line() {
    let lab = Lab::new();
    for command in ["bus a/b", "selftest -d mock:", "selftest -d mock:../x"] {
        assert!(lab.fails(command, 1).contains("a bus's name is 1 to 48 letters"), "{command}");
    }
    lab.write("buses", "not a folder");
    assert!(lab.fails("selftest -d mock:lab", 1).contains("buses"));
}

#[test]
fn the_folder_may_be_longer_than_a_socket_address() {
    let lab = Lab::new();
    let (name, runtime) = ("n".repeat(48), lab.path(&"long".repeat(50)));
    std::fs::create_dir(&runtime).unwrap();
    let spawn =
        |arguments: String| Running::spawn(lab.command(&arguments).env_clear().env("XDG_RUNTIME_DIR", &runtime));
    let mut terminal = spawn(format!("rt -d mock:{name} --rt 5 --data 1=CAFE"));
    terminal.await_note("ready");
    assert_eq!(spawn(format!("receive -d mock:{name} --rt 5 --sa 1 --words 1")).finish().success(), "CAFE\n");
    assert!(spawn(format!("bus {name} --status")).finish().success().contains("longlong/mil1553/nnn"));
}

#[test]
fn a_hangup_ends_a_command_unless_it_runs_under_nohup() {
    let lab = Lab::new();
    let start = |hangup: &str, rt: &str| {
        let mut command = Command::new("env");
        command.args([hangup, env!("CARGO_BIN_EXE_mil1553"), "rt", "-d", "mock:lab", "--rt", rt]);
        command.env("MIL1553_RUNTIME_DIR", lab.path("buses")).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut terminal = Running::spawn(&mut command);
        terminal.await_note("ready");
        terminal.signal(Signal::SIGHUP);
        terminal
    };
    let mut stays = start("--ignore-signal=HUP", "5");
    assert_eq!(start("--default-signal=HUP", "6").finish().code, Some(0));
    lab.ok("send -d mock:lab --rt 5 --sa 1 CAFE");
    stays.await_line("CAFE");
}
