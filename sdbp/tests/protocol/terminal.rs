//! Our terminal under a bus controller that sends literal words from the technical note.

use lib1553::bc::BusController;
use lib1553::mock::VirtualBus;
use lib1553::{Command, Transfer};
use sdbp::rt::{Config, Driver, Machine, Mode};

use crate::support::*;

struct Bench {
    bus: VirtualBus,
    controller: BusController,
    driver: Driver,
    machine: Machine,
}

impl Bench {
    fn new(config: &Config) -> Self {
        let bus = VirtualBus::new();
        let (controller, driver) =
            (BusController::new(bus.card().unwrap()).unwrap(), Driver::new(bus.card().unwrap(), FIRST).unwrap());
        Self { bus, controller, driver, machine: Machine::new(config) }
    }

    /// Sends one message in a slot of its own, and gives the terminal's data words.
    fn send(&mut self, command: u16, data: &[u16]) -> Vec<u16> {
        self.driver.service(&mut self.machine).unwrap();
        self.bus.run_for(seconds(0.001));
        let response =
            self.controller.transfer(Transfer::from_command(Command::from_bits(command), data).unwrap()).unwrap();
        self.driver.service(&mut self.machine).unwrap();
        response.data.to_vec()
    }
}

#[test]
fn nominal_transfer() {
    let mut bench = Bench::new(&Config::default());
    assert_eq!(bench.send(0x2D42, &[]), [0x0000, 0x0000]);
    bench.machine.send(packet(&plain(71, 0xAB))).unwrap();
    bench.machine.send(packet(&plain(8, 0xCD))).unwrap();
    assert_eq!(bench.send(0x2D42, &[]), [0x0204, 0x0800]);
    assert_eq!(bench.send(0x2D60, &[])[..4], [0x0123, 0xC000, 0x0040, 0xABAB]);
    assert_eq!(bench.send(0x2D84, &[]), [0xABAB, 0xABAB, 0xABAB, 0xAB00]);
    for not_this_packet in [[0x0204, 0x1801], [0x0205, 0x1800], [0x0204, 0x0800]] {
        bench.send(0x2942, &not_this_packet);
        assert_eq!(bench.send(0x2D42, &[]), [0x0204, 0x0800]);
    }
    bench.send(0x2942, &[0x0204, 0x1800]);
    assert_eq!(bench.send(0x2D42, &[]), [0x0104, 0x0801]);
    assert_eq!(bench.send(0x2D64, &[]), [0x0123, 0xC000, 0x0001, 0xCDCD]);
    bench.send(0x2942, &[0x0104, 0x1801]);
    assert_eq!(bench.send(0x2D42, &[]), [0x0000, 0x0001]);
}

#[test]
fn the_count_wraps_from_255_to_1() {
    let mut bench = Bench::new(&Config::default());
    for count in (0..=255).chain([1, 2]) {
        bench.machine.send(packet(&plain(8, 0))).unwrap();
        assert_eq!(bench.send(0x2D42, &[]), [0x0104, 0x0800 | count]);
        bench.send(0x2942, &[0x0104, 0x1800 | count]);
    }
}

#[test]
fn in_burst_mode_the_poll_after_the_confirmation_shows_the_next_packet() {
    let mut bench = Bench::new(&Config::new(Mode::Burst));
    (1..=3).for_each(|fill| bench.machine.send(packet(&plain(1024, fill))).unwrap());
    assert_eq!(bench.send(0x2D42, &[]), [0x1000, 0x2800]);
    for (count, next) in [(0, [0x1000, 0x2801]), (1, [0x1000, 0x2802]), (2, [0x0000, 0x0002])] {
        bench.send(0xF811, &[0x2801 + count]);
        let words: Vec<_> = (11..=26).flat_map(|sa| bench.send(0x2C00 | sa << 5, &[])).collect();
        assert_eq!(words, [&[0x0123, 0xC000, 0x03F9][..], &[0x0101 * (count + 1); 509]].concat());
        bench.send(0x2942, &[0x1000, 0x3800 | count]);
        assert_eq!(bench.send(0x2D42, &[]), next);
    }
}

#[test]
fn a_telecommand_is_confirmed_once_it_is_whole_and_has_room() {
    let mut config = Config::default();
    config.tc_queue = 1;
    let mut bench = Bench::new(&config);
    let test = [0x1D00, 0xC000, 0x0005, 0x0111, 0x0100, 0xE444];
    bench.send(0x2B62, &[0x0106, 0x0101]);
    assert_eq!((bench.send(0x2F62, &[]), bench.machine.counters().tc_rejected), (vec![0, 0], 1));
    for count in [0x0101, 0x0101, 0x0102] {
        bench.send(0x2966, &test);
        bench.send(0x2B62, &[0x0106, count]);
        assert_eq!(bench.send(0x2F62, &[]), [0x0106, 0x0101]);
    }
    assert_eq!(bench.machine.receive().unwrap().1.octets()[10..], [0xE4, 0x44]);
    assert_eq!(bench.send(0x2F62, &[]), [0x0106, 0x0102]);
    assert!(bench.machine.receive().is_some() && bench.machine.receive().is_none());
}

#[test]
fn no_words_from_the_bus_cause_a_panic() {
    let (mut bench, mut random) = (Bench::new(&Config::new(Mode::Burst)), fastrand::Rng::with_seed(5));
    for _ in 0..4000 {
        let _ = bench.machine.send(packet(&plain(random.usize(7..=1024), 1)));
        let (sa, count) =
            (random.choice([3, 5, 8, 10, 11, 12, 14, 27]).unwrap(), random.choice([1, 2, 2, 4, 32]).unwrap());
        let data: Vec<u16> =
            (0..count).map(|_| random.u16(..) & random.choice([0x1F1F, 0x0103, 0xFFFF]).unwrap()).collect();
        match random.u8(..4) {
            0 => bench.send(0xF811, &data[..1]),
            1 => bench.send(0x2C00 | sa << 5 | count & 31, &[]),
            _ => bench.send(0x2800 | sa << 5 | count & 31, &data),
        };
    }
    assert!(bench.machine.counters().tc_rejected > 0 && bench.machine.counters().missed_syncs > 0);
}
