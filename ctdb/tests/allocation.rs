//! The drivers use the heap only while they are set up. This is a binary of its own because it counts for the whole
//! process.

use std::alloc::System;
use std::time::Duration;

use ctdb::rt::{Activity, PolledTerminal};
use ctdb::schedule::Schedule;
use ctdb::sim::Simulation;
use ctdb::{Channel, Wait, bc, rt};
use lib1553::mock::{Hosts, VirtualBus};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn allocations(work: impl FnOnce()) -> usize {
    let region = Region::new(ALLOCATOR);
    work();
    region.change().allocations + region.change().reallocations
}

fn both_ends_under_errors_and_stalls() {
    let bus = VirtualBus::new();
    bus.set_word_error_rate(0.001, 1);
    let hosts = Hosts::new(&bus).with_stalls(Duration::from_millis(50), 1);
    let mut simulation = Simulation::new(&bus, hosts, &Schedule::default()).unwrap();
    simulation.generate(1);
    let mut run = |seconds| while simulation.step(Duration::from_secs(seconds), |_| ()).unwrap() {};
    run(10);
    assert_eq!(allocations(|| run(120)), 0);
    assert!(simulation.tally(Channel::Telemetry).delivered > 1000);
}

fn the_polled_terminal_from_its_start() {
    let bus = VirtualBus::new();
    let mut terminal = PolledTerminal::new(bus.card().unwrap(), &rt::Config::default()).unwrap();
    let mut controller = bc::Controller::new(bus.card().unwrap(), &bc::Config::default()).unwrap();
    let packet = [0x02, 0x60, 0xC0, 0, 0, 0, 0x55];
    (0..20).for_each(|_| controller.spacecraft().send_command(&packet, Wait::No).unwrap());
    terminal.start().unwrap();
    controller.start().unwrap();
    let (mut made, mut commands) = (0, 0);
    for _ in 0..300 {
        bus.run_for(Duration::from_millis(10));
        controller.service().unwrap();
        made += allocations(|| {
            while let Some(activity) = terminal.query().unwrap() {
                match activity {
                    Activity::TelemetryEnd => terminal.send_telemetry(&packet).unwrap(),
                    _ => commands += 1,
                }
            }
        });
    }
    assert_eq!((made, commands, controller.spacecraft().journal().diagnostics().blocks), (0, 20, 11));
}

#[test]
fn nothing_is_allocated_in_steady_state() {
    both_ends_under_errors_and_stalls();
    the_polled_terminal_from_its_start();
}
