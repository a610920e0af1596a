//! What a flight driver needs beside registers: RAM in place, the reset pin, and interrupts from several cards.

use std::sync::atomic::Ordering::SeqCst;

use lib1553::mock::{FaultKind, MockCard, VirtualBus};
use lib1553::{Card, HardwareFault};

use crate::support::{Tester, us};

/// A running terminal with this status register. Subaddress 1 interrupts, and has its buffer at 0x1000.
fn terminal(bus: &VirtualBus, status: u16) -> MockCard {
    let mut card = bus.card().unwrap();
    card.ram()[0x0404].store(0x0040, SeqCst);
    card.ram()[0x0405].store(0x1000, SeqCst);
    for (register, value) in [(1, status), (3, 0x0400), (8, 0x0400), (0, 0x9810)] {
        card.write_register(register, value).unwrap();
    }
    card
}

#[test]
fn the_ram_is_64k_zeroed_words_aligned_to_their_size() {
    let bus = VirtualBus::new();
    for mut card in [bus.card().unwrap(), bus.card().unwrap()] {
        assert_eq!((card.ram().len(), card.ram().as_ptr().addr() % 0x2_0000), (0x1_0000, 0));
        assert!(card.ram().iter().all(|word| word.load(SeqCst) == 0));
        card.write_ram(0xFFFF, &[0xBEEF]).unwrap();
        assert_eq!(card.ram()[0xFFFF].load(SeqCst), 0xBEEF);
    }
}

#[test]
fn the_bus_stops_at_the_interrupt_of_a_named_card() {
    let bus = VirtualBus::new();
    let (mut five, three) = (terminal(&bus, 0x2D00), terminal(&bus, 0x1D00));
    Tester::new(&bus).say("c1821 3333");
    let mut tester = Tester::new(&bus);
    let start = bus.now();
    tester.start("c2821 CAFE");

    assert_eq!(bus.run_until_interrupt(&[five.id()], start + us(30)), None);
    assert_eq!(bus.now(), start + us(30));
    assert_eq!(bus.run_until_interrupt(&[five.id()], start + us(1000)), Some(five.id()));
    assert!((us(40)..us(80)).contains(&(bus.now() - start)));
    assert_eq!([0x1000, 0x1002].map(|address| five.ram()[address].load(SeqCst)), [0x0A00, 0xCAFE]);
    assert_eq!(five.read_register(4).unwrap(), 0x0400);

    let stopped = bus.now();
    assert_eq!(bus.run_until_interrupt(&[three.id()], start + us(1000)), Some(three.id()), "it was kept");
    assert_eq!(bus.now(), stopped);
}

#[test]
fn cards_that_interrupt_together_are_given_one_by_one() {
    let bus = VirtualBus::new();
    let cards = [terminal(&bus, 0x2D00), terminal(&bus, 0x1D00)];
    let ids = [cards[1].id(), cards[0].id()];
    let mut tester = Tester::new(&bus);
    tester.start("cF821 1");
    let given = [(); 3].map(|()| bus.run_until_interrupt(&ids, us(1000)));
    assert_eq!(given, [Some(cards[0].id()), Some(cards[1].id()), None]);
}

#[test]
fn the_reset_pin_clears_registers_and_the_interrupt_but_not_the_ram() {
    let bus = VirtualBus::new();
    let mut card = terminal(&bus, 0x2D00);
    let mut tester = Tester::new(&bus);
    tester.say("c2821 CAFE");

    card.master_reset();
    let registers: Vec<_> = (0..32).map(|index| card.read_register(index).unwrap()).collect();
    assert_eq!((&registers[..2], &registers[2..]), (&[0x0000, 0x0002][..], &[0; 30][..]));
    tester.say("c2821 1111");
    assert_eq!(card.ram()[0x1002].load(SeqCst), 0xCAFE);
    assert_eq!(bus.run_until_interrupt(&[card.id()], bus.now()), None);
}

#[test]
fn a_chip_that_does_not_initialise_stays_in_reset() {
    let bus = VirtualBus::new();
    let mut card = bus.card().unwrap();
    bus.inject(FaultKind::Hardware(HardwareFault::Initialisation)).unwrap();
    card.master_reset();
    bus.run_for(us(1000));
    assert_eq!([0, 1].map(|index| card.read_register(index).unwrap()), [0x2000, 0x0000]);
}
