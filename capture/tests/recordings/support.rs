//! Packets built byte by byte, with none of the crate's code, and ways to run a reader dry.

use std::io::{self, Read};

use mil1553_capture::{Damage, Event, Format, Reader, Record, Writer};

pub const SECONDARY: u8 = 0x80;

pub fn bytes_of(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn sum(bytes: &[u8], width: usize) -> Vec<u8> {
    let value = |unit: &[u8]| unit.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte));
    bytes.chunks(width).map(value).sum::<u64>().to_le_bytes()[..width].to_vec()
}

#[derive(Clone, Default)]
pub struct Packet {
    pub channel: u16,
    pub data_type: u8,
    pub sequence: u8,
    pub flags: u8,
    pub counter: u64,
    pub secondary: Vec<u8>,
    pub body: Vec<u8>,
}

impl Packet {
    /// A 1553 packet on channel 2 whose messages are stamped at their start.
    pub fn bus(counter: u64, messages: &[Vec<u8>]) -> Self {
        let body = [(0x4000_0000 | messages.len() as u32).to_le_bytes().to_vec(), messages.concat()].concat();
        Self { channel: 2, data_type: 0x19, counter, body, ..Self::default() }
    }

    pub fn time(counter: u64, words: &[u16]) -> Self {
        Self { channel: 1, data_type: 0x11, counter, body: bytes_of(words), ..Self::default() }
    }

    pub fn flags(self, flags: u8) -> Self {
        Self { flags, ..self }
    }

    pub fn on(self, channel: u16, sequence: u8) -> Self {
        Self { channel, sequence, ..self }
    }

    /// A setup record with this TMATS text.
    pub fn setup(text: &str) -> Self {
        Self { data_type: 0x01, body: [&[7, 0, 0, 0], text.as_bytes()].concat(), ..Self::default() }
    }

    /// One message at `counter`, with `id` as its data word.
    pub fn one(counter: u64, id: u16) -> Self {
        Self::bus(counter, &[message(counter, 0, 0, &[0x2821, id, 0x2800])])
    }

    pub fn bytes(&self) -> Vec<u8> {
        let width = [0, 1, 2, 4][usize::from(self.flags & 3)];
        let mut data = self.body.clone();
        data.resize((data.len() + width).next_multiple_of(4) - width, 0xFF);
        if width > 0 {
            data.extend(sum(&data, width));
        }
        let mut header = bytes_of(&[0xEB25, self.channel]);
        header.extend((24 + self.secondary.len() as u32 + data.len() as u32).to_le_bytes());
        header.extend((self.body.len() as u32).to_le_bytes());
        header.extend([3, self.sequence, self.flags, self.data_type]);
        header.extend(&self.counter.to_le_bytes()[..6]);
        header.extend(sum(&header, 2));
        [header, self.secondary.clone(), data].concat()
    }
}

pub fn file(packets: &[Packet]) -> Vec<u8> {
    packets.iter().flat_map(Packet::bytes).collect()
}

pub fn message(stamp: u64, status: u16, gaps: u16, words: &[u16]) -> Vec<u8> {
    [stamp.to_le_bytes().to_vec(), bytes_of(&[status, gaps, 2 * words.len() as u16]), bytes_of(words)].concat()
}

/// The packets of a file that is known to be whole.
pub fn packets(mut bytes: &[u8]) -> Vec<Packet> {
    let mut found = Vec::new();
    while !bytes.is_empty() {
        let number = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
        found.push(Packet {
            channel: (number(0) >> 16) as u16,
            data_type: bytes[15],
            sequence: bytes[13],
            counter: number(16) as u64 | (number(20) as u64 & 0xFFFF) << 32,
            body: bytes[24..24 + number(8)].to_vec(),
            ..Packet::default()
        });
        bytes = &bytes[number(4)..];
    }
    found
}

/// The first data word of each message, and the kinds of damage.
#[track_caller]
pub fn ids(recording: &[u8]) -> (Vec<u16>, Vec<Damage>) {
    let mut ids = Vec::new();
    let warnings = walk(recording, |record| ids.push(record.words[1]));
    (ids, warnings.into_iter().map(|(_, damage)| damage).collect())
}

/// Gives one byte at a time, as a slow pipe may.
pub struct Trickle<'a>(pub &'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        (&mut self.0).take(1).read(out)
    }
}

/// Hands every message to `each`, and returns the warnings.
#[track_caller]
pub fn walk(source: impl Read, mut each: impl FnMut(&Record<'_>)) -> Vec<(u64, Damage)> {
    let (mut reader, mut warnings) = (Reader::new(source).unwrap(), Vec::new());
    while let Some(event) = reader.read().unwrap() {
        match event {
            Event::Message(record) => each(&record),
            Event::Warning(warning) => warnings.push((warning.offset, warning.damage)),
            other => panic!("unexpected {other:?}"),
        }
    }
    warnings
}

#[track_caller]
pub fn convert(source: impl Read, format: Format) -> (Vec<u8>, Vec<(u64, Damage)>) {
    let mut writer = Writer::new(Vec::new(), format);
    let warnings = walk(source, |record| writer.write(record).unwrap());
    (writer.finish().unwrap(), warnings)
}

/// The messages of an undamaged recording, in a format that is text.
#[track_caller]
pub fn lines(recording: impl AsRef<[u8]>, format: Format) -> Vec<String> {
    let (text, warnings) = convert(recording.as_ref(), format);
    assert_eq!(warnings, []);
    String::from_utf8(text).unwrap().lines().map(String::from).collect()
}

#[track_caller]
pub fn text(recording: impl AsRef<[u8]>) -> Vec<String> {
    lines(recording, Format::Text)
}

/// The error that ends the reading of `source`, if any does.
pub fn failure(source: impl Read) -> Option<String> {
    let drain = || {
        let mut reader = Reader::new(source)?;
        while reader.read()?.is_some() {}
        Ok::<(), mil1553_capture::Error>(())
    };
    drain().err().map(|error| error.to_string())
}
