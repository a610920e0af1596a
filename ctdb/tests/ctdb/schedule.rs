use ctdb::schedule::Schedule;
use ctdb::sim::Simulation;
use ctdb::{Channel, Error, rt};
use lib1553::mock::{Hosts, VirtualBus};

use crate::ms;

fn frame(slots: &str) -> String {
    format!("[[frame]]\nnumbers = [2]\nslots = [{slots}]")
}

#[test]
fn the_stored_form_of_the_default() {
    let text = include_str!("../fixtures/v1/glast.toml");
    for text in [text, &text.to_uppercase().replace("FALSE", "false"), ""] {
        assert_eq!(text.parse::<Schedule>().unwrap(), Schedule::default());
    }
}

#[test]
fn each_refusal_names_its_place() {
    for (text, message) in [
        ("version = 2".into(), "line 1: this release reads version 1 of the format, not 2"),
        ("rt = 31".into(), "rt: RT address 31 is out of range"),
        ("\nrts = 3".into(), "line 2: unknown field `rts`"),
        ("telemetry_messages = 20".into(), "telemetry_messages: 20 is not from 1 to 19"),
        ("cmd_tx_sa = 12".into(), "cmd_tx_sa: subaddress 12 is also used for telemetry"),
        ("wrap_sa = 26".into(), "wrap_sa: subaddress 26"),
        ("[[frame]]\nnumbers = [25]\nslots = []".into(), "frame 25: frames are numbered 0 to 24"),
        ("[[frame]]\nnumbers = [1, 1]\nslots = []".into(), "frame 1: it is given twice"),
        (frame("{kind='cmd'}"), "frame 2: unknown kind \"cmd\""),
        (frame("{kind='cmd_tx', broadcast=true}"), "frame 2: a cmd_tx slot cannot be broadcast"),
        (frame("{kind='cmd_tx', repeat=2}"), "frame 2: it has more than one cmd_tx slot"),
        (frame("{kind='skip', repeat=999999999999}"), "frame 2: repeat 999999999999 is out of range"),
        (frame("{kind='skip', repeat=32}, {kind='skip'}"), "frame 2: 33 slots"),
        (frame("{kind='telemetry_data', repeat=14}, {kind='telemetry_end'}"), "frame 2: telemetry takes 15"),
        (frame("{kind='telemetry_end'}, {kind='telemetry_data', repeat=15}"), "frame 2: telemetry takes 15"),
        (
            frame("{kind='cmd_rx', repeat=30, delay_us=700}"),
            "frame 2: 30 messages of 704 us and their delays take 42240 us, but a frame has 39936 us",
        ),
    ] {
        let error = text.parse::<Schedule>().unwrap_err().to_string();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn whatever_is_accepted_runs_and_loses_nothing() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(3), 0);
    for seed in 0..150 {
        let messages = random.u8(1..=15);
        let mut text = format!("rt = {}\ntelemetry_messages = {messages}\n", random.u8(..31));
        for first in 0..2 {
            let mut slots: Vec<String> = Vec::new();
            let mut slot = |kind: &str, repeat, broadcast| {
                let delay = [0, 1, 700, random.u32(..3000)][random.usize(..4)];
                format!("{{kind='{kind}', repeat={repeat}, delay_us={delay}, broadcast={broadcast}}}")
            };
            slots.push(format!("{}, {}", slot("telemetry_data", messages, false), slot("telemetry_end", 1, false)));
            slots.extend([
                slot("cmd_tx", 1, false),
                slot("skip", 3, false),
                slot("attitude", 1, true),
                slot("cmd_rx", 9, false),
            ]);
            random.shuffle(&mut slots);
            let numbers: Vec<_> = (first..25).step_by(2).collect();
            text += &format!("[[frame]]\nnumbers = {numbers:?}\nslots = [{}]\n", slots.join(", "));
        }
        let schedule = match text.parse::<Schedule>() {
            Err(Error::Config { cause, .. }) if cause.contains("but a frame has") => continue,
            schedule => schedule.unwrap(),
        };
        accepted += 1;
        let bus = VirtualBus::new();
        let mut simulation = Simulation::new(&bus, Hosts::new(&bus).with_stalls(ms(50), seed), &schedule).unwrap();
        simulation.generate(seed);
        while simulation.step(ms(2000), |_| ()).unwrap_or_else(|error| panic!("{error}\n{text}")) {}
        for channel in [Channel::CmdRx, Channel::CmdTx, Channel::Telemetry] {
            let tally = simulation.tally(channel);
            assert!(tally.is_clean() && tally.delivered > 10, "{channel}: {tally:?}\n{text}");
        }
    }
    assert!(accepted > 30, "{accepted}");
}

#[test]
fn a_sparse_schedule_sets_off_no_time_out() {
    assert_eq!(rt::Config::for_schedule(&Schedule::default()), rt::Config::default());
    let schedule: Schedule = frame("{kind='cmd_tx'}").parse().unwrap();
    let config = rt::Config::for_schedule(&schedule);
    assert_eq!((config.cmd_tx_timeout, config.telemetry_timeout), (Some(ms(1100)), None));
    let bus = VirtualBus::new();
    let mut simulation = Simulation::new(&bus, Hosts::new(&bus), &schedule).unwrap();
    while simulation.step(ms(5000), |_| ()).unwrap() {}
    assert_eq!(simulation.instrument().journal().next_event(), None);
}
