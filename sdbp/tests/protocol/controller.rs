//! Our bus controller with a terminal that holds literal words from the technical note.

use lib1553::mock::{Fault, FaultKind, Tap, VirtualBus};
use lib1553::rt::{self, RemoteTerminal};
use lib1553::{Direction, Subaddress};
use sdbp::bc::{Config, Driver, Machine, Notice, TcFailure};

use crate::support::*;

struct Bench {
    bus: VirtualBus,
    tap: Tap,
    terminal: RemoteTerminal,
    driver: Driver,
    machine: Machine,
}

impl Bench {
    fn new(unit: &str, config: &Config) -> Self {
        let (bus, machine) =
            (VirtualBus::new(), Machine::new(profile(&format!("unit = [{{rt = 5, {unit}}}]")), config));
        let terminal = RemoteTerminal::new(bus.card().unwrap(), &rt::Config::new(FIRST)).unwrap();
        Self {
            tap: bus.tap().unwrap(),
            driver: Driver::new(bus.card().unwrap(), &machine).unwrap(),
            bus,
            terminal,
            machine,
        }
    }

    fn load(&mut self, sa: u8, words: &[u16]) {
        self.terminal.set_data(Subaddress::new(sa).unwrap(), words).unwrap();
    }

    /// The words of every message of so many subframes, except for syncs, time and unit status.
    fn run(&mut self, subframes: u32) -> Vec<Vec<u16>> {
        let until = self.bus.now() + SUBFRAME * subframes;
        while let Some(left) = until.checked_sub(self.bus.now()).filter(|left| !left.is_zero()) {
            self.driver.service(&mut self.machine).unwrap();
            self.driver.idle(left).unwrap();
        }
        let of_interest = |message: &lib1553::Message| !matches!(target(message), (31, ..) | (_, true, 1));
        self.tap.by_ref().filter(of_interest).map(|message| message.words().to_vec()).collect()
    }

    fn received(&mut self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.machine.receive().map(|(_, packet)| packet.octets().to_vec())).collect()
    }
}

const SMALL: [u16; 4] = [0x0123, 0xC000, 0x0000, 0xAB00];

#[test]
fn a_request_is_served_once_and_confirmed_as_often_as_it_is_seen() {
    let mut bench = Bench::new("subframes = [3, 9]", &Config::default());
    bench.load(10, &[0x0104, 0x0807]);
    bench.load(11, &SMALL);
    let (poll, confirmation) = (vec![0x2D42, 0x2800, 0x0104, 0x0807], vec![0x2942, 0x0104, 0x1807, 0x2800]);
    let data = [&[0x2D64, 0x2800][..], &SMALL].concat();
    assert_eq!(bench.run(10), [poll.clone(), data, poll.clone(), confirmation.clone(), poll, confirmation]);
    assert_eq!(bench.received(), [plain(7, 0xAB)]);
}

#[test]
fn a_damaged_message_withholds_the_confirmation_and_the_packet_is_read_again() {
    let mut bench = Bench::new("subframes = [3, 9]", &Config::default());
    bench.load(10, &[0x0104, 0x0807]);
    bench.load(11, &SMALL);
    bench.bus.inject(Fault::new(FaultKind::Parity { word: 3 }).subaddress(Subaddress::of::<11>()).times(1)).unwrap();
    assert_eq!(
        bench.run(10).iter().map(|words| words[0]).collect::<Vec<_>>(),
        [0x2D42, 0x2D64, 0x2D42, 0x2D64, 0x2D42, 0x2942]
    );
    assert_eq!((bench.received().len(), bench.machine.unit(FIRST).counters.retries), (1, 1));
}

#[test]
fn a_burst_terminal_that_follows_the_note_to_the_letter_is_understood() {
    let mut bench = Bench::new("subframes = [2, 3, 4], burst = true", &Config::default());
    bench.load(10, &[0x0104, 0x2801]);
    bench.run(2);
    for count in 1..=3 {
        // At the sync of its subframe it loads the buffers, and shows the request of the packet after them.
        bench.load(11, &[0x0123, 0xC000, 0x0000, count << 8]);
        let next = if count < 3 { [0x0104, 0x2801 + count] } else { [0, 3] };
        bench.load(10, &next);
        let messages = bench.run(1);
        assert!(messages.iter().map(|words| words[0]).take(16).eq((11..=26).map(|sa| 0x2C00 | sa << 5)));
        assert_eq!(messages[16..], [vec![0x2942, 0x0104, 0x3800 | count, 0x2800], [[0x2D42, 0x2800], next].concat()]);
    }
    assert_eq!(bench.received(), [plain(7, 1), plain(7, 2), plain(7, 3)]);
}

#[test]
fn a_burst_packet_is_dropped_only_for_damage_to_its_own_messages() {
    // The packet is 36 words, on 11T and 12T.
    for (damaged, lost) in [(11, 1), (12, 1), (13, 0), (26, 0)] {
        let mut bench = Bench::new("subframes = [2], burst = true", &Config::default());
        bench.load(10, &[0x0204, 0x2801]);
        bench.load(11, &[0x0123, 0xC000, 72 - 7]);
        let fault = Fault::new(FaultKind::Parity { word: 3 }).subaddress(Subaddress::new(damaged).unwrap());
        bench.bus.inject(fault).unwrap();
        bench.run(2);
        bench.load(10, &[0, 1]);
        bench.run(2);
        assert_eq!(bench.received(), vec![plain(72, 0); 1 - lost], "{damaged}T");
        assert_eq!(bench.machine.unit(FIRST).counters.tm_lost, lost as u64, "{damaged}T");
    }
}

#[test]
fn a_telecommand_that_is_never_confirmed_is_repeated_and_then_reported() {
    let mut bench = Bench::new("packets_per_second = 0", &Config::default());
    bench.machine.send(FIRST, packet(&plain(7, 0xAB))).unwrap();
    let written =
        |messages: Vec<Vec<u16>>| messages.into_iter().filter(|words| words[0] & 0x400 == 0).collect::<Vec<_>>();
    let attempt = |count| [[&[0x2964][..], &SMALL, &[0x2800]].concat(), vec![0x2B62, 0x0104, count, 0x2800]];
    assert_eq!(written(bench.run(5 * 64)), [(); 15].map(|()| attempt(0x0101)).concat());
    assert!(matches!(bench.machine.notice(), Some(Notice::Telecommand { result: Err(TcFailure::NotConfirmed), .. })));

    bench.machine.send(FIRST, packet(&plain(7, 0xAB))).unwrap();
    bench.load(27, &[0x0104, 0x0102]);
    assert_eq!(written(bench.run(64)), attempt(0x0102));
    assert!(matches!(bench.machine.notice(), Some(Notice::Telecommand { result: Ok(()), .. })));
}

#[test]
fn no_descriptor_follows_damaged_data() {
    let mut bench = Bench::new("packets_per_second = 0", &Config::default());
    bench.machine.send(FIRST, packet(&plain(248, 1))).unwrap();
    let fault =
        Fault::new(FaultKind::Parity { word: 9 }).subaddress(Subaddress::of::<12>()).direction(Direction::Receive);
    bench.bus.inject(fault.times(1)).unwrap();
    let written: Vec<_> = bench.run(40).iter().map(|words| words[0]).filter(|command| command & 0x400 == 0).collect();
    assert_eq!(written, [0x2960, 0x2980, 0x29A0, 0x29DC, 0x2960, 0x2980, 0x29A0, 0x29DC, 0x2B62]);
}

#[test]
fn packets_stay_in_the_terminal_while_the_user_does_not_take_them() {
    let mut config = Config::default();
    config.tm_queue = 2;
    let mut bench = Bench::new("packets_per_second = 20", &config);
    bench.load(11, &SMALL);
    let mut count = 1;
    for _ in 0..64 {
        bench.load(10, &[0x0104, 0x0800 | count]);
        count += bench.run(1).iter().filter(|words| words[0] == 0x2942).count() as u16;
    }
    assert_eq!((count, bench.received().len(), bench.machine.unit(FIRST).counters.tm_lost), (4, 3, 0));
}

#[test]
fn a_controller_that_winds_down_delivers_every_packet_that_its_card_has_confirmed() {
    let mut bench = Bench::new("subframes = [3]", &Config::default());
    bench.load(10, &[0x0104, 0x0807]);
    bench.load(11, &SMALL);
    bench.run(3);
    assert!(bench.received().is_empty());
    bench.driver.wind_down(&mut bench.machine).unwrap();
    assert_eq!((bench.received().len(), bench.machine.bus_state().subframes), (1, 5));
}

#[test]
fn a_subframe_counter_that_stops_is_reported() {
    let mut bench = Bench::new("packets_per_second = 0", &Config::default());
    for subframe in 0..4 * 64 {
        bench.load(1, &[subframe % 64, 1]);
        bench.run(1);
    }
    assert_eq!((bench.machine.unit(FIRST).host_alive, bench.machine.notice()), (Some(true), None));
    bench.run(6 * 64);
    assert_eq!((bench.machine.notice(), bench.machine.notice()), (Some(Notice::HostStopped(FIRST)), None));
}

#[test]
fn no_words_from_a_terminal_cause_a_panic() {
    let (mut bench, mut random) =
        (Bench::new("packets_per_second = 60, burst = true", &Config::default()), fastrand::Rng::with_seed(5));
    for _ in 0..4000 {
        let _ = bench.machine.send(FIRST, packet(&plain(random.usize(7..=248), 1)));
        for sa in [1, 5, 10, 11, 27] {
            let mask = random.choice([0x0103, 0xE803, 0xFFFF]).unwrap();
            bench.load(sa, &[random.u16(..) & mask, random.u16(..) & mask, random.u16(..4)]);
        }
        bench.run(1);
        bench.received();
    }
    let counters = bench.machine.unit(FIRST).counters;
    assert!(counters.tm_lost > 0 && counters.resets > 0 && counters.events > 0);
}
