//! Lines to a running SDBP bus controller. Those that parse are carried out on a simulated bus.

#![no_main]

use std::sync::LazyLock;

use mil1553_ccsds::Packet;
use sdbp::Profile;
use sdbp::bc::Command;
use sdbp::testbed::{Options, Simulation};
use sdbp::wire::SUBFRAME_TIME;

const MAX_LINES: usize = 8;
const SUBFRAMES: u32 = 6;

static PROFILE: LazyLock<Profile> = LazyLock::new(|| Profile::from_toml("unit = [{ rt = 5 }]").unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let parse = |line: &str| line.parse::<Command>().map_err(|error| error.to_string()).ok();
    let commands: Vec<_> = String::from_utf8_lossy(data).lines().take(MAX_LINES).filter_map(parse).collect();
    if commands.is_empty() {
        return;
    }
    let mut simulation = Simulation::new(PROFILE.clone(), &Options::default()).unwrap();
    let controller = simulation.controller_mut();
    for command in commands {
        match command {
            Command::Bus(bus) => controller.select_bus(bus),
            Command::AutomaticSwitch(enabled) => controller.set_automatic_switch(enabled),
            Command::Time(Some(time)) => controller.set_time(time),
            Command::Request(request) => drop(controller.request(request)),
            Command::Telecommand { rt, channel, octets } => match (channel, Packet::new(&octets).unwrap()) {
                (Some(channel), packet) => drop(controller.send_asynchronous(rt, channel, packet)),
                (None, packet) => drop(controller.send(rt, packet)),
            },
            _ => {}
        }
    }
    simulation.run_until(SUBFRAME_TIME * SUBFRAMES, |_| {}).unwrap();
});
