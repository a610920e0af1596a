//! Both ends of each protocol. What they report is held against what has arrived.

use std::time::Duration;

use lib1553::mock::{Fault, VirtualBus};
use mil1553_host::{Error, Kind, PacketEnd, Port, Protocol, Settings, Side, Simulation};

const PROTOCOLS: [Protocol; 3] = [Protocol::Sdbp, Protocol::Ctdb, Protocol::Ecss];
const PATIENCE: Duration = Duration::from_secs(60);

fn telemetry(count: u16) -> Vec<u8> {
    let [high, low] = (0xC000 | count).to_be_bytes();
    vec![0x05, 0x00, high, low, 0x00, 0x01, 0xCA, 0xFE]
}

fn telecommand(count: u16) -> Vec<u8> {
    let mut packet = telemetry(count);
    packet[0] |= 0x10;
    packet
}

fn open(port: &Port, protocol: Protocol, side: Side) -> PacketEnd {
    PacketEnd::open(port, &Settings { protocol, side, profile: None, rt: None }).unwrap()
}

fn close(end: &PacketEnd) -> Result<(), Error> {
    end.linger().and(end.stop())
}

fn simulated() -> (Simulation, Port) {
    let simulation = Simulation::new(VirtualBus::new());
    (simulation.clone(), Port::Simulated(simulation))
}

#[test]
fn packets_cross_both_ways_and_either_end_may_close_first() {
    for protocol in PROTOCOLS {
        let shared = Port::Named(format!("mock:host-{protocol:?}-{}", std::process::id()));
        for (port, is_terminal_first) in [(simulated().1, true), (simulated().1, false), (shared, false)] {
            let (terminal, controller) =
                (open(&port, protocol, Side::Terminal), open(&port, protocol, Side::Controller));
            for count in 0..3 {
                terminal.send(None, &telemetry(count), PATIENCE).unwrap();
                controller.send(None, &telecommand(count), PATIENCE).unwrap();
            }
            for count in 0..3 {
                assert_eq!(controller.receive(PATIENCE).unwrap().unwrap().octets, telemetry(count), "{protocol:?}");
                assert_eq!(terminal.receive(PATIENCE).unwrap().unwrap().octets, telecommand(count), "{protocol:?}");
            }
            let ends = if is_terminal_first { [terminal, controller] } else { [controller, terminal] };
            for end in ends {
                assert_eq!(close(&end), Ok(()), "{protocol:?} on {port}, terminal first: {is_terminal_first}");
                assert_eq!(end.receive(Duration::ZERO).unwrap_err().kind, Kind::Closed);
            }
        }
    }
}

#[test]
fn closing_sends_what_is_queued() {
    for protocol in PROTOCOLS {
        let (_, port) = simulated();
        let (terminal, controller) = (open(&port, protocol, Side::Terminal), open(&port, protocol, Side::Controller));
        for count in 0..300 {
            terminal.send(None, &telemetry(count), PATIENCE).unwrap();
        }
        assert_eq!(close(&terminal), Ok(()), "{protocol:?}");
        for count in 0..300 {
            assert_eq!(controller.receive(PATIENCE).unwrap().unwrap().octets, telemetry(count), "{protocol:?}");
        }
    }
}

#[test]
fn a_packet_that_nobody_took_fails_flush_and_close() {
    for protocol in PROTOCOLS {
        for (side, packet) in [(Side::Terminal, telemetry(0)), (Side::Controller, telecommand(0))] {
            let end = open(&simulated().1, protocol, side);
            end.send(None, &packet, PATIENCE).unwrap();
            let flushed = end.flush(PATIENCE).unwrap_err();
            let closed = close(&end).map_err(|error| error.kind);
            // A loss is told once.
            let expected = if flushed.kind == Kind::Lost { Ok(()) } else { Err(Kind::Lost) };
            assert_eq!(closed, expected, "{protocol:?} {side:?} after {flushed}");

            let end = open(&simulated().1, protocol, side);
            end.send(None, &packet, PATIENCE).unwrap();
            assert_eq!(close(&end).unwrap_err().kind, Kind::Lost, "{protocol:?} {side:?}");
        }
    }
}

#[test]
fn no_packet_goes_missing_without_an_error() {
    for protocol in PROTOCOLS {
        let mut runs_with_losses = 0;
        for seed in 0..12 {
            let (simulation, port) = simulated();
            let (terminal, controller) =
                (open(&port, protocol, Side::Terminal), open(&port, protocol, Side::Controller));
            simulation.bus().set_word_error_rate(0.02 * seed as f64, seed);
            let mut is_told = false;
            for count in 0..20 {
                is_told |= terminal.send(None, &telemetry(count), PATIENCE).is_err();
            }
            simulation.run_for(Duration::from_millis(300)).unwrap();
            if seed % 2 == 1 {
                for cut in ["cut-bus bus=A", "cut-bus bus=B"] {
                    simulation.bus().inject(cut.parse::<Fault>().unwrap()).unwrap();
                }
            }
            is_told |= close(&terminal).is_err();
            let mut arrived = 0;
            while let Some(result) = controller.receive(Duration::from_secs(1)).transpose() {
                arrived += u32::from(result.is_ok());
                is_told |= result.is_err();
            }
            is_told |= close(&controller).is_err();
            assert!(arrived == 20 || is_told, "{protocol:?}, seed {seed}: {arrived} arrived");
            assert!(seed > 0 || !is_told, "{protocol:?} reports a loss on a clean bus");
            runs_with_losses += u32::from(arrived < 20);
        }
        assert!(runs_with_losses > 0, "{protocol:?}");
    }
}

#[test]
fn a_receiver_that_never_reads_is_told_of_what_overflowed() {
    let (simulation, port) = simulated();
    let (terminal, controller) =
        (open(&port, Protocol::Ctdb, Side::Terminal), open(&port, Protocol::Ctdb, Side::Controller));
    for count in 0..6000 {
        terminal.send(None, &telemetry(count), PATIENCE).unwrap();
    }
    terminal.flush(PATIENCE).unwrap();
    simulation.run_for(Duration::from_secs(1)).unwrap();
    let account = controller.accounts().unwrap()[0];
    let results: Vec<_> = std::iter::from_fn(|| controller.receive(Duration::from_secs(1)).transpose()).collect();
    let arrived = results.iter().flatten().count() as u64;
    assert_eq!((account.delivered, account.lost()), (arrived, 6000 - arrived));
    assert!(results.iter().any(|result| result.as_ref().is_err_and(|error| error.kind == Kind::Lost)));
    assert_eq!(close(&controller), Ok(()));
}

#[test]
fn what_is_no_packet_for_the_stream_is_refused_and_is_no_loss() {
    for protocol in PROTOCOLS {
        let end = open(&simulated().1, protocol, Side::Terminal);
        let mut long = vec![0; 5006];
        long[4..6].copy_from_slice(&4999_u16.to_be_bytes());
        for (stream, octets) in [(None, &[0; 3][..]), (None, &long), (Some("tc"), &telemetry(0))] {
            assert_eq!(end.send(stream, octets, PATIENCE).unwrap_err().kind, Kind::InvalidInput);
        }
        assert_eq!(close(&end), Ok(()));
    }
}

#[test]
fn closing_at_once_tells_of_what_was_still_queued() {
    for protocol in PROTOCOLS {
        let (_, port) = simulated();
        let (terminal, controller) = (open(&port, protocol, Side::Terminal), open(&port, protocol, Side::Controller));
        let queued =
            (0..300).take_while(|&count| terminal.send(None, &telemetry(count), Duration::ZERO).is_ok()).count();
        assert_eq!(terminal.stop().unwrap_err().kind, Kind::Lost, "{protocol:?}");
        let arrived = std::iter::from_fn(|| controller.receive(Duration::from_secs(2)).ok()?).count();
        assert!(arrived < queued, "{protocol:?}");
    }
}

#[test]
fn what_the_sender_counts_as_delivered_can_be_read_after_a_stop_at_any_moment() {
    for protocol in PROTOCOLS {
        let mut came_with_the_stop = 0;
        for step in 0..60 {
            let (simulation, port) = simulated();
            let (terminal, controller) =
                (open(&port, protocol, Side::Terminal), open(&port, protocol, Side::Controller));
            terminal.send(None, &telemetry(0), PATIENCE).unwrap();
            simulation.run_for(Duration::from_millis(8) * step).unwrap();
            let was_there = controller.receive(Duration::ZERO).unwrap().is_some();
            let is_told = controller.stop().is_err() | close(&terminal).is_err();
            let unread = controller.discard();
            assert!(was_there || unread.len() == 1 || is_told, "{protocol:?}, step {step}");
            came_with_the_stop += unread.len();
        }
        assert!(came_with_the_stop > 0, "{protocol:?}");
    }
}
