//! The ECSS checker, on messages that are close enough to the protocol to reach its rules.

#![no_main]

use std::time::Duration;

use ecss::Profile;
use ecss::check::{Checker, Finding, Options};
use lib1553::{Bus, Command, Direction, Message, MessageErrors};
use libfuzzer_sys::arbitrary::{self, Arbitrary};
use mil1553_ccsds::Packet;

const TIME_SYNC: u16 = 0xFFE1;
const FRAME_SYNC: u16 = 0xFBF1;
const ADDRESS: u16 = 0xF800;
/// Those of the profile `mixed`.
const FRAMES: u32 = 20;
const FRAME_TIME: Duration = Duration::from_millis(50);
const MESSAGE_TIME: Duration = Duration::from_micros(700);

#[derive(Debug, Arbitrary)]
enum Step {
    Sync,
    /// A well-formed message whose data begins with these words.
    Transfer {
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

fn transfer(command: u16, data: [u16; 3]) -> Vec<u16> {
    let parsed = Command::from_bits(command);
    let mut words = vec![command];
    words.extend(data.into_iter().cycle().take(parsed.data_words()));
    if !parsed.is_broadcast() {
        let status_at = if parsed.direction() == Direction::Transmit { 1 } else { words.len() };
        words.insert(status_at, command & ADDRESS);
    }
    words
}

fn check(finding: Finding<'_>) {
    if let Finding::Packet(packet) = finding {
        Packet::new(packet.octets).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(|input: (bool, u8, Vec<Step>)| {
    let (has_profile, late_ms, steps) = input;
    let mut options = Options::default();
    options.profile = has_profile.then(|| Profile::built_in("mixed").unwrap());
    options.host_lateness = Duration::from_millis(late_ms.into());
    let (mut checker, mut frame, mut time) = (Checker::new(options), 0, Duration::ZERO);
    for step in steps {
        let message = match step {
            Step::Sync => {
                frame += 1;
                time = FRAME_TIME * frame;
                let number = (frame % FRAMES) as u16;
                let words = if number == 0 { vec![TIME_SYNC] } else { vec![FRAME_SYNC, number] };
                Message::from_words(time, Bus::A, &words)
            }
            Step::Transfer { command, data, damaged } => {
                time += MESSAGE_TIME;
                Message::from_words(time, Bus::A, &transfer(command, data)).map(|mut message| {
                    message.errors.set(MessageErrors::INVALID_WORD, damaged);
                    message
                })
            }
            Step::Anything { nanoseconds, words, errors, rt_to_rt, bus_b } => {
                let bus = Bus::BOTH[usize::from(bus_b)];
                Message::from_words(Duration::from_nanos(nanoseconds), bus, &words).map(|mut message| {
                    (message.errors, message.rt_to_rt) = (MessageErrors::from_bits_truncate(errors), rt_to_rt);
                    message
                })
            }
        };
        if let Some(message) = message {
            checker.observe(&message, check);
        }
    }
    checker.finish(check);
});
