//! Our bus controller with a scripted terminal at RT 5 that answers in literal words.

use std::time::Duration;

use ecss::bc::{Config, Driver, Machine, Notice, ProtocolError, Request};
use ecss::wire::Time;
use ecss::{Fate, Profile};
use lib1553::mock::{Fault, FaultKind, Tap, VirtualBus};
use lib1553::rt::{self, Event, RemoteTerminal};
use lib1553::{Message, Subaddress};

use crate::support::*;

fn sa(number: u8) -> Subaddress {
    Subaddress::new(number).unwrap()
}

struct Bench {
    bus: VirtualBus,
    tap: Tap,
    driver: Driver,
    machine: Machine,
    terminal: RemoteTerminal,
    messages: Vec<Message>,
    notices: Vec<Notice>,
}

impl Bench {
    fn new(profile: Profile, terminal: &rt::Config) -> Self {
        let (bus, mut config) = (VirtualBus::new(), Config::default());
        config.time = Some(Time::from_duration(Duration::new(0x1234_5677, 500_000_000)));
        let (machine, terminal) = (Machine::new(profile, &config), RemoteTerminal::new(bus.card().unwrap(), terminal));
        let (driver, tap) = (Driver::new(bus.card().unwrap(), &machine).unwrap(), bus.tap().unwrap());
        Self { bus, tap, driver, machine, terminal: terminal.unwrap(), messages: vec![], notices: vec![] }
    }

    /// `script` gets the subaddress and the words of what the terminal receives; a sync's subaddress is 31.
    fn run(&mut self, length: f64, mut script: impl FnMut(&mut RemoteTerminal, u8, &[u16])) {
        let end = self.bus.now() + seconds(length);
        while self.bus.now() < end {
            self.driver.service(&mut self.machine).unwrap();
            self.notices.extend(std::iter::from_fn(|| self.machine.notice()));
            self.bus.run_for(seconds(0.001));
            while let Some(event) = self.terminal.poll().unwrap() {
                match event {
                    Event::Received(message) => script(&mut self.terminal, message.subaddress.get(), &message.data),
                    Event::Mode(command) => script(&mut self.terminal, 31, &[command.data.unwrap_or(0)]),
                    _ => {}
                }
            }
        }
        self.messages.extend(&mut self.tap);
    }

    /// Makes sure that these messages came in this order, each so many frames after the one before.
    #[track_caller]
    fn expect(&self, steps: &[(usize, &[u16])]) {
        let all = by_frame(&self.messages);
        let fits = |start: usize| {
            let (mut frame, mut rest) = (all[start].0, all[start..].iter());
            steps.iter().all(|&(later, words)| {
                frame += later;
                rest.any(|message| message.0 == frame && message.1.starts_with(words))
            })
        };
        assert!((0..all.len()).any(fits), "{steps:04X?} is not in {all:04X?}");
    }

    fn fates(&self) -> Vec<Fate> {
        let fate = |notice: &Notice| if let Notice::Sent { fate, .. } = notice { Some(*fate) } else { None };
        self.notices.iter().filter_map(fate).collect()
    }

    fn errors(&self) -> Vec<ProtocolError> {
        let error = |notice: &Notice| if let Notice::ProtocolError(_, error) = notice { Some(*error) } else { None };
        self.notices.iter().filter_map(error).collect()
    }
}

#[test]
fn syncs_time_and_management() {
    let terminal = rt::Config::new(FIRST).data(sa(1), &[0x8000, 0x0007]);
    let mut bench = Bench::new(profile("frames = 10", ""), &terminal);
    bench.machine.request(Request::get(FIRST, sa(29), 10).unwrap()).unwrap();
    let Ok(ecss::bc::Command::Request(clear)) = "clear-health 5".parse() else { panic!() };
    bench.machine.request(*clear).unwrap();
    bench.run(1.55, |_, _, _| {});
    let syncs: Vec<_> = bench.messages.iter().filter(|message| is_sync(message)).map(words).collect();
    let numbered = |number| vec![0xFBF1, number];
    assert_eq!(
        syncs[..8],
        [5, 6, 7, 8, 9].map(numbered).into_iter().chain([vec![0xFFE1], numbered(1), numbered(2)]).collect::<Vec<_>>()
    );
    bench.expect(&[
        (0, &[0xFBA5, 0x002F, 0x1234, 0x5678, 0x8000, 0x0000]),
        (0, &[0x2FAA]),
        (0, &[0x2822, 0xFFFF, 0x0000]),
        (10, &[0xFBA5, 0x002F, 0x1234, 0x5679, 0x8000, 0x0000]),
    ]);
    bench.expect(&[(0, &[0x2C22, 0x8000, 0x0007])]);
}

const VERIFIED: &str = "distribution = { per_second = 5, quality = \"verified-length\" }";

/// A terminal that grants the reset, and answers every block with `confirmation`.
fn distribute(profile: Profile, confirmation: [u16; 2], length: f64) -> Bench {
    let mut bench = Bench::new(profile, &rt::Config::new(FIRST).data(sa(27), &[0x0000, 0x4000]));
    bench.machine.send_block(FIRST, &Vec::from_iter(0..131)).unwrap();
    bench.run(length, |terminal, subaddress, words| match (subaddress, words) {
        (27, [0x0000, 0x4B00]) => terminal.set_data(sa(27), &[0x0000, 0x4B00]).unwrap(),
        (27, _) => terminal.set_data(sa(27), &confirmation).unwrap(),
        _ => {}
    });
    bench
}

#[test]
fn a_flat_block_with_verified_length() {
    for (confirmation, fate) in [([0x0083, 0x0B01], Fate::Confirmed), ([0x0083, 0x8B01], Fate::Failed)] {
        let bench = distribute(profile("frames = 20", VERIFIED), confirmation, 1.0);
        bench.expect(&[
            (0, &[0x2B62, 0x0000, 0x4B00]),
            (2, &[0x2F62, 0x0000, 0x4B00]),
            (2, &[0x2960, 0x0001, 0x0203]),
            (0, &[0x2980, 0x4041]),
            (0, &[0x29A2, 0x8081, 0x8200]),
            (0, &[0x2B62, 0x0083, 0x8B01]),
            (2, &[0x2F62, confirmation[0], confirmation[1]]),
        ]);
        assert_eq!((bench.fates(), bench.errors()), (vec![fate], vec![]));
    }
}

#[test]
fn a_resend_has_a_new_count_and_another_count_is_a_protocol_error() {
    let bench = distribute(profile("frames = 20", VERIFIED).with_resends(1), [0x0083, 0x8B01], 5.0);
    bench.expect(&[(0, &[0x2B62, 0x0083, 0x8B01]), (4, &[0x2960]), (0, &[0x2B62, 0x0083, 0x8B02])]);
    assert_eq!((bench.fates(), bench.errors()), (vec![Fate::Unknown], vec![ProtocolError::WrongCount]));
}

/// A terminal that asks for a reset when it is ordered to, and then shows `request` for good.
fn acquire(profile: Profile, request: [u16; 2], fault: Option<Fault>) -> Bench {
    let mut bench =
        Bench::new(profile, &rt::Config::new(FIRST).data(sa(11), &[0x0102; 32]).data(sa(12), &[0x0304; 32]));
    fault.map(|fault| bench.bus.inject(fault).unwrap());
    bench.run(3.0, |terminal, subaddress, words| match (subaddress, words) {
        (1, [0x0000, 0x0001]) => terminal.set_data(sa(28), &[0x0000, 0x4B00]).unwrap(),
        (28, [0x0000, 0x4B00]) => terminal.set_data(sa(28), &request).unwrap(),
        _ => {}
    });
    bench
}

#[test]
fn a_flat_block_with_best_effort() {
    let mut bench = acquire(profile("frames = 30", "acquisition = { per_second = 10 }"), [0x0064, 0x0B01], None);
    bench.expect(&[
        (0, &[0x2822, 0x0000, 0x0001]),
        (3, &[0x2F82, 0x0000, 0x4B00]),
        (2, &[0x2B82, 0x0000, 0x4B00]),
        (1, &[0x2F82, 0x0064, 0x0B01]),
        (2, &[0x2D60]),
        (0, &[0x2D92]),
        (0, &[0x2B82, 0x0064, 0x0B01]),
    ]);
    assert_eq!(bench.machine.receive_block().unwrap().octets, [[1, 2].repeat(32), [3, 4].repeat(18)].concat());
    assert!(bench.machine.receive_block().is_none(), "the same count is no new block");
}

#[test]
fn a_deep_block_with_verified_length() {
    let deep = "acquisition = { deep = 12, per_second = 2, quality = \"verified-length\" }";
    let damage = Fault::new(FaultKind::Parity { word: 9 }).subaddress(sa(12)).times(1);
    for (fault, confirmation) in [(None, 0x2CFF), (Some(damage), 0xACFF)] {
        let mut bench = acquire(profile("frames = 10", deep), [0x0000, 0xACFF], fault);
        let mut steps = vec![(0, &[0x2D80][..]); 65];
        (steps[0], steps[1].0) = ((0, &[0x2F82, 0x0000, 0xACFF][..]), 2);
        bench.expect(&[&steps[..], &[(2, &[0x2B82, 0x0000, confirmation])]].concat());
        let octets = bench.machine.receive_block().map(|block| block.octets.len());
        assert_eq!(octets, (confirmation == 0x2CFF).then_some(4096));
    }
}

#[test]
fn a_flat_request_for_too_much_is_told_once_and_not_read() {
    let bench = acquire(profile("frames = 30", "acquisition = { per_second = 10 }"), [0x0401, 0x0B01], None);
    assert_eq!(bench.errors(), [ProtocolError::Request([0x0401, 0x0B01])]);
    assert!(bench.messages.iter().all(|message| message.words()[0] != 0x2D60));
}

#[test]
fn a_terminal_that_ignores_the_order_to_reset_has_no_block_read_twice() {
    let mut bench = acquire(profile("frames = 30", "acquisition = { per_second = 10 }"), [0x0064, 0x0B01], None);
    bench.machine.reset(FIRST);
    bench.run(5.0, |_, _, _| {});
    assert_eq!(bench.errors(), [ProtocolError::NoResetRequest]);
    assert_eq!(bench.messages.iter().filter(|message| message.words()[0] == 0x2D60).count(), 1);
}

/// Answers as the routines of Euclid's NISP instrument were seen to. It ignores subaddress 1.
#[derive(Default)]
struct Instrument {
    request: [u16; 2],
    confirmation: [u16; 2],
    count: u16,
    descriptor: [u16; 2],
    last_descriptor: [u16; 2],
    words: Vec<u16>,
    delivered: Vec<Vec<u16>>,
    timeouts: u32,
}

impl Instrument {
    fn hear(&mut self, card: &mut RemoteTerminal, subaddress: u8, words: &[u16]) {
        match (subaddress, words) {
            (10, _) => self.words = words.into(),
            (27, &[size, control]) => self.descriptor = [size, control],
            (28, &[size, control]) => self.confirmation = [size, control],
            (31, [11]) if self.descriptor != self.last_descriptor => {
                self.last_descriptor = self.descriptor;
                card.set_data(sa(27), &self.descriptor).unwrap();
                if self.descriptor[0] >= 12 {
                    self.delivered.push(self.words.clone());
                }
            }
            (31, [8 | 26]) if self.request == [0, 0] => {
                self.count += 1;
                card.set_data(sa(12), &[self.count; 32]).unwrap();
                self.request = [0x0064, 0x2C00 | self.count];
            }
            (31, [18 | 36]) if self.request[0] > 0 => {
                self.timeouts += 1;
                (self.request, self.count) = ([0x0000, 0x6000], 0);
            }
            (31, _) => {
                let is_granted = self.request == [0x0000, 0x6000] && self.confirmation == [0x0000, 0x4000];
                if std::mem::take(&mut self.confirmation) == self.request || is_granted {
                    self.request = [0, 0];
                }
            }
            _ => {}
        }
        card.set_data(sa(28), &self.request).unwrap();
    }
}

#[test]
fn a_terminal_like_that_of_euclid() {
    let mut instrument = Instrument { request: [0x0000, 0x6000], ..Instrument::default() };
    let mut bench = Bench::new(built_in("euclid"), &rt::Config::new(FIRST).data(sa(28), &instrument.request));
    for block in [&[1; 12][..], &[2; 12], &[3; 12], &[4; 4]] {
        bench.machine.send_block(FIRST, block).unwrap();
    }
    bench.run(8.0, |card, subaddress, words| instrument.hear(card, subaddress, words));
    bench.expect(&[(0, &[0x2F82, 0x0000, 0x6000]), (2, &[0x2B82, 0x0000, 0x6000])]);
    bench.expect(&[(0, &[0x2F82, 0x0064, 0x2C01]), (2, &[0x2D80]), (0, &[0x2D92]), (0, &[0x2B82, 0x0064, 0x2C01])]);
    bench.expect(&[(0, &[0x2946]), (0, &[0x2B62, 0x000C, 0x2A01])]);
    bench.expect(&[(0, &[0x2942]), (0, &[0x2B62, 0x0004, 0x2A04])]);
    assert_eq!(instrument.delivered, [[0x0101; 6], [0x0202; 6], [0x0303; 6]]);
    assert_eq!((bench.fates(), instrument.timeouts), (vec![Fate::Unacknowledged; 4], 0));
    assert!(instrument.count >= 12 && bench.errors().is_empty(), "{:?}", bench.errors());
    for count in 1..=instrument.count as u8 {
        assert_eq!(bench.machine.receive_block().unwrap().octets, [0, count].repeat(50));
    }
}

#[test]
fn its_copy_of_a_verified_length_descriptor_reads_as_an_error() {
    let mut instrument = Instrument::default();
    let terminal = "distribution = { deep = 10, octets = 1016, frames = [9], quality = \"verified-length\" }";
    let mut bench = Bench::new(profile("frames = 60", terminal), &rt::Config::new(FIRST));
    (0..2).for_each(|_| _ = bench.machine.send_block(FIRST, &[1; 12]).unwrap());
    bench.run(8.0, |card, subaddress, words| instrument.hear(card, subaddress, words));
    bench.expect(&[(0, &[0x2F62, 0x000C, 0xAA02])]);
    assert_eq!((bench.fates(), instrument.delivered.len()), (vec![Fate::Failed; 2], 2));
}
