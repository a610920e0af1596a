//! The chip as monitor, with its blocks from 0x0800 and its data from 0x2000.

use lib1553::Bus;
use lib1553::mock::VirtualBus;

use crate::support::{Raw, Tester, us};

fn monitor(operational: u16, control: u16, blocks: u16) -> (Raw, Tester) {
    let bus = VirtualBus::new();
    let mut card = Raw::new(&bus);
    let ring = [(11, 0x0800), (12, 0x2000), (13, blocks - 1)];
    for (register, value) in [(1, operational), (3, 0xFFFF), (5, 0x0040), (8, 0x0400)].into_iter().chain(ring) {
        card.set(register, value);
    }
    card.set(0, 0x8000 | control);
    (card, Tester::new(&bus))
}

#[test]
fn blocks_hold_commands_statuses_and_a_pointer_to_packed_data() {
    let (mut card, mut tester) = monitor(0x0200, 0x0012, 8);
    tester.bus.run_until(us(640));
    tester.say("c2822 1 2 _4 c2800");
    tester.bus.run_until(us(6_400));
    tester.line = Bus::B;
    tester.say("c2821 c3441 _4 c3000 3 _4 c2800");
    assert_eq!(card.peek(0x0800), [0x4200, 0x2822, 0, 0x2000, 0x2800, 0, 10, 0]);
    assert_eq!(card.peek(0x0808), [0x4100, 0x2821, 0x3441, 0x2002, 0x3000, 0x2800, 100, 0]);
    assert_eq!((card.peek(0x2000), card.peek(0x0810)), ([1, 2, 3, 0], [0]));
}

#[test]
fn the_information_word_says_what_happened() {
    let (mut card, mut tester) = monitor(0x0200, 0x0012, 1);
    for (message, info) in [
        ("c2C02 _4 c2800", 0x4240),
        ("cF821 1", 0x4220),
        ("c2C21 _4 c2808", 0x4200),
        ("c2C21", 0x4288),
        ("c2C22 _4 c2800 1", 0x4288),
        ("c2C21 _4 c2800 1 2", 0x4284),
        ("c2C21 _4 c2800 1p", 0x4282),
        ("c2C21 _4 c2800 1m", 0x4281),
    ] {
        tester.say(message);
        assert_eq!(card.peek(0x0800), [info], "{message}");
    }
}

#[test]
fn the_counter_interrupts_as_it_reaches_zero_and_the_ring_restarts_one_block_later() {
    let (mut card, mut tester) = monitor(0x0200, 0x0012, 3);
    for (data, counter, pending) in [(1, 1, 0), (2, 0, 0x0001), (3, 2, 0), (4, 1, 0)] {
        tester.say(&format!("cF821 {data}"));
        assert_eq!((card.get(13), card.take_pending()), (counter, pending));
    }
    assert_eq!((card.peek(0x2000), card.peek(0x0040), card.peek(0x0818)), ([4, 2, 3, 0], [0x0001, 0x0808], [0]));
}

#[test]
fn without_control_bit_4_address_31_is_expected_to_answer() {
    let (mut card, mut tester) = monitor(0x0200, 0x0002, 1);
    for (message, info) in [("cF821 1", 0x4288), ("cF821 1 _4 cF800", 0x4200)] {
        tester.say(message);
        assert_eq!(card.peek(0x0800), [info], "{message}");
    }
}

#[test]
fn the_filter_registers_choose_terminals_once_control_bit_5_is_set() {
    for (control, recorded) in [(0x0012, [0x0C02, 0x2C02, 0x8C02, 0xAC02]), (0x0032, [0x2C02, 0x8C02, 0, 0])] {
        let (mut card, mut tester) = monitor(0x0200, control, 8);
        card.set(14, 0x0002);
        card.set(15, 0x0020);
        ["c0C02", "c2C02", "c8C02", "cAC02"].into_iter().for_each(|message| _ = tester.say(message));
        assert_eq!([0x0801, 0x0809, 0x0811, 0x0819].map(|address| card.peek::<1>(address)[0]), recorded);
    }
}

#[test]
fn beside_a_terminal_it_records_only_the_others() {
    let (mut card, mut tester) = monitor(0x2F00, 0x1812, 8);
    assert_eq!([tester.say("c2C02"), tester.say("c3402")], [vec![0x2800], vec![]]);
    assert_eq!((card.peek(0x0801), card.peek(0x0808)), ([0x3402], [0]));
}
