//! Reset, self-test, timers, the pending register and the interrupt log.

use lib1553::driver::{Card, Chip, Wake};
use lib1553::mock::VirtualBus;

use crate::support::{NOTHING, Raw, Tester, inject, ms, us};

/// RT 5, which interrupts for each message to subaddress 1.
fn interrupting(bus: &VirtualBus, chip: Chip) -> Raw {
    let mut card = Raw(bus.card_with(chip).unwrap());
    card.poke(0x0404, &[0x0040, 0x1000]);
    for (register, value) in [(1, 0x2D00), (3, 0xFFFF), (5, 0x0040), (8, 0x0400), (0, 0x9802)] {
        card.set(register, value);
    }
    card
}

#[test]
fn reset_clears_itself_and_every_register_but_not_the_ram() {
    let bus = VirtualBus::new();
    let mut card = interrupting(&bus, Chip::Summit);
    (9..32).for_each(|register| card.set(register, 0x0101));
    card.set(0, 0x2000);
    assert_eq!((card.get(0), card.get(1) & 0x0002), (0x2000, 0));
    bus.run_for(us(10));
    let registers: Vec<_> = (0..32).map(|register| card.get(register)).collect();
    assert_eq!(registers, [&[0, 0x0002][..], &[0; 30]].concat());
    assert_eq!(card.peek(0x0404), [0x0040, 0x1000]);
    assert_eq!(Tester::new(&bus).say("c2821 1111"), NOTHING);
}

#[test]
fn self_test_wins_over_start_and_reports_in_the_bit_word() {
    let bus = VirtualBus::new();
    let mut card = Raw::new(&bus);
    card.set(3, 0xFFFF);
    for (fault, expected) in [(None, 0), (Some("bit"), 0x1000)] {
        fault.into_iter().for_each(|fault| inject(&bus, fault));
        card.set(0, 0xC000);
        assert_eq!(card.get(1) & 0x000A, 0, "neither ready nor running");
        bus.run_for(ms(2));
        assert_eq!((card.get(0), card.get(1), card.get(6), card.take_pending()), (0, 0x0002, expected, expected));
    }
}

#[test]
fn the_address_needs_odd_parity() {
    for (operational, command, status) in
        [(0x0500, "c0402", 0x0000), (0x0900, "c0C02", 0x0800), (0x1D00, "c1C02", 0x1800), (0xF500, "cF402", 0xF000)]
    {
        let bus = VirtualBus::new();
        let mut tester = Tester::new(&bus);
        let mut bad = Raw::terminal(&bus, operational ^ 0x0400, 0x1802);
        assert_eq!(tester.say(command), NOTHING);
        assert_eq!((bad.take_pending(), bad.get(6), bad.get(1) & 0x000C), (0x2000, 0x2000, 0x0004));
        assert_eq!(bad.get(5), 0x0040, "hardware interrupts are not logged");
        let _good = Raw::terminal(&bus, operational, 0x1800);
        assert_eq!(tester.say(command), [status]);
    }
}

#[test]
fn the_address_cannot_change_while_the_chip_runs() {
    let bus = VirtualBus::new();
    let mut card = Raw::terminal(&bus, 0x2D00, 0x1800);
    card.set(1, 0x0900);
    assert_eq!(card.get(1), 0x2D0A);
}

#[test]
fn a_message_under_way_finishes_before_the_chip_stops() {
    let bus = VirtualBus::new();
    let (mut card, mut tester) = (Raw::terminal(&bus, 0x2D00, 0x1800), Tester::new(&bus));
    tester.start("c2822 1111 2222");
    bus.run_for(us(30));
    card.set(0, 0x1800);
    assert_eq!(card.get(1) & 0x0009, 0x0009);
    assert_eq!(tester.say(""), [0x2800]);
    assert_eq!((card.get(1) & 0x0009, tester.say("c2C02")), (0, vec![]));
}

#[test]
fn the_time_tag_counts_64_us_and_wraps() {
    let bus = VirtualBus::new();
    let mut card = Raw::terminal(&bus, 0x2D00, 0x1800);
    card.set(7, 0xFFFE);
    for (wait, tag) in [(63, 0xFFFE), (1, 0xFFFF), (64, 0), (6400, 100)] {
        bus.run_for(us(wait));
        assert_eq!(card.get(7), tag);
    }
}

#[test]
fn a_summit_clears_pending_interrupts_when_another_register_is_read_next() {
    let bus = VirtualBus::new();
    let (mut card, mut tester) = (interrupting(&bus, Chip::Summit), Tester::new(&bus));
    tester.say("c2821 1111");
    card.get(0);
    assert_eq!([card.get(4), card.get(4)], [0x0400; 2]);
    card.set(4, 0);
    assert_eq!(card.get(4), 0x0400, "a write clears nothing");
    tester.say("c2821 1111p");
    card.get(7);
    assert_eq!(card.take_pending(), 0x0800, "what came between the two reads stays");
    assert_eq!(card.get(4), 0);
}

#[test]
fn a_core1553brm_clears_them_when_they_are_read() {
    let bus = VirtualBus::new();
    let mut card = interrupting(&bus, Chip::Core1553Brm);
    Tester::new(&bus).say("c2821 1111");
    assert_eq!([card.get(4), card.get(4)], [0x0400, 0]);
}

#[test]
fn an_interrupt_ends_one_wait_even_if_it_came_first() {
    let bus = VirtualBus::new();
    let (mut card, mut tester) = (interrupting(&bus, Chip::Summit), Tester::new(&bus));
    tester.say("c2821 1111");
    let before = bus.now();
    assert_eq!((card.0.wait(ms(1)).unwrap(), bus.now()), (Wake::Interrupt, before));
    assert_eq!((card.0.wait(ms(1)).unwrap(), bus.now()), (Wake::Timeout, before + ms(1)));
    card.0.waker().wake();
    assert_eq!(card.0.wait(ms(1)).unwrap(), Wake::Woken);
}

#[test]
fn the_log_is_a_ring_of_16_entries_that_overwrites_silently() {
    let bus = VirtualBus::new();
    let (mut card, mut tester) = (interrupting(&bus, Chip::Summit), Tester::new(&bus));
    for entry in 1..=16 {
        tester.say("c2821 1111");
        assert_eq!(card.get(5), 0x0040 + entry % 16 * 2);
    }
    tester.say("c2841 1111p");
    assert_eq!(card.peek(0x0040), [0x0800, 0x0408, 0x0400, 0x0404]);
    assert_eq!(card.peek(0x005E), [0x0400, 0x0404, 0, 0]);
}

#[test]
fn the_mask_silences_an_event_and_the_log_bit_only_the_log() {
    let bus = VirtualBus::new();
    let (mut card, mut tester) = (interrupting(&bus, Chip::Summit), Tester::new(&bus));
    card.set(3, 0xFBFF);
    tester.say("c2821 1111");
    assert_eq!((card.take_pending(), card.get(5), card.0.wait(us(1)).unwrap()), (0, 0x0040, Wake::Timeout));
    card.set(3, 0x0400);
    card.set(0, 0x9800);
    tester.say("c2821 1111");
    assert_eq!((card.take_pending(), card.get(5), card.0.wait(us(1)).unwrap()), (0x0400, 0x0040, Wake::Interrupt));
}
