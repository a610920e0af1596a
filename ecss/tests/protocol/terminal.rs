//! Our terminal under a bus controller that sends literal words, worked out from the standard's tables for RT 5.

use ecss::faults::Faults;
use ecss::rt::{Driver, Machine, Notice};
use ecss::wire::Health;
use ecss::{Fate, Profile};
use lib1553::bc::BusController;
use lib1553::mock::VirtualBus;
use lib1553::{Command, Subaddress, Transfer};

use crate::support::*;

const FLAT: &str = "acquisition = { per_second = 1 }\ndistribution = { per_second = 1 }";
const DEEP: &str = "acquisition = { deep = 12, quality = \"verified-length\", per_second = 1 }
distribution = { deep = 10, per_second = 1 }";

struct Bench {
    bus: VirtualBus,
    controller: BusController,
    driver: Driver,
    machine: Machine,
    frame: u16,
    is_host_late: bool,
}

impl Bench {
    fn new(terminal: &str) -> Self {
        let (bus, profile): (_, Profile) = (VirtualBus::new(), profile("frames = 10", terminal));
        let machine = Machine::new(&profile, &profile.terminals()[0], Faults::default());
        let controller = BusController::new(bus.card().unwrap()).unwrap();
        let driver = Driver::new(bus.card().unwrap(), &machine).unwrap();
        Self { bus, controller, driver, machine, frame: 0, is_host_late: false }
    }

    fn serve(&mut self) {
        if !self.is_host_late {
            self.driver.service(&mut self.machine).unwrap();
        }
    }

    /// Sends one message, and gives the terminal's data words.
    fn send(&mut self, command: u16, data: &[u16]) -> Vec<u16> {
        self.serve();
        self.bus.run_for(seconds(0.0002));
        let transfer = Transfer::from_command(Command::from_bits(command), data).unwrap();
        let response = self.controller.transfer(transfer).unwrap();
        self.serve();
        response.data.to_vec()
    }

    fn two_frames(&mut self) {
        for _ in 0..2 {
            self.frame = self.frame % 9 + 1;
            self.bus.run_for(seconds(0.01));
            self.send(0xFBF1, &[self.frame]);
        }
    }

    /// Sends a DTD, and gives the DTC of two frames later.
    fn describe(&mut self, descriptor: [u16; 2]) -> Vec<u16> {
        self.send(0x2B62, &descriptor);
        self.two_frames();
        self.send(0x2F62, &[])
    }

    /// Sends an ATC, and gives the ATR of two frames later.
    fn confirm(&mut self, confirmation: [u16; 2]) -> Vec<u16> {
        self.send(0x2B82, &confirmation);
        self.two_frames();
        self.send(0x2F82, &[])
    }

    fn blocks(&mut self) -> Vec<(Vec<u8>, bool)> {
        std::iter::from_fn(|| self.machine.receive_block().map(|block| (block.octets.into(), block.is_whole))).collect()
    }

    fn fates(&mut self) -> Vec<Fate> {
        let fate = |notice| if let Notice::Sent { fate, .. } = notice { Some(fate) } else { None };
        std::iter::from_fn(|| self.machine.notice()).filter_map(fate).collect()
    }
}

#[test]
fn time_is_echoed_and_then_latched() {
    let mut bench = Bench::new("");
    let time = [0x002F, 0x1234, 0x5678, 0x8000, 0x0000];
    bench.send(0xFFE1, &[]);
    bench.send(0xFBA5, &time);
    assert_eq!(bench.send(0x2FAA, &[]), [time, [0; 5]].concat());
    bench.send(0xFFE1, &[]);
    assert_eq!(bench.send(0x2FAA, &[]), [time, time].concat());

    // The clock runs on through a sync that no message has announced.
    bench.bus.run_for(seconds(1.0));
    bench.send(0xFFE1, &[]);
    assert_eq!(bench.send(0x2FAA, &[])[5..8], [0x002F, 0x1234, 0x5679]);
    bench.send(0x2BA3, &[0x002C, 0x0000, 0x0009]);
    assert_eq!(bench.send(0x2FAA, &[])[..5], [0x002C, 0x0000, 0x0009, 0, 0]);
}

#[test]
fn health_flags_stay_until_they_are_cleared() {
    let mut bench = Bench::new("");
    bench.send(0xFBF1, &[0x0007]);
    assert_eq!(bench.send(0x2C22, &[]), [0x8000, 0x0007]);
    bench.machine.raise(Health::WATCHDOG | Health::SENSOR_FAILED);
    bench.machine.set_monitoring(&[0xBEEF]);
    bench.send(0x2822, &[0x0200, 0x0000]);
    assert_eq!(bench.send(0x2C24, &[]), [0x8400, 0x0007, 0xBEEF, 0x0000]);
    bench.send(0x2822, &[0xFFFF, 0x0000]);
    bench.send(0xFFE1, &[]);
    assert_eq!(bench.send(0x2C22, &[]), [0x0000, 0x0000]);
    bench.send(0x2BC2, &[0x1234, 0xABCD]);
    assert_eq!(bench.send(0x2FC2, &[]), [0x1234, 0xABCD]);
}

#[test]
fn get_data_changes_only_at_a_sync() {
    let mut bench = Bench::new(FLAT);
    bench.machine.set_data(Subaddress::of::<2>(), &[7]).unwrap();
    assert_eq!(bench.send(0x2C41, &[]), [0]);
    bench.two_frames();
    assert_eq!(bench.send(0x2C41, &[]), [7]);
    assert!(bench.machine.set_data(Subaddress::of::<11>(), &[7]).is_err());
}

fn send_131_octets(bench: &mut Bench, commands: &[u16]) {
    for &command in commands {
        bench.send(command, if command == 0x29A2 { &[0x0102, 0x03EE] } else { &[0xA55A; 32] });
    }
}

#[test]
fn a_flat_block_is_confirmed_or_refused() {
    let mut bench = Bench::new(FLAT);
    assert_eq!(bench.send(0x2F62, &[]), [0x0000, 0x4000]);
    assert_eq!(bench.describe([0x0000, 0x4B00]), [0x0000, 0x4B00]);
    send_131_octets(&mut bench, &[0x2960, 0x2980, 0x29A2]);
    assert_eq!(bench.describe([0x0083, 0x8B01]), [0x0083, 0x0B01]);
    assert_eq!(bench.blocks(), [([[0xA5, 0x5A].repeat(64), vec![1, 2, 3]].concat(), true)]);

    send_131_octets(&mut bench, &[0x2960, 0x2980, 0x29A2]);
    assert_eq!(bench.describe([0x0083, 0x8B01]), [0x0083, 0x0B01]);
    assert_eq!(bench.blocks(), [], "its count is not new");

    assert_eq!(bench.describe([0x0000, 0x4B00]), [0x0000, 0x4B00]);
    send_131_octets(&mut bench, &[0x2960, 0x29A2]);
    assert_eq!(bench.describe([0x0083, 0x8B01]), [0x0083, 0x8B01]);
    assert_eq!(bench.describe([0x0083, 0xAA02]), [0x0083, 0x8B01], "it has no deep mode");
    assert_eq!(bench.blocks(), []);

    send_131_octets(&mut bench, &[0x2960, 0x29A2]);
    assert_eq!(bench.describe([0x0083, 0x0B09]), [0x0083, 0x0B09]);
    assert!(matches!(&bench.blocks()[..], [(octets, false)] if octets.len() == 131));
}

#[test]
fn a_failed_block_is_possibly_lost_until_it_has_come_again() {
    let mut bench = Bench::new("distribution = { per_second = 1, quality = \"verified-length\", resends = 9 }");
    for (count, word, messages, possibly_lost) in [(1, 1, 1, 1), (2, 1, 2, 0), (3, 2, 1, 1), (4, 3, 2, 1)] {
        [0x2960, 0x2980].into_iter().take(messages).for_each(|command| _ = bench.send(command, &[word; 32]));
        bench.describe([0x0080, 0x8B00 | count]);
        assert_eq!(bench.machine.accounts()[1].possibly_lost(), possibly_lost, "block {count}");
    }
}

#[test]
fn short_flat_blocks_leave_the_other_subaddresses_to_set_data() {
    let mut bench = Bench::new("distribution = { octets = 64, per_second = 1 }");
    bench.send(0x2981, &[7]);
    bench.send(0x2961, &[0x0102]);
    assert_eq!(bench.describe([0x0002, 0x8B01]), [0x0002, 0x0B01]);
    assert!(std::iter::from_fn(|| bench.machine.notice()).any(|notice| matches!(notice, Notice::Data(..))));

    // A block that is too long counts once, and neither it nor mode code 8 makes a gap in the counts.
    (0..2).for_each(|_| assert_eq!(bench.describe([0x0041, 0x0B02]), [0x0002, 0x0B01]));
    bench.send(0x2FE8, &[]);
    bench.two_frames();
    bench.send(0x2961, &[0x0304]);
    bench.describe([0x0002, 0x0B03]);
    assert_eq!(bench.blocks(), [(vec![1, 2], true), (vec![3, 4], true)]);
    let [_, account] = bench.machine.accounts();
    assert_eq!((account.lost(), account.possibly_lost()), (1, 0));
}

#[test]
fn the_departures_of_a_public_controller_are_accepted() {
    // Subaddress 0 in a DTD, always 32 words, a DTD of size 0 while idle, and counts through 0.
    let mut bench = Bench::new(FLAT);
    assert_eq!(bench.describe([0x0000, 0x4000]), [0x0000, 0x4000]);
    assert_eq!(bench.confirm([0x0000, 0x4000]), [0x0000, 0x0000]);
    for count in [0xFF, 0x00, 0x01] {
        bench.send(0x2960, &[count; 32]);
        assert_eq!(bench.describe([0x0004, count]), [0x0004, count]);
        assert_eq!(bench.describe([0x0000, count]), [0x0004, count]);
        assert_eq!(bench.blocks(), [(vec![0, count as u8, 0, count as u8], true)]);
    }
}

#[test]
fn a_flat_block_is_offered_after_the_reset() {
    let mut bench = Bench::new(FLAT);
    assert_eq!(bench.confirm([0x0000, 0x4B00]), [0x0000, 0x0000]);
    bench.send(0x2822, &[0x0000, 0x0001]);
    bench.machine.send_block(&Vec::from_iter(0..100)).unwrap();
    bench.two_frames();
    assert_eq!(bench.send(0x2F82, &[]), [0x0000, 0x4B00]);
    assert_eq!(bench.confirm([0x0000, 0x4B00]), [0x0064, 0x0B01]);
    assert_eq!(bench.send(0x2D60, &[])[..2], [0x0001, 0x0203]);
    assert_eq!(bench.send(0x2D92, &[])[17], 0x6263);
    bench.machine.send_block(&[9]).unwrap();
    assert_eq!(bench.confirm([0x0064, 0x0B02]), [0x0064, 0x0B01], "that is another block's");
    assert_eq!(bench.confirm([0x0000, 0x4B00]), [0x0064, 0x0B01], "it has not asked for a reset");
    assert_eq!(bench.confirm([0x0064, 0x0B01]), [0x0001, 0x0B02]);
    assert_eq!(bench.fates(), [Fate::Unacknowledged]);
}

#[test]
fn a_deep_block_is_read_without_the_host_and_the_count_wraps_to_1() {
    let block: Vec<u8> = (0..2048u16).flat_map(u16::to_be_bytes).collect();
    for (confirmation, fate) in [(0x2CFF, Fate::Confirmed), (0xACFF, Fate::Failed)] {
        let mut bench = Bench::new(DEEP);
        bench.confirm([0x0000, 0x4B00]);
        for count in 1..255 {
            bench.machine.send_block(&[1, 2]).unwrap();
            assert_eq!(bench.send(0x2F82, &[]), [0x0002, 0xAC00 | count]);
            bench.confirm([0x0002, 0x2C00 | count]);
        }
        bench.fates();
        bench.machine.send_block(&block).unwrap();
        bench.machine.send_block(&[3, 4]).unwrap();
        assert_eq!(bench.send(0x2F82, &[]), [0x0000, 0xACFF]);
        bench.is_host_late = true;
        let read: Vec<_> = (0..64).flat_map(|_| bench.send(0x2D80, &[])).collect();
        bench.is_host_late = false;
        assert_eq!(read, Vec::from_iter(0..2048));
        assert_eq!(bench.confirm([0x0000, confirmation]), [0x0002, 0xAC01]);
        assert_eq!((bench.send(0x2D81, &[]), bench.fates()), (vec![0x0304], vec![fate]));
    }
}

#[test]
fn deep_blocks_wait_on_the_card_and_none_is_made_up_from_the_next() {
    for (first_messages, is_whole) in [(64, true), (63, false)] {
        let mut bench = Bench::new(DEEP);
        bench.describe([0x0000, 0x4B00]);
        bench.is_host_late = true;
        for (count, messages) in [(1, first_messages), (2, 64)] {
            (0..messages).for_each(|_| drop(bench.send(0x2940, &[count; 32])));
            bench.describe([0x0000, 0x2A00 | count]);
        }
        bench.is_host_late = false;
        bench.two_frames();
        let blocks = bench.blocks();
        assert_eq!((blocks.len(), blocks[0].1), (2, is_whole));
        for (count, (octets, is_whole)) in (1..).zip(blocks) {
            assert!(!is_whole || octets == [0, count].repeat(2048));
        }
    }
}

#[test]
fn without_a_confirmation_it_asks_for_a_reset_and_repeats_only_what_was_not_read() {
    for is_read in [false, true] {
        let mut bench = Bench::new(FLAT);
        bench.machine.send_block(&[1, 2]).unwrap();
        assert_eq!(bench.confirm([0x0000, 0x4B00]), [0x0002, 0x0B01]);
        if is_read {
            bench.send(0x2D61, &[]);
        }
        bench.bus.run_for(seconds(6.0));
        assert_eq!(bench.send(0x2F82, &[]), [0x0000, 0x4B00]);
        let (request, fates) = if is_read { ([0, 0], vec![Fate::Unknown]) } else { ([0x0002, 0x0B01], vec![]) };
        assert_eq!((bench.confirm([0x0000, 0x4B00]), bench.fates()), (request.into(), fates));
    }
}

#[test]
fn mode_code_8_brings_back_the_words_of_power_up() {
    let mut bench = Bench::new(FLAT);
    bench.describe([0x0000, 0x4B00]);
    bench.confirm([0x0000, 0x4B00]);
    bench.send(0x2822, &[0xFFFF, 0x0000]);
    bench.send(0x2FE8, &[]);
    bench.bus.run_for(seconds(0.01));
    assert_eq!([bench.send(0x2F62, &[]), bench.send(0x2F82, &[])], [[0x0000, 0x4000], [0x0000, 0x4B00]]);
    assert_eq!(bench.send(0x2C21, &[]), [0x8000]);
}
