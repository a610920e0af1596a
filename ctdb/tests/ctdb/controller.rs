//! The bus controller against a plain terminal, in literal words.

use std::time::Duration;

use ctdb::bc::{Config, Controller, Spacecraft};
use ctdb::schedule::CommandKind;
use ctdb::{Channel, Event, QueueSize, Wait};
use lib1553::mock::{Tap, VirtualBus};
use lib1553::rt::{self, RemoteTerminal};
use lib1553::{Bus, Message, StatusFlags};
use mil1553_ccsds::PacketError;

use crate::{LAT, drain, inject, message, ms, packet, sa};

/// Command words for 32 words: RT 3, T/R, subaddress.
const CMD_RX: u16 = 0x1B60;
const CMD_TX: u16 = 0x1FA0;
const TELEMETRY: u16 = 0x1D60;
const END: u16 = 0x1B40;

struct Rig {
    bus: VirtualBus,
    tap: Tap,
    terminal: RemoteTerminal,
    controller: Controller,
    spacecraft: Spacecraft,
}

impl Rig {
    fn new(config: &Config) -> Self {
        let bus = VirtualBus::new();
        let terminal = RemoteTerminal::new(bus.card().unwrap(), &rt::Config::new(LAT)).unwrap();
        let controller = Controller::new(bus.card().unwrap(), config).unwrap();
        Self { tap: bus.tap().unwrap(), terminal, spacecraft: controller.spacecraft(), controller, bus }
    }

    fn started(config: &Config) -> Self {
        let mut rig = Self::new(config);
        rig.controller.start().unwrap();
        rig
    }

    /// Runs so many frames with a host that is awake, and gives their messages.
    fn frames(&mut self, frames: u64) -> Vec<Message> {
        for _ in 0..frames * 4 {
            self.bus.run_for(ms(10));
            self.controller.service().unwrap();
        }
        self.tap.by_ref().collect()
    }

    fn events(&self) -> Vec<Event> {
        std::iter::from_fn(|| self.spacecraft.journal().next_event()).collect()
    }

    fn telemetry(&self) -> Vec<Vec<u8>> {
        drain(|buffer, wait| self.spacecraft.receive_telemetry(buffer, wait))
    }

    fn load(&mut self, flow: u16, packets: &[&[u8]]) {
        let mut octets = [&flow.to_be_bytes()[..], &packets.concat()].concat();
        octets.resize(960, 0);
        for (subaddress, octets) in (11..).zip(octets.chunks(64)) {
            let words: Vec<u16> = octets.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect();
            self.terminal.set_data(sa(subaddress), &words).unwrap();
        }
    }
}

fn commands(messages: &[Message]) -> Vec<u16> {
    messages.iter().map(|message| message.words()[0]).collect()
}

/// The first data word of each telecommand message that is not fill.
fn sent(messages: &[Message]) -> Vec<u16> {
    let telecommands = messages.iter().filter(|message| message.words()[0] & 0x07FF == CMD_RX & 0x07FF);
    telecommands.map(|message| message.words()[1]).filter(|&id| id != 0).collect()
}

#[test]
fn the_default_second() {
    let mut rig = Rig::new(&Config::default());
    rig.spacecraft.replace_sync_commands(Some(Box::new(|kind, _, out| match kind {
        CommandKind::Attitude => out.extend(packet(0xA1, 62)),
        CommandKind::Ancillary => out.extend(packet(0xA2, 46)),
        CommandKind::TimeTone => out.extend(packet(0xA3, 16)),
        CommandKind::Ordinary => {}
    })));
    rig.controller.start().unwrap();
    let messages = rig.frames(75);
    let origin = messages[0].time;
    for number in 0..75 {
        let start = origin + ms(40 * number);
        let frame: Vec<_> = messages.iter().filter(|m| (start..start + ms(40)).contains(&m.time)).copied().collect();
        let mut expected = vec![if number % 5 == 3 { CMD_TX } else { CMD_RX }];
        if [0, 5, 10, 15].contains(&(number % 25)) {
            expected.extend((0..15).map(|index| TELEMETRY + 0x20 * index).chain([END]));
            assert_eq!(frame[2].time - frame[1].time, Duration::from_micros(1408));
        }
        let special = match number % 25 {
            4 | 9 | 14 | 19 | 24 => vec![0x02A1],
            20 => vec![0x02A2],
            5 => vec![0x02A3],
            _ => vec![],
        };
        assert_eq!((commands(&frame), sent(&frame), frame[0].time), (expected, special, start), "frame {number}");
        assert!(frame.iter().all(|m| m.words().len() == 34 && m.errors.is_empty() && m.bus == Bus::A));
    }
}

#[test]
fn a_telecommand_opens_its_message() {
    let mut rig = Rig::started(&Config::default());
    rig.spacecraft.send_command(&packet(0x11, 9), Wait::No).unwrap();
    let messages = rig.frames(10);
    let carrier = messages.iter().find(|message| message.words()[1] == 0x0211).unwrap();
    assert_eq!(
        carrier.words(),
        [&[CMD_RX][..], &message(&[0x0211, 0xC000, 0x0002, 0x1111, 0x1100]), &[0x1800]].concat()
    );
    assert_eq!((rig.spacecraft.journal().pending(), rig.spacecraft.journal().diagnostics().cmd_rx.octets), (0, 9));
}

#[test]
fn a_load_is_taken_when_its_flow_word_changes() {
    let mut rig = Rig::started(&Config::default());
    let (odd, long) = (packet(1, 71), packet(2, 887));
    for (flow, expected) in [(0, 0), (0xFFFF, 1), (0xFFFF, 0), (1, 1), (0, 0), (1, 0), (2, 1)] {
        rig.load(flow, &[&odd, &long]);
        rig.terminal.set_data(sa(29), &[flow, 0x0203, 0xC000, 0x0000, 0x0300]).unwrap();
        rig.frames(25);
        assert_eq!(rig.telemetry(), [odd.clone(), long.clone()][..2 * expected], "flow {flow}");
        assert_eq!(drain(|buffer, wait| rig.spacecraft.receive_command(buffer, wait)), [packet(3, 7)][..expected]);
    }
    assert_eq!(rig.events(), []);
    rig.load(5, &[]);
    rig.frames(25);
    assert_eq!(rig.events(), [Event::FlowJump { channel: Channel::Telemetry, expected: 3, found: 5 }]);
    assert!(rig.telemetry().is_empty());
}

#[test]
fn bad_packets_in_a_block_spare_their_neighbours() {
    let mut config = Config::default();
    config.telemetry = QueueSize::packets(2);
    config.telemetry.octets = 100;
    let mut rig = Rig::started(&config);
    rig.load(1, &[&packet(1, 10), &packet(2, 101), &packet(3, 10), &packet(4, 10), &[0xFF; 7]]);
    rig.frames(25);
    assert_eq!(rig.telemetry(), [packet(1, 10), packet(3, 10)]);
    let channel = Channel::Telemetry;
    assert_eq!(
        rig.events(),
        [
            Event::Oversized { channel, octets: 101, limit: 100 },
            Event::Dropped { channel, id: 0x0204 },
            Event::Malformed { channel, id: 0xFFFF, cause: PacketError::Version(7) },
        ]
    );
    rig.load(2, &[&packet(5, 10)]);
    rig.frames(25);
    assert_eq!((rig.telemetry(), rig.spacecraft.journal().diagnostics().errors), (vec![packet(5, 10)], 3));
}

#[test]
fn a_block_with_a_failed_read_is_not_ended() {
    let mut rig = Rig::new(&Config::default());
    rig.load(1, &[&packet(1, 958)]);
    inject(&rig.bus, "parity word=5 sa=13 times=2");
    rig.controller.start().unwrap();
    let first = rig.frames(1);
    assert_eq!(commands(&first), [CMD_RX, TELEMETRY, TELEMETRY + 0x20, TELEMETRY + 0x40, TELEMETRY + 0x40]);
    assert_eq!((first[3].bus, first[4].bus, rig.telemetry().len()), (Bus::A, Bus::B, 0));
    rig.frames(5);
    assert_eq!(rig.telemetry(), [packet(1, 958)]);
}

#[test]
fn the_bus_switch() {
    let mut rig = Rig::started(&Config::default());
    rig.spacecraft.switch_bus(Bus::B);
    rig.frames(4);
    assert!(rig.frames(25).iter().all(|message| message.bus == Bus::B));
    assert_eq!(rig.spacecraft.bus(), Bus::B);
}

#[test]
fn telecommands_wait_for_a_silent_terminal() {
    let mut rig = Rig::new(&Config::default());
    inject(&rig.bus, "no-response");
    rig.spacecraft.send_command(&packet(1, 7), Wait::No).unwrap();
    rig.controller.start().unwrap();
    assert!(sent(&rig.frames(25)).is_empty());
    rig.bus.clear_faults();
    assert_eq!(sent(&rig.frames(25)), [0x0201]);
    assert_eq!(rig.events(), [Event::TerminalSilent, Event::TerminalBack]);

    // One that is already on the card gets its five tries, and no more.
    rig.spacecraft.send_command(&packet(2, 7), Wait::No).unwrap();
    rig.frames(3);
    inject(&rig.bus, "no-response");
    assert_eq!(sent(&rig.frames(25)), [0x0202; 5]);
    assert_eq!(rig.events(), [Event::TerminalSilent, Event::Unconfirmed { id: 0x0202 }]);
    assert_eq!(rig.spacecraft.journal().pending(), 0);
}

#[test]
fn the_subsystem_flag_is_reported_once() {
    let mut rig = Rig::started(&Config::default());
    rig.terminal.set_flags(StatusFlags::SUBSYSTEM_FLAG).unwrap();
    rig.frames(25);
    assert_eq!(rig.events(), [Event::SubsystemFail]);
}

#[test]
fn a_late_host_costs_frames_but_neither_packets_nor_the_beat() {
    let mut rig = Rig::started(&Config::default());
    (1..=30).for_each(|mark| rig.spacecraft.send_command(&packet(mark, 7), Wait::No).unwrap());
    let mut messages = rig.frames(10);
    rig.bus.run_for(ms(1234));
    messages.extend(rig.frames(75));
    assert_eq!(sent(&messages), (0x0201..=0x021E).collect::<Vec<_>>());
    assert!(matches!(rig.events()[..], [Event::Late { frames: 26..=29 }]));
    let frame_of = |message: &Message| (message.time - messages[0].time).as_micros() as f64 / 40_000.0;
    assert!(messages.iter().filter(|m| m.words()[0] == CMD_TX).all(|m| frame_of(m) % 5.0 == 3.0));
}

#[test]
fn stopping_finishes_its_frames_and_a_restart_goes_on() {
    let mut rig = Rig::started(&Config::default());
    (1..=20).for_each(|mark| rig.spacecraft.send_command(&packet(mark, 7), Wait::No).unwrap());
    rig.load(1, &[&packet(1, 10)]);
    let mut messages = rig.frames(13);
    rig.controller.stop().unwrap();
    messages.extend(rig.tap.by_ref());
    assert_eq!(rig.spacecraft.journal().pending(), 20 - sent(&messages).len() as u64);
    rig.bus.run_for(ms(1000));
    assert!(rig.tap.next().is_none());

    rig.controller.start().unwrap();
    messages.extend(rig.frames(50));
    assert_eq!(sent(&messages), (0x0201..=0x0214).collect::<Vec<_>>());
    assert_eq!(rig.telemetry().len(), 1);
}

#[test]
fn skip_and_broadcast_slots() {
    let text = r#"
        [[frame]]
        numbers = [0]
        slots = [{ kind = "skip", delay_us = 6400 }, { kind = "cmd_rx", broadcast = true, repeat = 3 }]
    "#;
    let mut rig = Rig::new(&Config::new(text.parse().unwrap()));
    (0..2).for_each(|_| rig.spacecraft.send_command(&packet(1, 7), Wait::No).unwrap());
    rig.controller.start().unwrap();
    let start = rig.bus.now();
    let messages = rig.frames(25);
    // Two equal telecommands are kept apart, or the second would look like a retry.
    assert_eq!(
        messages.iter().map(|m| [m.words()[0], m.words()[1]]).collect::<Vec<_>>(),
        [[0xFB60, 0x0201], [0xFB60, 0], [0xFB60, 0x0201]]
    );
    assert!((6400..6600).contains(&(messages[0].time - start).as_micros()));
}
