//! The recording commands, run as a user runs them.

#[path = "../common/mod.rs"]
mod common;

mod cases;
mod files;
mod live;
mod report;
mod samples;

/// Two channels, and one message each second.
const LOG: &str = "\
(0) ch1 A 2822 1111 2222 2800 gap=6
(1) ch1 B 2C21 2800 FF06 gap=8
(2) ch2 A 3423 message_error no_response
(3) ch2 A F811 0007
(4) ch1 A 2C21 2800 00FA gap=7
";

const PARAMETERS: &str = "\
[[parameter]]
name = 'pitch'
rt = 5
sa = 1
direction = 'transmit'
word = 1
type = 'signed'
scale = 0.01
unit = 'deg'
max = 2
";

fn lab() -> common::Lab {
    let lab = common::Lab::new();
    lab.write("in.log", LOG);
    lab.write("parameters.toml", PARAMETERS);
    lab
}

/// One field of each line of JSON.
fn column(text: &str, name: &str) -> serde_json::Value {
    common::json_lines(text).iter().map(|line| line[name].clone()).collect()
}
