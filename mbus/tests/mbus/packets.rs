use std::time::Duration;

use measurement_bus::Slave;
use measurement_bus::modules::Digital;
use measurement_bus::packet::{Address, Answer, Bits, Command, DecodeError, Destination};

use crate::{ANSWERS, COMMANDS, slave};

fn collect(source: impl Iterator<Item = bool>) -> Bits {
    let mut bits = Bits::default();
    source.for_each(|bit| assert!(bits.push(bit)));
    bits
}

fn hex(digits: &str) -> Bits {
    collect(digits.chars().flat_map(|digit| (0..4).rev().map(move |bit| digit.to_digit(16).unwrap() >> bit & 1 == 1)))
}

/// The last digit of each vector is the remainder of long division by 10011.
#[test]
fn packets_are_bit_exact() {
    let commands = [
        "502",
        "51030",
        "5202A5E",
        "5301303132333435363738396162636465661",
        "540180E",
        "55039",
        "56028",
        "57012",
        "589",
    ];
    for (command, digits) in COMMANDS.into_iter().zip(commands) {
        assert_eq!(command.encode(slave(5)), hex(digits), "{command:?}");
        assert_eq!(Command::decode(&hex(digits)), Ok((slave(5).into(), command)));
    }
    let answers = ["000", "011234A", "02A56", "03303132333435363738396162636465662", "0F2"];
    for (answer, digits) in ANSWERS.into_iter().zip(answers) {
        assert_eq!(answer.encode(), hex(digits), "{answer:?}");
        assert_eq!(Answer::decode(&hex(digits)), Ok(answer));
    }
    assert_eq!(Command::Reset.encode(Destination::Broadcast), hex("F8D"));
}

#[test]
fn no_packet_with_one_bit_flipped_is_accepted() {
    let destinations = (1..=14).map(|address| slave(address).into()).chain([Destination::Broadcast]);
    let commands = destinations.flat_map(|to| COMMANDS.map(|command| command.encode(to)));
    let mut tried = 0;
    for packet in commands.chain(ANSWERS.map(|answer| answer.encode())) {
        for flipped in 0..packet.len() {
            let damaged = collect(packet.iter().enumerate().map(|(index, bit)| bit ^ (index == flipped)));
            assert!(
                Command::decode(&damaged).is_err() && Answer::decode(&damaged).is_err(),
                "{packet:?} bit {flipped}"
            );
            tried += 1;
        }
    }
    assert_eq!(tried, 15 * (2 * 12 + 4 * 20 + 2 * 28 + 148) + (2 * 12 + 20 + 28 + 140));
}

#[test]
fn a_valid_checksum_is_not_enough() {
    assert_eq!(Command::decode(&hex("59A")), Err(DecodeError::Code(9)));
    assert_eq!(Command::decode(&hex("5000A")), Err(DecodeError::Length(20)));
    assert_eq!(Command::decode(&hex("000")), Err(DecodeError::Destination(0)));
    assert_eq!(Answer::decode(&hex("04C")), Err(DecodeError::Code(4)));
    assert_eq!(Answer::decode(&Bits::default()), Err(DecodeError::Length(0)));
}

#[test]
fn a_slave_is_silent_on_what_it_cannot_decode() {
    let mut slave = Slave::new(slave(5), Digital::new([0]));
    for digits in ["59A", "5000A", "500", "5"] {
        assert_eq!(slave.respond(&hex(digits), Duration::ZERO), None, "{digits}");
    }
    assert_eq!(slave.respond(&Command::Alive.encode(slave.address()), Duration::ZERO), Some(Answer::Acknowledge));
}

#[test]
fn there_are_fourteen_slave_addresses() {
    assert!((0..=u8::MAX).filter_map(Address::new).map(Address::get).eq(1..=14));
}
