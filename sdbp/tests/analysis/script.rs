//! A bus written by slot and literal word. Commands go to RT 5 (2800) unless a test says otherwise.

use std::time::Duration;

use lib1553::{Bus, Message, MessageErrors};
use sdbp::check::{Checker, Finding, Options, PacketKind, Rule, Summary};

pub const STATUS: u16 = 0x2800;
/// A packet of 12 octets, which is one message of 6 words.
pub const PACKET: [u16; 6] = [0x0D00, 0xC000, 0x0005, 0x1111, 0x2222, 0x3333];
/// Where slots 1 to 24 start, in microseconds.
const SLOT_US: [u64; 24] = [
    0, 150, 900, 1650, 2400, 3150, 3900, 4650, 5400, 6150, 6900, 7650, 8400, 9150, 9900, 10_650, 11_400, 12_150,
    12_900, 13_650, 14_400, 14_550, 14_700, 14_850,
];

pub fn padded(words: &[u16]) -> Vec<u16> {
    words.iter().copied().chain([0; 32]).take(32).collect()
}

fn time(subframe: u64, slot: usize) -> Duration {
    Duration::from_micros(subframe * 15_625 + SLOT_US[slot - 1])
}

#[derive(Clone)]
pub struct Script {
    pub messages: Vec<Message>,
    pub options: Options,
}

#[derive(Debug)]
pub struct Verdict {
    pub rules: Vec<Rule>,
    pub packets: Vec<(PacketKind, Vec<u8>)>,
    pub summary: Summary,
}

impl Script {
    /// Frames with their syncs and time broadcasts. Subframes are numbered on from one frame to the next.
    pub fn frames(frames: u64) -> Self {
        let mut script = Self { messages: Vec::new(), options: Options::default() };
        for subframe in 0..frames * 64 {
            match subframe % 64 {
                0 => script.put(subframe, 1, &[0xFC01]),
                count => script.put(subframe, 1, &[0xF811, count as u16]),
            };
            if subframe % 64 == 32 {
                script.put(subframe, 3, &[0xF904, 0x002E, 0x7000, (subframe / 64) as u16, 0]);
            }
        }
        script
    }

    pub fn remove(&mut self, subframe: u64, slot: usize) -> &mut Self {
        self.messages.retain(|message| message.time != time(subframe, slot));
        self
    }

    /// Puts a message in a slot, in place of what was there.
    pub fn put(&mut self, subframe: u64, slot: usize, words: &[u16]) -> &mut Self {
        self.remove(subframe, slot).messages.push(Message::from_words(time(subframe, slot), Bus::A, words).unwrap());
        self
    }

    pub fn get(&mut self, subframe: u64, slot: usize) -> &mut Message {
        self.messages.iter_mut().find(|message| message.time == time(subframe, slot)).unwrap()
    }

    pub fn delay(&mut self, subframe: u64, slot: usize, microseconds: u64) -> &mut Self {
        self.get(subframe, slot).time += Duration::from_micros(microseconds);
        self
    }

    pub fn damage(&mut self, subframe: u64, slot: usize) -> &mut Self {
        self.get(subframe, slot).errors = MessageErrors::MESSAGE | MessageErrors::INVALID_WORD;
        self
    }

    pub fn on_bus_b(&mut self, subframe: u64, slot: usize) -> &mut Self {
        self.get(subframe, slot).bus = Bus::B;
        self
    }

    pub fn read(&mut self, subframe: u64, slot: usize, command: u16, data: &[u16]) -> &mut Self {
        self.put(subframe, slot, &[&[command, command & 0xF800], data].concat())
    }

    pub fn write(&mut self, subframe: u64, slot: usize, command: u16, data: &[u16]) -> &mut Self {
        self.put(subframe, slot, &[&[command], data, &[command & 0xF800]].concat())
    }

    /// The sync names RT 5.
    pub fn own(&mut self, subframe: u64) -> &mut Self {
        self.put(subframe, 1, &[0xF811, 0x2800 | (subframe % 64) as u16])
    }

    pub fn poll(&mut self, subframe: u64, words: [u16; 2]) -> &mut Self {
        self.read(subframe, 23, 0x2D42, &words)
    }

    pub fn confirm(&mut self, subframe: u64, words: [u16; 2]) -> &mut Self {
        self.write(subframe, 22, 0x2942, &words)
    }

    /// Reads [`PACKET`] from 11T.
    pub fn fetch(&mut self, subframe: u64) -> &mut Self {
        self.own(subframe).read(subframe, 5, 0x2D66, &PACKET)
    }

    /// Reads 11T to 26T, of which the first holds `words`.
    pub fn fetch_all(&mut self, subframe: u64, words: &[u16]) -> &mut Self {
        for index in 0..16 {
            let data = padded(if index == 0 { words } else { &[] });
            self.read(subframe, 5 + index, 0x2D60 + 0x20 * index as u16, &data);
        }
        self.own(subframe)
    }

    /// A whole nominal transfer of packet 8, from an idle request to the next.
    pub fn with_tm(&mut self) -> &mut Self {
        self.poll(18, [0, 0x0007])
            .poll(20, [0x0106, 0x0808])
            .fetch(22)
            .confirm(22, [0x0106, 0x1808])
            .poll(24, [0, 0x0008])
    }

    pub fn send_tc(&mut self, subframe: u64, count: u16) -> &mut Self {
        self.write(subframe, 5, 0x2966, &PACKET).write(subframe, 21, 0x2B62, &[0x0106, 0x0100 | count])
    }

    /// A whole transfer of TC 9.
    pub fn with_tc(&mut self) -> &mut Self {
        self.send_tc(16, 9).read(19, 2, 0x2F62, &[0x0106, 0x0109])
    }

    /// A whole transfer of event A.
    pub fn with_event(&mut self) -> &mut Self {
        self.poll(18, [0, 0x0007]).poll(20, [0, 0x8007]).read(21, 2, 0x2CA0, &padded(&PACKET));
        self.write(23, 2, 0x28A0, &padded(&PACKET)).poll(24, [0, 0x0007])
    }

    pub fn with_profile(&mut self, toml: &str) -> &mut Self {
        self.options.profile = Some(sdbp::Profile::from_toml(toml).unwrap());
        self
    }

    pub fn check(&mut self) -> Verdict {
        self.messages.sort_by_key(|message| message.time);
        let (mut rules, mut packets, mut checker) = (Vec::new(), Vec::new(), Checker::new(self.options.clone()));
        let mut take = |finding: Finding<'_>| match finding {
            Finding::Violation(violation) => {
                eprintln!("{violation:?}");
                rules.push(violation.rule);
            }
            Finding::Packet(packet) => packets.push((packet.kind, packet.octets.to_vec())),
            _ => {}
        };
        self.messages.iter().for_each(|message| checker.observe(message, &mut take));
        let summary = checker.finish(&mut take);
        Verdict { rules, packets, summary }
    }
}
