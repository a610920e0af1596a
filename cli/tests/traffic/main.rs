//! The shared bus and the basic traffic commands, each in a process of its own.

#[path = "../common/mod.rs"]
mod common;

mod batches;
mod bus;
mod control;
mod faults;
mod schedules;
mod stored;
mod tables;
mod terminals;
mod transfers;
mod truth;
mod turns;
mod typed;

use serde_json::Value;

use common::{Lab, Running, json_lines};

/// A lab that has the stored formats' fixtures in its folder.
fn lab_with_fixtures() -> Lab {
    let lab = Lab::new();
    lab.write("schedule.toml", include_str!("../fixtures/v1/schedule.toml"));
    lab.write("terminals.toml", include_str!("../fixtures/v1/terminals.toml"));
    lab
}

fn terminal(lab: &Lab, arguments: &str) -> Running {
    lab.start(&format!("rt -d mock:lab {arguments}"), "ready")
}

fn monitor(lab: &Lab) -> Running {
    lab.start("monitor -d mock:lab --json", "ready")
}

fn next_json(running: &mut Running) -> Value {
    json_lines(&running.await_line("{")).remove(0)
}

/// A monitor's message as its bus and its words: `A 2BC2 1111 2222 2800`.
fn on_the_bus(message: &Value) -> String {
    let words = message["words"].as_array().unwrap().iter().map(|word| format!(" {:04X}", word.as_u64().unwrap()));
    format!("{}{}", message["bus"].as_str().unwrap(), words.collect::<String>())
}

fn next_message(monitor: &mut Running) -> String {
    on_the_bus(&next_json(monitor))
}

fn bus_status(lab: &Lab) -> Value {
    json_lines(&lab.ok("bus lab --status --json")).remove(0)
}
