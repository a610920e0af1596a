//! The terminal's five buffer modes, on receive subaddress 1, whose descriptor is at 0x0404.

use lib1553::mock::VirtualBus;

use crate::support::{Raw, Tester, us};

const DESCRIPTOR: u16 = 0x0404;

fn terminal(control: u16, descriptor: [u16; 4]) -> (Raw, Tester) {
    let bus = VirtualBus::new();
    let mut card = Raw::terminal(&bus, 0x2D00, control);
    card.poke(DESCRIPTOR, &descriptor);
    (card, Tester::new(&bus))
}

/// The information word and `N - 2` data words of the message at `address`.
fn stored<const N: usize>(card: &mut Raw, address: u16) -> Vec<u16> {
    let words = card.peek::<N>(address);
    [&words[..1], &words[2..]].concat()
}

#[test]
fn a_single_buffer_is_overwritten() {
    let (mut card, mut tester) = terminal(0x1812, [0, 0x1000, 0x2000, 0x3000]);
    tester.say("c2822 1 2");
    tester.bus.run_until(us(6_400));
    tester.say("c2821 3");
    assert_eq!(card.peek(0x1000), [0x0A00, 100, 3, 2]);
    assert_eq!((card.peek(DESCRIPTOR), card.take_pending()), ([0x0010, 0x1000, 0x2000, 0x3000], 0));
}

#[test]
fn an_index_counts_good_messages_down_to_zero() {
    let (mut card, mut tester) = terminal(0x1812, [0x0280, 0x1000, 0, 0]);
    for (message, control, pointer, pending) in [
        ("c2822 1 2", 0x0190, 0x1004, 0),
        ("c2821 9p", 0x0190, 0x1004, 0x0800),
        ("c2821 3", 0x0090, 0x1007, 0x0100),
        ("c2821 4", 0x0090, 0x1007, 0),
        ("c2821 5", 0x0090, 0x1007, 0),
    ] {
        tester.say(message);
        assert_eq!((card.peek(DESCRIPTOR), card.take_pending()), ([control, pointer], pending), "{message}");
    }
    assert_eq!(stored::<4>(&mut card, 0x1000), [0x1200, 1, 2]);
    assert_eq!([stored::<3>(&mut card, 0x1004), stored::<3>(&mut card, 0x1007)], [[0x0A00, 3], [0x0A00, 5]]);
}

#[test]
fn a_transmit_subaddress_ignores_its_index() {
    let (mut card, mut tester) = terminal(0x1812, [0; 4]);
    card.poke(0x0484, &[0x0280, 0x1000]);
    tester.say("c2C21");
    assert_eq!(card.peek(0x0484), [0x0290, 0x1000]);
}

#[test]
fn ping_pong_changes_side_after_each_good_message() {
    let (mut card, mut tester) = terminal(0x1816, [0x0004, 0x1000, 0x2000, 0]);
    for (message, control, a, b) in
        [("c2821 1", 0x0010, 1, 0), ("c2822 9", 0x0010, 1, 9), ("c2821 2", 0x0014, 1, 2), ("c2821 3", 0x0010, 3, 2)]
    {
        tester.say(message);
        assert_eq!([card.peek(DESCRIPTOR), card.peek(0x1002), card.peek(0x2002)], [[control], [a], [b]], "{message}");
    }
    assert_eq!(card.get(0), 0x9A16, "the acknowledge bit follows the enable bit");
    card.set(0, 0x9A12);
    assert_eq!(card.get(0), 0x9812);
}

#[test]
fn broadcasts_can_have_a_buffer_of_their_own() {
    let (mut card, mut tester) = terminal(0x1812, [0x0021, 0x1000, 0, 0x3000]);
    tester.say("c2821 1");
    assert_eq!(card.take_pending(), 0);
    tester.say("cF821 2");
    assert_eq!([stored::<3>(&mut card, 0x1000), stored::<3>(&mut card, 0x3000)], [[0x0A00, 1], [0x0A20, 2]]);
    assert_eq!((card.peek(DESCRIPTOR), card.take_pending()), ([0x0033], 0x0200));
    card.poke(DESCRIPTOR, &[0]);
    tester.say("cF821 3");
    assert_eq!(stored::<3>(&mut card, 0x1000), [0x0A20, 3]);
}

#[test]
fn circular_mode_1_packs_messages_and_never_splits_one() {
    let (mut card, mut tester) = terminal(0x1912, [0x0080, 0x1000, 0x1000, 0x1008]);
    for (message, current, pending) in [
        ("c2822 1 2", 0x1004, 0),
        ("c2821 9m", 0x1004, 0x0800),
        ("c2821 3", 0x1007, 0),
        ("c2823 4 5 6", 0x1000, 0x0100),
    ] {
        tester.say(message);
        assert_eq!((card.peek(DESCRIPTOR + 1), card.take_pending()), ([0x1000, current, 0x1008], pending), "{message}");
    }
    assert_eq!(stored::<5>(&mut card, 0x1007), [0x1A00, 4, 5, 6]);
    tester.say("c2826 1 2 3 4 5 6");
    assert_eq!(card.peek(DESCRIPTOR + 2), [0x1000], "reaching the bottom exactly wraps too");
}

#[test]
fn circular_mode_1_transmits_from_the_ring_and_keeps_mode_codes() {
    let (mut card, mut tester) = terminal(0x1912, [0; 4]);
    card.poke(0x0484, &[0, 0x1000, 0x1000, 0x1006]);
    card.poke(0x1000, &[0, 0, 0xA, 0, 0, 0xB]);
    assert_eq!([(); 3].map(|()| tester.say("c2C21")[1]), [0xA, 0xB, 0xA]);
    for (message, descriptor, current) in [("c2C01", 0x0584, 0x2002), ("c2811 7", 0x0544, 0x2003)] {
        card.poke(descriptor, &[0, 0x2000, 0x2000, 0x2100]);
        tester.say(message);
        assert_eq!(card.peek(descriptor + 2), [current]);
    }
}

#[test]
fn circular_mode_2_keeps_data_and_headers_apart() {
    let (mut card, mut tester) = terminal(0x1992, [0x0380, 0x1000, 0x1000, 0x2004]);
    for (message, current, header, pending) in [("c2822 1 2", 0x1002, 0x2006, 0), ("c2821 3", 0x1000, 0x2004, 0x0100)] {
        tester.say(message);
        assert_eq!((card.peek(DESCRIPTOR), card.take_pending()), ([0x0390, 0x1000, current, header], pending));
    }
    assert_eq!((card.peek(0x1000), card.peek(0x2004), card.peek(0x2006)), ([1, 2, 3], [0x1200], [0x0A00]));
}
