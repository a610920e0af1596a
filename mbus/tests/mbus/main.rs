//! The Measurement Bus, from single packets to whole frames.

mod frames;
mod lines;
mod packets;

use measurement_bus::packet::{Address, Answer, Command};

const BLOCK: [u8; 16] = *b"0123456789abcdef";

const COMMANDS: [Command; 9] = [
    Command::Alive,
    Command::SampleChannel { channel: 3 },
    Command::WriteConfiguration { address: 2, data: 0xA5 },
    Command::WriteSerial { channel: 1, data: BLOCK },
    Command::WriteOutput { output: 1, data: 0x80 },
    Command::SendLastSample { channel: 3 },
    Command::SendConfiguration { address: 2 },
    Command::SendSerial { channel: 1 },
    Command::Reset,
];

const ANSWERS: [Answer; 5] = [
    Answer::Acknowledge,
    Answer::LastSample(0x1234),
    Answer::Register(0xA5),
    Answer::Serial(BLOCK),
    Answer::NegativeAcknowledge,
];

fn slave(address: u8) -> Address {
    Address::new(address).unwrap()
}
