//! Commutation tables and their TOML form.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::Deserialize;
use serde::de::{self, Deserializer, SeqAccess, Visitor};

use super::Error;
use crate::packet::{Address, SerialBlock};
use crate::simulation::BitRate;

const VERSION: u32 = 1;
const MAX_MINOR_FRAMES: usize = 256;
const MAX_MINOR_FRAME_WORDS: usize = 1024;
const MAX_CONVERSION_US: f64 = 1e6;
pub(super) const CHANNELS: usize = 1 << u8::BITS;
pub(super) const BLOCK_BITS: u32 = 8 * size_of::<SerialBlock>() as u32;

/// One input of one slave, written `slave:channel`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel {
    /// The slave.
    pub slave: Address,
    /// The channel's number there.
    pub number: u8,
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}:{}", self.slave, self.number))
    }
}

/// What a word of the telemetry frame holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Word {
    /// A constant of the frame synchronisation pattern.
    Sync(u16),
    /// The number of the minor frame.
    Counter,
    /// Zero.
    Fill,
    /// A reading.
    Channel(Channel),
}

/// How often a channel appears.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Commutation {
    /// As many times as there are minor frames.
    Regular,
    /// More often than that.
    Super,
    /// Once in the major frame.
    Sub,
    /// Several times in the major frame, but not in every minor frame.
    SuperSub,
}

impl Commutation {
    /// Its name in snake case.
    #[must_use]
    pub fn name(self) -> &'static str {
        match self {
            Self::Regular => "regular",
            Self::Super => "super",
            Self::Sub => "sub",
            Self::SuperSub => "super_sub",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(super) enum Kind {
    Analogue,
    Digital,
    Serial,
}

impl TryFrom<String> for Kind {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        match name.trim().to_lowercase().as_str() {
            "analogue" | "analog" => Ok(Self::Analogue),
            "digital" => Ok(Self::Digital),
            "serial" => Ok(Self::Serial),
            _ => Err(format!("kind {name:?} is not analogue, digital or serial")),
        }
    }
}

/// A slave, and what its simulated channels read.
#[derive(Debug, Clone)]
pub(super) struct Source {
    pub kind: Kind,
    pub conversion_time: Duration,
    pub values: Vec<u16>,
    pub step: u16,
}

/// A major frame: which channel goes in which word, and the rates of telemetry and bus.
#[derive(Debug, Clone)]
pub struct Table {
    pub(super) bus_rate: BitRate,
    pub(super) telemetry_rate: BitRate,
    pub(super) word_bits: u32,
    pub(super) slaves: BTreeMap<Address, Source>,
    labels: Vec<String>,
    /// Minor frames end to end.
    pub(super) words: Vec<Word>,
}

impl Table {
    /// The design example, as TOML: 12 words by 4 minor frames, with all four kinds of commutation.
    pub const EXAMPLE: &'static str = include_str!("example.toml");

    /// Reads a table.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        let invalid = |error: mil1553_text::Error| Error::Invalid(error.to_string());
        mil1553_text::parse_toml::<File>(text, VERSION).map_err(invalid)?.into_table().map_err(Error::Invalid)
    }

    /// The same table on a bus of another speed.
    #[must_use]
    pub fn with_bus_rate(self, bus_rate: BitRate) -> Self {
        Self { bus_rate, ..self }
    }

    /// The speed of the Measurement Bus.
    #[must_use]
    pub fn bus_rate(&self) -> BitRate {
        self.bus_rate
    }

    /// The speed of the telemetry stream.
    #[must_use]
    pub fn telemetry_rate(&self) -> BitRate {
        self.telemetry_rate
    }

    /// The width of a telemetry word.
    #[must_use]
    pub fn word_bits(&self) -> u32 {
        self.word_bits
    }

    /// The name of each word of a minor frame: FS0 and up, FC, then D0 and up.
    #[must_use]
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// The words of each minor frame.
    pub fn minor_frames(&self) -> impl ExactSizeIterator<Item = &[Word]> {
        self.words.chunks(self.labels.len())
    }

    /// Every channel in the table, with its words in a major frame and its kind of commutation.
    pub fn channels(&self) -> impl Iterator<Item = (Channel, usize, Commutation)> + use<> {
        let mut counts = BTreeMap::new();
        for word in &self.words {
            if let Word::Channel(channel) = word {
                *counts.entry(*channel).or_insert(0) += 1;
            }
        }
        let minor_frames = self.minor_frames().len();
        counts.into_iter().map(move |(channel, words)| match words {
            _ if words == minor_frames => (channel, words, Commutation::Regular),
            _ if words > minor_frames => (channel, words, Commutation::Super),
            1 => (channel, words, Commutation::Sub),
            _ => (channel, words, Commutation::SuperSub),
        })
    }

    pub(super) fn kind(&self, channel: Channel) -> Kind {
        self.slaves[&channel.slave].kind
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    bus_rate_kbps: u32,
    telemetry_rate_kbps: u32,
    word_bits: u32,
    #[serde(default)]
    sync: Vec<u16>,
    #[serde(default)]
    counter: bool,
    words: Vec<Column>,
    slave: Vec<SlaveEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SlaveEntry {
    address: u8,
    kind: Kind,
    conversion_us: Option<f64>,
    #[serde(default)]
    values: Vec<u16>,
    step: Option<u16>,
}

impl SlaveEntry {
    fn into_source(self) -> Result<(Address, Source), String> {
        let Self { address, kind, conversion_us, values, step } = self;
        let address = Address::new(address).ok_or(format!("slave address {address} is out of range (1 to 14)"))?;
        if kind != Kind::Analogue && conversion_us.is_some() {
            return Err(format!("slave {address}: only an analogue slave has conversion_us"));
        }
        let conversion_us = conversion_us.unwrap_or_default();
        if !(0.0..=MAX_CONVERSION_US).contains(&conversion_us) {
            return Err(format!("slave {address}: conversion_us is out of range (0 to {MAX_CONVERSION_US})"));
        }
        if values.len() > CHANNELS {
            return Err(format!("slave {address}: {} values are more than its {CHANNELS} channels", values.len()));
        }
        let conversion_time = Duration::from_nanos((conversion_us * 1e3).round() as u64);
        Ok((address, Source { kind, conversion_time, values, step: step.unwrap_or_default() }))
    }
}

impl File {
    fn into_table(self) -> Result<Table, String> {
        let rate = |key, kbps| {
            BitRate::from_kbps(kbps).ok_or(format!("{key} = {kbps} is out of range (1 to {})", BitRate::MAX.kbps()))
        };
        let bus_rate = rate("bus_rate_kbps", self.bus_rate_kbps)?;
        let telemetry_rate = rate("telemetry_rate_kbps", self.telemetry_rate_kbps)?;
        let word_bits = self.word_bits;
        if !(1..=u16::BITS).contains(&word_bits) {
            return Err(format!("word_bits = {word_bits} is out of range (1 to {})", u16::BITS));
        }
        let mut values = self.sync.iter().chain(self.slave.iter().flat_map(|slave| &slave.values));
        if let Some(value) = values.find(|&&value| u32::from(value) >> word_bits != 0) {
            return Err(format!("{value} ({value:#X}) does not fit a word of {word_bits} bits"));
        }

        let (mut slaves, mut first) = (BTreeMap::new(), None);
        for entry in self.slave {
            let (address, source) = entry.into_source()?;
            if slaves.insert(address, source).is_some() {
                return Err(format!("two slaves have address {address}"));
            }
            first.get_or_insert(address);
        }
        let first = first.ok_or("there is no [[slave]]")?;

        let mut columns: Vec<(String, Vec<Word>)> = Vec::new();
        columns.extend(self.sync.iter().enumerate().map(|(n, &sync)| (format!("FS{n}"), vec![Word::Sync(sync)])));
        columns.extend(self.counter.then(|| ("FC".into(), vec![Word::Counter])));
        let length = columns.len() + self.words.len();
        if self.words.is_empty() || length > MAX_MINOR_FRAME_WORDS {
            return Err(format!("a minor frame needs a data word, and has at most {MAX_MINOR_FRAME_WORDS} words"));
        }
        for (n, Column(cells)) in self.words.into_iter().enumerate() {
            let words = cells.into_iter().map(|cell| match cell {
                Cell::Fill => Ok(Word::Fill),
                Cell::Channel(slave, number) => match slave.unwrap_or(first) {
                    slave if slaves.contains_key(&slave) => Ok(Word::Channel(Channel { slave, number })),
                    slave => Err(format!("word D{n}: no [[slave]] has address {slave}")),
                },
            });
            columns.push((format!("D{n}"), words.collect::<Result<_, _>>()?));
        }

        let minor_frames = (1..=MAX_MINOR_FRAMES)
            .find(|frames| columns.iter().all(|(_, turns)| frames.is_multiple_of(turns.len())))
            .ok_or(format!("the lists of words do not come round together within {MAX_MINOR_FRAMES} minor frames"))?;
        if self.counter && (minor_frames - 1) >> word_bits != 0 {
            return Err(format!("a counter of {word_bits} bits cannot number {minor_frames} minor frames"));
        }
        let words =
            (0..minor_frames).flat_map(|frame| columns.iter().map(move |(_, turns)| turns[frame % turns.len()]));
        let words = words.collect();
        let labels = columns.into_iter().map(|(label, _)| label).collect();
        Ok(Table { bus_rate, telemetry_rate, word_bits, slaves, labels, words })
    }
}

enum Cell {
    Fill,
    Channel(Option<Address>, u8),
}

/// What takes turns in one word; never empty.
struct Column(Vec<Cell>);

impl<'de> Deserialize<'de> for Column {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ColumnVisitor)
    }
}

struct ColumnVisitor;

impl<'de> Visitor<'de> for ColumnVisitor {
    type Value = Column;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a channel 0 to 255, \"SLAVE:CHANNEL\" with a slave 1 to 14, \"fill\", or a flat list of those")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Column, E> {
        let channel = u8::try_from(number).map_err(|_| E::invalid_value(de::Unexpected::Signed(number), &self))?;
        Ok(Column(vec![Cell::Channel(None, channel)]))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Column, E> {
        let number = mil1553_text::typed::whole::<u8>;
        let cell = match text.split_once(':') {
            None if text.trim().eq_ignore_ascii_case("fill") => Some(Cell::Fill),
            None => number(text).map(|channel| Cell::Channel(None, channel)),
            Some((slave, channel)) => number(slave)
                .and_then(Address::new)
                .zip(number(channel))
                .map(|(slave, n)| Cell::Channel(Some(slave), n)),
        };
        cell.map(|cell| Column(vec![cell])).ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Column, A::Error> {
        let mut cells = Vec::new();
        while let Some(Column(entry)) = list.next_element()? {
            if entry.len() > 1 {
                return Err(de::Error::invalid_value(de::Unexpected::Other("a list in a list"), &self));
            }
            cells.extend(entry);
        }
        if cells.is_empty() { Err(de::Error::invalid_length(0, &self)) } else { Ok(Column(cells)) }
    }
}
