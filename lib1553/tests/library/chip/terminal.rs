//! The chip as remote terminal: descriptors, illegalization, status bits and mode codes.

use lib1553::Bus;
use lib1553::mock::VirtualBus;

use crate::support::{Raw, Tester, us};

/// RT 5 on both buses, with broadcast and the log, and its receive subaddress 1 at 0x1000.
fn terminal() -> (Raw, Tester) {
    let bus = VirtualBus::new();
    let mut card = Raw::terminal(&bus, 0x2D00, 0x1812);
    card.poke(0x0404, &[0, 0x1000]);
    (card, Tester::new(&bus))
}

#[test]
fn each_command_reaches_its_own_descriptor() {
    let (mut card, mut tester) = terminal();
    for (message, descriptor) in [
        ("c2821 1", 0x0404),
        ("c2BC1 1", 0x0478),
        ("c2C41", 0x0488),
        ("c2811 1", 0x0544),
        ("c2FF0", 0x05C0),
        ("cFC01", 0x0584),
    ] {
        card.poke(descriptor, &[0x0040, 0x1000]);
        let entry = card.get(5);
        tester.say(message);
        assert_eq!(card.peek(entry), [0x0400, descriptor], "{message}");
        assert_eq!(card.peek::<1>(descriptor)[0] & 0x0010, 0x0010, "{message}");
    }
}

#[test]
fn the_answer_comes_within_4_to_12_us_and_is_contiguous() {
    let (mut card, mut tester) = terminal();
    card.poke(0x0484, &[0, 0x2000]);
    card.poke(0x2002, &[0xD001, 0xD002]);
    tester.start("c2C22");
    tester.bus.run_for(us(200));
    let words = tester.heard();
    assert!((22_000..=30_000).contains(&words[0].start_ns));
    let shape: Vec<_> = words.iter().map(|w| (w.start_ns - words[0].start_ns, w.sync.half_bits(), w.value)).collect();
    assert_eq!(shape, [(0, 0b111000, 0x2800), (20_000, 0b000111, 0xD001), (40_000, 0b000111, 0xD002)]);
    assert_eq!((card.peek(0x2000), card.get(2)), ([0x1200], 0x2C22));
}

#[test]
fn the_information_word_says_what_happened() {
    let (mut card, mut tester) = terminal();
    for (message, info) in [
        ("c2822 1 2", 0x1200),
        ("cF821 1", 0x0A20),
        ("c2821 c3441 _4 c3000 1", 0x0B00),
        ("c2822 1", 0x1288),
        ("c2821 1 2", 0x0A84),
        ("c2821 1p", 0x0A82),
        ("c2821 1m", 0x0A81),
        ("c2821 c3441", 0x0B88),
    ] {
        tester.say(message);
        assert_eq!(card.peek(0x1000), [info], "{message}");
    }
    tester.line = Bus::B;
    tester.say(&format!("c2820{}", " 1".repeat(32)));
    assert_eq!(card.peek(0x1000), [0x0000], "32 words on bus B");
}

#[test]
fn each_illegalization_bit_covers_one_command() {
    let (mut card, mut tester) = terminal();
    let cases = [
        (16, 0x0008, "c2861 1"),
        (17, 0x4000, "c2BC1 1"),
        (18, 0x8000, "c2DE1"),
        (19, 0x0001, "c2E01"),
        (20, 0x0008, "cF861 1"),
        (21, 0x0002, "cFA21 1"),
        (22, 0x0002, "cFC21"),
        (23, 0x0001, "cFE01"),
        (24, 0x0002, "c2801"),
        (25, 0x0002, "c2BF1 1"),
        (26, 0x0002, "c2C01"),
        (27, 0x0008, "c2C13"),
        (28, 0x0002, "cF801"),
        (29, 0x0002, "cF811 1"),
        (30, 0x0002, "cFFE1"),
        (31, 0x0001, "cFC10"),
    ];
    for (register, bit, illegal) in cases {
        card.set(register, bit);
        for (.., message) in cases {
            let answer = tester.say(message);
            let flagged = (tester.say("c2C02")[0] & 0x0400 != 0, card.take_pending() & 0x0080 != 0);
            assert_eq!(flagged, (message == illegal, message == illegal), "register {register}, {message}");
            assert!(message != illegal || answer == [0x2C00] || message.starts_with("cF"));
        }
        card.set(register, 0);
    }
}

#[test]
fn an_illegal_message_leaves_the_data_alone() {
    let (mut card, mut tester) = terminal();
    card.set(16, 0x0002);
    tester.say("c2821 1111");
    let [info, _, data] = card.peek(0x1000);
    assert_eq!((info, data), (0x0A90, 0));
}

#[test]
fn the_host_sets_status_bits_for_good_or_for_one_answer() {
    let (mut card, mut tester) = terminal();
    for bit in [0x0200, 0x0100, 0x0008, 0x0004, 0x0001] {
        card.set(9, bit);
        assert_eq!([tester.say("c2821 1"), tester.say("c2821 1")], [[0x2800 | bit]; 2]);
    }
    card.set(9, 0x04F2);
    assert_eq!(tester.say("c2821 1"), [0x2800], "the other bits are the chip's own");
    card.set(9, 0x8100);
    assert_eq!([tester.say("c2821 1"), tester.say("c2821 1")], [[0x2900], [0x2800]]);
}

#[test]
fn control_bits_enable_each_bus_broadcast_and_bus_control() {
    let (mut card, mut tester) = terminal();
    for (control, on_a, on_b) in
        [(0x9000, &[0x2800][..], &[][..]), (0x8800, &[], &[0x2800]), (0x9808, &[0x2802], &[0x2802])]
    {
        card.set(0, control);
        for (line, answer) in [(Bus::A, on_a), (Bus::B, on_b)] {
            tester.line = line;
            assert_eq!(tester.say("c2C00"), answer);
        }
    }
    for (control, status) in [(0x9800, 0x2800), (0x9810, 0x2810)] {
        card.set(0, control);
        tester.say("c2821 1");
        assert_eq!((tester.say("cF821 1"), tester.say("c2C02")), (vec![], vec![status]));
    }
}

#[test]
fn mode_codes_load_the_time_tag_and_fetch_their_words() {
    let (mut card, mut tester) = terminal();
    for (message, loaded) in [("c2811 4000", 0x4000), ("c2C01", 0), ("cF811 8000", 0x8000), ("c2C08", 0)] {
        tester.say(message);
        // The tester listens for 800 us, which is 12 whole ticks.
        assert_eq!(card.get(7), loaded + 12, "{message}");
    }
    card.poke(0x05C0, &[0, 0x2000]);
    card.poke(0x2002, &[0xBEEF]);
    card.set(6, 0x0155);
    assert_eq!(
        [tester.say("c2C10"), tester.say("c2C13"), tester.say("c2C12")],
        [[0x2800, 0xBEEF], [0x2800, 0x0155], [0x2800, 0x2C13]]
    );
}
