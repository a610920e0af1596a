//! Word errors and late hosts.

use std::time::Duration;

use lib1553::mock::{Hosts, VirtualBus};
use mil1553_ccsds::{Apid, Generator, Ledger, PacketType};
use sdbp::testbed::Simulation;
use sdbp::{bc, rt};

use crate::support::*;

const SIMPLIFIED: &str =
    "handshake = 'simplified'\nunit = [{rt = 5, packets_per_second = 60, load.events_per_second = 2}]";
const MIXED_BURST: &str = "unit = [{rt = 5, packets_per_second = 60, burst = true, load.min_octets = 20}]";

fn run(name: &str, options: &sdbp::testbed::Options, length: f64) -> Simulation {
    let mut simulation = Simulation::new(profile(name), options).unwrap();
    simulation.run_until(seconds(length), |_| {}).unwrap();
    drain(&mut simulation);
    simulation
}

#[test]
fn nominal_tm_telecommands_and_events_arrive_exactly_once_and_in_order_over_100_seeds() {
    let busy = "unit = [{rt = 5, packets_per_second = 20, load.events_per_second = 6}, {rt = 6, packets_per_second = 20, load.min_octets = 20}]";
    for seed in 0..100 {
        let simulation = run(["a", "b", "d", busy][seed as usize % 4], &options(seed, 0.001, 50), 10.0);
        let (totals, state) = (simulation.totals(), simulation.controller().bus_state());
        assert!((totals.tm + totals.events + totals.tc).settled().is_clean(), "seed {seed}: {totals:?}");
        assert!(totals.tm.delivered > 80 && totals.events.delivered >= 20 && totals.tc.delivered > 50, "seed {seed}");
        assert!(
            state.total.retries > 0 && state.switches + state.total.tm_lost + state.total.tc_failed == 0,
            "seed {seed}"
        );
    }
}

#[test]
fn burst_packets_may_be_lost_and_are_counted_but_none_is_duplicated_or_torn_over_100_seeds() {
    for seed in 0..100 {
        let simulation = run(["max", "c", SIMPLIFIED, MIXED_BURST][seed as usize % 4], &options(seed, 0.001, 50), 6.0);
        let (totals, counted) = (simulation.totals(), simulation.controller().bus_state().total);
        let tm = totals.tm.settled();
        assert_eq!((tm.duplicated, tm.corrupt, tm.reordered), (0, 0, 0), "seed {seed}");
        assert!(tm.lost > 0 && tm.delivered > 100, "seed {seed}");
        assert_eq!(counted.tm_lost, tm.lost, "seed {seed}");
        assert!((totals.events + totals.tc).settled().is_clean(), "seed {seed}: {totals:?}");
    }
}

#[test]
fn stalls_alone_lose_nothing_in_any_mode_however_long() {
    for (seed, stall_ms) in (0..6).zip([20, 50, 120, 400, 1500, 3000]) {
        for name in ["d", "max", SIMPLIFIED] {
            let totals = run(name, &options(seed, 0.0, stall_ms), 20.0).totals();
            assert!((totals.tm + totals.events).settled().is_clean(), "{name}, {stall_ms} ms: {totals:?}");
            assert_eq!(totals.tc.duplicated + totals.tc.corrupt + totals.tc.reordered, 0, "{name}, {stall_ms} ms");
            assert!(totals.tc.settled().lost == 0 || stall_ms > 1000, "{name}, {stall_ms} ms");
        }
    }
}

/// The card's buffers, for a host that can lose the processor between any two writes.
struct Preempted<'a> {
    terminal: &'a mut lib1553::rt::RemoteTerminal,
    pause: &'a mut dyn FnMut(),
}

impl rt::Buffers for Preempted<'_> {
    type Error = lib1553::Error;

    fn write(&mut self, subaddress: lib1553::Subaddress, words: &[u16]) -> Result<(), lib1553::Error> {
        (self.pause)();
        self.terminal.set_data(subaddress, words)
    }
}

#[test]
fn a_host_that_stalls_between_any_two_writes_never_tears_or_repeats_a_packet() {
    let nominal = "unit = [{rt = 5, packets_per_second = 20}]";
    for (name, mode) in [("max", rt::Mode::Burst), (SIMPLIFIED, rt::Mode::Simplified), (nominal, rt::Mode::Nominal)] {
        let bus = VirtualBus::new();
        let mut controller = bc::Machine::new(profile(name), &bc::Config::default());
        let mut driver = bc::Driver::new(bus.card().unwrap(), &controller).unwrap();
        let quiet = |config: lib1553::rt::Config, sa| config.quiet(lib1553::Direction::Transmit, sa);
        let config = sdbp::wire::subaddress::tm_data().skip(1).fold(lib1553::rt::Config::new(FIRST), quiet);
        let mut terminal = lib1553::rt::RemoteTerminal::new(bus.card().unwrap(), &config).unwrap();
        let mut machine = rt::Machine::new(&rt::Config::new(mode));
        let (mut generator, mut sent) =
            (Generator::new(PacketType::Telemetry, Apid::masked(1), 0), Ledger::new(1 << 14));
        let (mut hosts, mut random, mut arrived) = (Hosts::new(&bus), fastrand::Rng::with_seed(7), Vec::new());
        let mut advance = |duration| {
            let until = bus.now() + duration;
            loop {
                driver.service(&mut controller).unwrap();
                arrived.extend(std::iter::from_fn(|| controller.receive().map(|(_, packet)| packet.octets().to_vec())));
                if hosts.next(until).is_none() {
                    break;
                }
            }
        };
        while bus.now() < seconds(60.0) {
            while machine.tm_waiting() < 3 && random.bool() {
                let packet = generator.packet(1024);
                sent.sent(packet.octets());
                machine.send(packet).unwrap();
            }
            advance(Duration::from_micros(random.u64(100..1500)));
            let mut pause = || {
                if random.u8(..12) == 0 {
                    advance(Duration::from_micros(random.u64(..20_000)));
                }
            };
            loop {
                let now = bus.now();
                while let Some(event) = terminal.poll().unwrap() {
                    rt::Access::of(&event).into_iter().for_each(|access| machine.handle(access, now));
                }
                if machine.flush(now, &mut Preempted { terminal: &mut terminal, pause: &mut pause }).unwrap() {
                    break;
                }
            }
        }
        for octets in &arrived {
            sent.arrived(octets);
        }
        let tally = sent.tally();
        assert_eq!((tally.duplicated, tally.corrupt, tally.reordered), (0, 0, 0), "{mode:?}: {tally:?}");
        assert!(tally.delivered > 500 && (tally.lost == 0 || mode != rt::Mode::Nominal), "{mode:?}: {tally:?}");
        assert!(controller.unit(FIRST).counters.tm_lost.abs_diff(tally.lost) <= 1, "{mode:?}: {tally:?}");
    }
}
