//! The SDBP checker, on messages that are close enough to the protocol to reach its rules.

#![no_main]

use std::time::Duration;

use lib1553::{Bus, Command, Direction, Message, MessageErrors};
use libfuzzer_sys::arbitrary::{self, Arbitrary};
use mil1553_ccsds::Packet;
use sdbp::check::{Checker, Finding, Options};
use sdbp::profile::Handshake;
use sdbp::wire::{SUBFRAME_TIME, Slot};

const SYNC: u16 = 0xFC01;
const SYNC_WITH_DATA: u16 = 0xF811;
const ADDRESS: u16 = 0xF800;

#[derive(Debug, Arbitrary)]
enum Step {
    Sync {
        user: u8,
    },
    /// A well-formed message whose data begins with these words.
    Transfer {
        slot: u8,
        command: u16,
        data: [u16; 3],
        damaged: bool,
    },
    Anything {
        nanoseconds: u64,
        words: Vec<u16>,
        errors: u16,
        rt_to_rt: bool,
        bus_b: bool,
    },
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Step>)| {
    let mut options = Options::default();
    options.handshake = input.0.then_some(Handshake::Simplified);
    let (mut checker, mut subframe) = (Checker::new(options), 0);
    for step in input.1 {
        let message = match step {
            Step::Sync { user } => {
                subframe += 1;
                let word = u16::from(user) << 11 | (subframe % 64) as u16;
                let words = if subframe % 64 == 0 { vec![SYNC] } else { vec![SYNC_WITH_DATA, word] };
                Message::from_words(SUBFRAME_TIME * subframe, Bus::A, &words)
            }
            Step::Transfer { slot, command, data, damaged } => {
                let parsed = Command::from_bits(command);
                let mut words = vec![command];
                words.extend(data.into_iter().cycle().take(parsed.data_words()));
                if !parsed.is_broadcast() {
                    words.insert(
                        if parsed.direction() == Direction::Transmit { 1 } else { words.len() },
                        command & ADDRESS,
                    );
                }
                let time = SUBFRAME_TIME * subframe + Slot::new(slot % 25).unwrap_or(Slot::REGULATION).start();
                Message::from_words(time, Bus::A, &words).map(|mut message| {
                    message.errors.set(MessageErrors::INVALID_WORD, damaged);
                    message
                })
            }
            Step::Anything { nanoseconds, words, errors, rt_to_rt, bus_b } => {
                Message::from_words(Duration::from_nanos(nanoseconds), Bus::BOTH[usize::from(bus_b)], &words).map(
                    |mut message| {
                        (message.errors, message.rt_to_rt) = (MessageErrors::from_bits_truncate(errors), rt_to_rt);
                        message
                    },
                )
            }
        };
        let Some(message) = message else { continue };
        checker.observe(&message, |finding| {
            if let Finding::Packet(packet) = finding {
                Packet::new(packet.octets).unwrap();
            }
        });
    }
    checker.finish(|_| {});
});
