//! Both ends together, under everything that the virtual bus can do to them.

use ctdb::schedule::Schedule;
use ctdb::sim::Simulation;
use ctdb::{Channel, Event, Wait, bc, rt};
use lib1553::mock::{Hosts, Variant, VirtualBus};

use crate::{drain, inject, ms, packet};

const CHANNELS: [Channel; 3] = [Channel::CmdRx, Channel::CmdTx, Channel::Telemetry];

fn loaded(word_error_rate: f64, stall_ms: u64, seed: u64) -> (VirtualBus, Simulation) {
    let bus = VirtualBus::new();
    bus.set_word_error_rate(word_error_rate, seed);
    let hosts = Hosts::new(&bus).with_stalls(ms(stall_ms), seed);
    let mut simulation = Simulation::new(&bus, hosts, &Schedule::default()).unwrap();
    simulation.generate(seed);
    (bus, simulation)
}

fn run(simulation: &mut Simulation, until_seconds: u64) {
    while simulation.step(ms(1000 * until_seconds), |_| ()).unwrap() {}
}

#[test]
fn a_clean_minute_fills_every_block() {
    let (_, mut simulation) = loaded(0.0, 0, 0);
    run(&mut simulation, 60);
    assert_eq!((simulation.spacecraft().journal().diagnostics().blocks, simulation.housekeeping_packets()), (240, 240));
    assert_eq!(simulation.tally(Channel::Telemetry).delivered_octets, 240 * 958);
    assert_eq!(simulation.tally(Channel::CmdTx).delivered, 300);
    assert_eq!(
        (simulation.instrument().journal().next_event(), simulation.spacecraft().journal().next_event()),
        (None, None)
    );
}

#[test]
fn exactly_once_and_in_order_under_word_errors_and_stalls() {
    // The longer stalls outlast the frames on the card, and the chip's log.
    for (stall_ms, seeds, least_blocks) in [(50, 100, 108), (300, 30, 80), (2000, 30, 15)] {
        for seed in 0..seeds {
            let (_, mut simulation) = loaded(0.001, stall_ms, seed);
            run(&mut simulation, 30);
            for tally in CHANNELS.map(|channel| simulation.tally(channel)) {
                assert!(tally.is_clean() && tally.delivered > 25, "stall {stall_ms}, seed {seed}: {tally:?}");
            }
            assert!(simulation.housekeeping_packets() >= least_blocks, "stall {stall_ms}, seed {seed}");
            assert!(simulation.retries() > 0);
        }
    }
}

#[test]
fn on_a_terrible_bus_telemetry_is_whole_and_every_lost_telecommand_is_reported() {
    let mut lost = 0;
    for seed in 0..10 {
        let (_, mut simulation) = loaded(0.015, 300, seed);
        run(&mut simulation, 100);
        let [cmd_rx, cmd_tx, telemetry] = CHANNELS.map(|channel| simulation.tally(channel));
        assert!(telemetry.is_clean() && telemetry.delivered > 0, "seed {seed}: {telemetry:?}");
        let commands = cmd_rx + cmd_tx;
        assert_eq!((commands.duplicated, commands.corrupt, commands.reordered), (0, 0, 0), "seed {seed}");
        assert!(simulation.spacecraft().journal().diagnostics().losses >= commands.lost, "seed {seed}");
        lost += commands.lost;
    }
    assert!(lost > 0);
}

#[test]
fn a_cut_bus_costs_nothing() {
    let (bus, mut simulation) = loaded(0.0, 0, 0);
    run(&mut simulation, 2);
    inject(&bus, "cut-bus bus=A");
    run(&mut simulation, 10);
    assert!(CHANNELS.iter().all(|&channel| simulation.tally(channel).is_clean()));
    assert_eq!(simulation.housekeeping_packets(), 40);
}

#[test]
fn telemetry_comes_through_every_passing_fault() {
    for fault in [
        "babble bus=A",
        "no-response",
        "duplicate-address rt=3",
        "endless-transmission times=3",
        "word-count words=-1",
        "status-address address=4",
        "wrap times=5",
    ] {
        let (bus, mut simulation) = loaded(0.0, 0, 0);
        run(&mut simulation, 2);
        inject(&bus, fault);
        run(&mut simulation, 5);
        bus.clear_faults();
        let before = simulation.housekeeping_packets();
        run(&mut simulation, 10);
        let [cmd_rx, cmd_tx, telemetry] = CHANNELS.map(|channel| simulation.tally(channel));
        assert!(telemetry.is_clean() && simulation.housekeeping_packets() >= before + 18, "{fault}: {telemetry:?}");
        assert_eq!((cmd_rx + cmd_tx).duplicated + (cmd_rx + cmd_tx).corrupt, 0, "{fault}");
    }
}

#[test]
fn a_restart_revives_a_chip_that_has_halted() {
    for victim in 0..2 {
        let bus = VirtualBus::new();
        let mut terminal = rt::Terminal::new(bus.card().unwrap(), &rt::Config::default()).unwrap();
        let mut controller = bc::Controller::new(bus.card().unwrap(), &bc::Config::default()).unwrap();
        let (instrument, spacecraft) = (terminal.instrument(), controller.spacecraft());
        let sent: Vec<_> = (1..=12).map(|mark| packet(mark, 900)).collect();
        sent.iter().for_each(|packet| instrument.send_telemetry(packet, rt::Priority::Low, Wait::No).unwrap());
        (1..=30).for_each(|mark| spacecraft.send_command(&packet(mark, 7), Wait::No).unwrap());
        terminal.start().unwrap();
        controller.start().unwrap();
        let halted = |journal: &ctdb::Journal| matches!(journal.next_event(), Some(Event::Hardware { .. }));
        let mut restarts = 0;
        for tick in 0..600 {
            if tick == 85 {
                inject(&bus, &format!("dma card={victim} times=1"));
            }
            bus.run_for(ms(10));
            terminal.service().unwrap();
            controller.service().unwrap();
            if halted(instrument.journal()) {
                terminal.stop().and_then(|()| terminal.start()).unwrap();
                restarts += 1;
            }
            if halted(spacecraft.journal()) {
                controller.stop().and_then(|()| controller.start()).unwrap();
                restarts += 1;
            }
        }
        assert!(drain(|buffer, wait| spacecraft.receive_telemetry(buffer, wait)) == sent, "card {victim}");
        assert_eq!((restarts, spacecraft.journal().pending()), (1, 0), "card {victim}");
    }
}

#[test]
fn a_new_terminal_is_not_taken_for_the_old_one() {
    let bus = VirtualBus::new();
    let mut controller = bc::Controller::new(bus.card().unwrap(), &bc::Config::default()).unwrap();
    controller.start().unwrap();
    for mark in 1..=3 {
        let mut terminal = rt::Terminal::new(bus.card().unwrap(), &rt::Config::default()).unwrap();
        terminal.instrument().send_telemetry(&packet(mark, 10), rt::Priority::Low, Wait::No).unwrap();
        terminal.start().unwrap();
        for _ in 0..50 {
            bus.run_for(ms(10));
            controller.service().unwrap();
        }
        let spacecraft = controller.spacecraft();
        assert_eq!(drain(|buffer, wait| spacecraft.receive_telemetry(buffer, wait)), [packet(mark, 10)]);
    }
}

#[test]
fn exactly_once_on_every_variant_of_the_chip_but_one_that_is_refused() {
    for (seed, variant) in (0..).zip(Variant::all()) {
        let bus = VirtualBus::with_variants(variant);
        bus.set_word_error_rate(0.001, seed);
        let simulation = Simulation::new(&bus, Hosts::new(&bus).with_stalls(ms(50), seed), &Schedule::default());
        let tallies = simulation.and_then(|mut simulation| {
            simulation.generate(seed);
            while simulation.step(ms(30_000), |_| ())? {}
            Ok(CHANNELS.map(|channel| simulation.tally(channel)))
        });
        match tallies {
            Err(error) if variant == Variant::ErrorBitSticks => assert!(error.to_string().contains(variant.name())),
            Err(error) => panic!("{variant}: {error}"),
            Ok(tallies) => {
                assert!(tallies.iter().all(|it| it.is_clean() && it.delivered > 25), "{variant}: {tallies:?}")
            }
        }
    }
}
