//! One piece of user code, with blocking calls on threads of its own, over a card and over TCP.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use ctdb::bc::{self, Spacecraft};
use ctdb::rt::{self, Instrument, Priority};
use ctdb::{Channel, Error, Event, QueueSize, Wait, tcp};
use lib1553::ServiceThread;
use lib1553::shared::PrivateBus;
use mil1553_ccsds::PacketError;

use crate::{ms, packet};

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const DEADLINE: Duration = Duration::from_secs(60);
const PATIENT: Wait = Wait::For(DEADLINE);

fn until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE);
        thread::sleep(ms(5));
    }
}

/// The instrument answers each telecommand with telemetry, and the last with a telecommand of its own.
fn user_code(instrument: Instrument, spacecraft: &Spacecraft) {
    const COMMANDS: u8 = 6;
    let mut buffer = Vec::new();
    assert!(matches!(spacecraft.receive_telemetry(&mut buffer, Wait::No), Err(Error::Empty { .. })));
    assert!(matches!(instrument.receive_command(&mut buffer, Wait::For(ms(1))), Err(Error::Empty { .. })));
    assert!(matches!(spacecraft.send_command(&packet(1, 63), Wait::No), Err(Error::Oversized { .. })));
    let application = thread::spawn(move || {
        let mut buffer = Vec::new();
        for _ in 0..COMMANDS {
            let mark = instrument.receive_command(&mut buffer, Wait::Forever).unwrap().data()[0];
            instrument.send_telemetry(&packet(mark, 301), Priority::High, Wait::Forever).unwrap();
        }
        instrument.send_command(&packet(0xEE, 62), Wait::Forever).unwrap();
        until(|| instrument.journal().pending() == 0);
        instrument.journal().diagnostics()
    });
    (1..=COMMANDS).for_each(|mark| spacecraft.send_command(&packet(mark, 62), Wait::Forever).unwrap());
    for mark in 1..=COMMANDS {
        assert_eq!(spacecraft.receive_telemetry(&mut buffer, PATIENT).unwrap().octets(), packet(mark, 301));
    }
    assert_eq!(spacecraft.receive_command(&mut buffer, PATIENT).unwrap().octets(), packet(0xEE, 62));
    let counters = application.join().unwrap();
    assert_eq!((counters.cmd_rx.packets, counters.telemetry.octets, counters.cmd_tx.packets), (6, 1806, 1));
}

/// Queues so short that the sends have to block.
fn configs() -> (rt::Config, bc::Config) {
    let (mut rt, mut bc) = (rt::Config::default(), bc::Config::default());
    (rt.telemetry_high, rt.telemetry_low, bc.cmd_rx) =
        (QueueSize::packets(2), QueueSize::packets(2), QueueSize::packets(3));
    (rt, bc)
}

fn tcp_pair() -> (tcp::Terminal, tcp::Controller) {
    let (rt, bc) = configs();
    let mut terminal = tcp::Terminal::new(LOOPBACK, tcp::Ports::default(), &rt).unwrap();
    let mut controller = tcp::Controller::new(LOOPBACK, terminal.ports(), &bc).unwrap();
    terminal.start().unwrap();
    controller.start().unwrap();
    (terminal, controller)
}

#[test]
fn over_the_mock_card() {
    let (bus, (rt, bc)) = (PrivateBus::new().unwrap(), configs());
    let mut terminal = rt::Terminal::new(bus.card().unwrap(), &rt).unwrap();
    let instrument = terminal.instrument();
    terminal.start().unwrap();
    let terminal = ServiceThread::spawn("rt", terminal).unwrap();
    let mut controller = bc::Controller::new(bus.card().unwrap(), &bc).unwrap();
    let spacecraft = controller.spacecraft();
    controller.start().unwrap();
    let controller = ServiceThread::spawn("bc", controller).unwrap();
    user_code(instrument, &spacecraft);
    controller.stop().unwrap().stop().unwrap();
    terminal.stop().unwrap().stop().unwrap();
}

#[test]
fn over_tcp_and_again_after_restarts() {
    let (mut terminal, mut controller) = tcp_pair();
    user_code(terminal.instrument(), &controller.spacecraft());
    assert!(matches!(controller.start(), Err(Error::Running)));
    controller.stop();
    terminal.stop();
    terminal.start().unwrap();
    controller.start().unwrap();
    user_code(terminal.instrument(), &controller.spacecraft());
}

#[test]
fn tcp_connects_again_and_holds_a_fast_sender_back() {
    let (mut terminal, controller) = tcp_pair();
    let (instrument, spacecraft) = (terminal.instrument(), controller.spacecraft());
    instrument.send_command(&packet(1, 7), Wait::No).unwrap();
    instrument.send_telemetry(&packet(1, 7), Priority::Low, Wait::No).unwrap();
    spacecraft.send_command(&packet(1, 7), Wait::No).unwrap();
    instrument.receive_command(&mut Vec::new(), PATIENT).unwrap();
    until(|| instrument.journal().pending() == 0);
    terminal.stop();
    until(|| spacecraft.journal().diagnostics().errors == 3);
    assert!(matches!(spacecraft.journal().next_event(), Some(Event::Disconnected { .. })));
    terminal.start().unwrap();
    // Three times what the terminal's queue holds, before it takes any.
    (0..200).for_each(|mark| spacecraft.send_command(&packet(mark, 20), PATIENT).unwrap());
    for mark in 0..200 {
        assert_eq!(instrument.receive_command(&mut Vec::new(), PATIENT).unwrap().octets(), packet(mark, 20));
    }
}

#[test]
fn a_tcp_port_carries_plain_packets() {
    let mut terminal = tcp::Terminal::new(LOOPBACK, tcp::Ports::default(), &rt::Config::default()).unwrap();
    terminal.start().unwrap();
    let instrument = terminal.instrument();
    for stream in [[packet(1, 7), vec![0; 57], packet(2, 63), packet(3, 62), vec![0xFF; 6]].concat(), packet(4, 8)] {
        TcpStream::connect((LOOPBACK, terminal.ports().cmd_rx)).unwrap().write_all(&stream).unwrap();
    }
    for expected in [packet(1, 7), packet(3, 62), packet(4, 8)] {
        assert_eq!(instrument.receive_command(&mut Vec::new(), PATIENT).unwrap().octets(), expected);
    }
    let channel = Channel::CmdRx;
    assert_eq!(instrument.journal().next_event(), Some(Event::Oversized { channel, octets: 63, limit: 62 }));
    assert_eq!(
        instrument.journal().next_event(),
        Some(Event::Malformed { channel, id: 0xFFFF, cause: PacketError::Version(7) })
    );
}

#[test]
fn a_port_in_use_is_an_error() {
    let taken = TcpListener::bind((LOOPBACK, 0)).unwrap();
    let ports = tcp::Ports { cmd_tx: taken.local_addr().unwrap().port(), ..Default::default() };
    let error = tcp::Terminal::new(LOOPBACK, ports, &rt::Config::default()).unwrap_err();
    assert!(matches!(error, Error::System { .. }) && error.to_string().starts_with("cannot listen on 127.0.0.1:"));
}
