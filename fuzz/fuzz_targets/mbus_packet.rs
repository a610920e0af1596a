//! The bits of a Measurement Bus packet.

#![no_main]

use measurement_bus::packet::{Answer, Bits, Command};

libfuzzer_sys::fuzz_target!(|line: Vec<bool>| {
    let mut bits = Bits::default();
    for bit in line {
        bits.push(bit);
    }
    if let Ok((to, command)) = Command::decode(&bits) {
        assert_eq!(Command::decode(&command.encode(to)), Ok((to, command)));
    }
    if let Ok(answer) = Answer::decode(&bits) {
        assert_eq!(Answer::decode(&answer.encode()), Ok(answer));
    }
});
