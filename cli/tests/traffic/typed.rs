//! Options and files as people type them.

use crate::common::{Lab, json_lines};
use crate::{monitor, next_message, terminal};

#[test]
fn numbers_and_names_in_options() {
    let lab = Lab::new();
    let (_terminal, mut monitor) = (terminal(&lab, "--rt 0x05 --data 0x2=[4369,-2]"), monitor(&lab));
    let data = json_lines(&lab.ok("Receive -d mock:lab --RT 0x5 --sa 2 --words 0x2 --json"))[0]["data"].to_string();
    lab.ok(&format!("send -d mock:lab --rt 5 --sa 0x1E --retry_bus Other {data} -1 +10 [1, 16]"));
    assert_eq!(next_message(&mut monitor), "A 2C42 2800 1111 FFFE");
    assert_eq!(next_message(&mut monitor), "A 2BC6 1111 FFFE FFFF 000A 0001 0010 2800");
    assert_eq!(
        lab.ok("fault -d mock:lab Late_Response --us 0.013ms --times 0x10"),
        "1 late-response ns=13000 times=16\n"
    );
    lab.ok("fault -d mock:lab word-errors 0.1%");
    assert!(lab.ok("fault -d mock:lab list").contains("rate=0.001"));
    lab.ok("rt -d mock:lab --rt 7 --timeout 10ms");
    lab.write("modes.log", "0.001, A, 2C02, 2800\n0.002,A,2C01,2800,gap=6.5\n");
    assert_eq!(lab.ok("dump modes.log --mode Transmit_Status,initiate-self-test").lines().count(), 1);
}

#[test]
fn a_decimal_comma_in_a_log_is_not_taken_for_a_separator() {
    let lab = Lab::new();
    for (line, cause) in [("0,001 A 2C02 2800", "decimal point"), ("0.001 A 2C02 2800 gap=6,5", "gap=6.5")] {
        lab.write("bad.log", line);
        assert!(lab.fails("dump bad.log", 1).contains(cause), "{line}");
    }
}

#[test]
fn files_as_they_are_typed_put_the_same_words_on_the_bus() {
    let lab = Lab::new();
    let terminals =
        b"[terminal]\nName = 'Sun sensor'\ndescription = 'at 20 \xB0C'\nrt = '0x05'\nflags = 'Terminal Flag'\n\
        illegal-receive = '7, 8'\ntransmit = { sa = '2', data = [-1, 10] }";
    lab.write("terminals.toml", terminals);
    let slots = "{ name = 'sun vector', description = 'x', rt = '5', sa = 2, words = '2', retries = '1', retry-on = 'busy' }, \
        { offset = '1 ms', rt = 5, sa = 31, mode = 'Transmit Status' }, { command = '2901', data = '-2' }";
    lab.write("schedule.toml", format!("name = 'Day 1'\nperiod = '16 ms'\n[frame]\nslot = [{slots}]"));
    let (_terminal, mut monitor) = (terminal(&lab, "terminals.toml"), monitor(&lab));
    assert!(lab.ok("bc -d mock:lab schedule.toml --count 1").starts_with("frame 0 sun vector:"));
    let seen = [(); 3].map(|()| next_message(&mut monitor));
    assert_eq!(seen, ["A 2C42 2801 FFFF 000A", "A 2FE2 2801", "A 2901 FFFE 2C01"]);
}

#[test]
fn mistakes_get_a_hint() {
    let lab = Lab::new();
    lab.write("bus.log", "0.001 A 2C02 2800");
    lab.write("values.toml", "[[parameter]]\nname = 'x'\nrt = 5\nmode = 'transmit vector word'\nscale = 'big'");
    lab.write("empty.toml", "# nothing yet\n");
    lab.write("bare.toml", "period_us = 1000\n[[frame]]\nslot = { rt = 5, sa = 1, data = 1111 }");
    for (command, code, hint) in [
        ("send -d lab --rt 5 --sa 1 1", 1, "mock:lab"),
        ("rt -d lab --rt 5", 1, "mock:lab"),
        ("send -d mock:lab --rt 5 --sa 1 1", 1, "no response; no other card is on mock:lab"),
        ("dump bus.log --parameters values.toml", 1, "line 5: `scale`: expected a number, not \"big\""),
        ("dump bus.log --count many", 2, "expected a whole number"),
        ("ctdb run --schedule empty.toml", 1, "the schedule is empty"),
        ("bc bare.toml --check", 1, "in quotes if it is hexadecimal"),
    ] {
        let line = lab.fails(command, code);
        assert!(line.contains(hint), "{command}: {line}");
    }
}
