//! From a commutation table to the commands of each word slot.

use std::collections::BTreeMap;

use super::table::{BLOCK_BITS, Kind};
use super::{Channel, Error, Table, Word};
use crate::line::{IDLE_BITS, RELEASE_BITS, TURNAROUND_BITS};
use crate::packet::{Address, Command};

/// Phases 1, 3 and 5 of one exchange.
const GAP_BITS: usize = IDLE_BITS + TURNAROUND_BITS + RELEASE_BITS;
const NANOSECONDS_PER_MILLISECOND: u128 = 1_000_000;

/// What the master does while one telemetry word goes out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot {
    pub(super) word: Word,
    /// SLS or SSD for this word.
    pub(super) fetch: Option<(Address, Command)>,
    /// SCH for a later word.
    pub(super) sample: Option<Channel>,
}

fn packet_bits((slave, command): (Address, Command)) -> usize {
    command.encode(slave).len() + command.expected_answer().encode().len()
}

impl Slot {
    /// The word that goes out.
    #[must_use]
    pub fn word(&self) -> Word {
        self.word
    }

    /// The commands in their order: the fetch of this word, then the sampling for a later one.
    pub fn commands(&self) -> impl Iterator<Item = (Address, Command)> + use<> {
        let sample = |channel: Channel| (channel.slave, Command::SampleChannel { channel: channel.number });
        self.fetch.into_iter().chain(self.sample.map(sample))
    }

    /// The bits of the commands and their answers.
    #[must_use]
    pub fn bits(&self) -> usize {
        self.commands().map(packet_bits).sum()
    }

    /// The bit times that the slot takes on the lines, where each exchange has three silent phases.
    #[must_use]
    pub fn bits_with_gaps(&self) -> usize {
        self.bits() + self.commands().count() * GAP_BITS
    }
}

/// The command sequence of a major frame, known to fit.
#[derive(Debug, Clone)]
pub struct Schedule {
    table: Table,
    pub(super) slots: Vec<Slot>,
    depth: usize,
}

impl Schedule {
    /// Derives the sequence with the shallowest pipeline that lets every conversion finish.
    pub fn new(table: Table) -> Result<Self, Error> {
        let slots = fetches(&table)?;
        let mut schedule = Self { table, slots, depth: 0 };
        schedule.pipeline()?;
        schedule.check_load()?;
        Ok(schedule)
    }

    /// The table that it was derived from.
    #[must_use]
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// How many words before its fetch an analogue channel is sampled; 0 if there is none.
    #[must_use]
    pub fn pipeline_words(&self) -> usize {
        self.depth
    }

    /// The slots of each minor frame.
    pub fn minor_frames(&self) -> impl ExactSizeIterator<Item = &[Slot]> {
        self.slots.chunks(self.table.labels().len())
    }

    /// The share of a word's time that so many bits take on the bus, in per cent.
    #[must_use]
    pub fn usage_percent(&self, bits: usize) -> f64 {
        let Table { bus_rate, telemetry_rate, word_bits, .. } = &self.table;
        100.0 * bits as f64 * f64::from(telemetry_rate.kbps()) / f64::from(word_bits * bus_rate.kbps())
    }

    /// The whole bit times on the bus in so many words.
    pub(super) fn bus_bits(&self, words: u64) -> u64 {
        let Table { bus_rate, telemetry_rate, word_bits, .. } = &self.table;
        let bits = u128::from(words) * u128::from(word_bits * bus_rate.kbps()) / u128::from(telemetry_rate.kbps());
        bits.try_into().unwrap_or(u64::MAX)
    }

    fn pipeline(&mut self) -> Result<(), Error> {
        let analogue: Vec<(usize, Channel)> = (self.slots.iter().enumerate())
            .filter_map(|(index, slot)| match slot.word {
                Word::Channel(channel) if self.table.kind(channel) == Kind::Analogue => Some((index, channel)),
                _ => None,
            })
            .collect();
        let length = self.slots.len();
        let Some((spacing, channel)) = closest_repeat(&analogue, length) else {
            return Ok(());
        };
        let sampled_in = |index: usize, depth: usize| (index + length - depth) % length;
        let converts_in_time = |depth: usize, &(index, channel): &(usize, Channel)| {
            // SCH and SLS are equally long, so only a fetch that goes before the SCH eats into the time.
            let delay = self.slots[sampled_in(index, depth)].fetch.map_or(0, |fetch| packet_bits(fetch) + GAP_BITS);
            let bits = self.bus_bits(depth as u64).saturating_sub(delay as u64);
            let nanoseconds = u128::from(bits) * NANOSECONDS_PER_MILLISECOND / u128::from(self.table.bus_rate.kbps());
            nanoseconds >= self.table.slaves[&channel.slave].conversion_time.as_nanos()
        };
        // A slot fetches before it samples, so the pipeline may be as deep as the closest repeat.
        let depth = (1..=spacing).find(|&depth| analogue.iter().all(|word| converts_in_time(depth, word)));
        self.depth = depth.unwrap_or(spacing);
        for (index, channel) in analogue {
            self.slots[sampled_in(index, self.depth)].sample = Some(channel);
        }
        if depth.is_none() {
            // On a bus that is too slow the commands eat the conversion time, and the rate is the cure.
            self.check_load()?;
            return Err(Error::TooFrequent { channel, spacing });
        }
        Ok(())
    }

    fn check_load(&self) -> Result<(), Error> {
        let available_bits = self.bus_bits(1);
        let loads = self.slots.iter().map(Slot::bits_with_gaps).enumerate();
        // Reversed, so that the first of equal slots is named.
        match loads.rev().max_by_key(|&(_, bits)| bits) {
            Some((index, needed_bits)) if needed_bits as u64 > available_bits => {
                let (labels, Table { telemetry_rate, word_bits, .. }) = (self.table.labels(), &self.table);
                Err(Error::Overloaded {
                    minor_frame: index / labels.len(),
                    word: labels[index % labels.len()].clone(),
                    needed_bits,
                    available_bits,
                    needed_rate_kbps: (needed_bits as u64 * u64::from(telemetry_rate.kbps()))
                        .div_ceil((*word_bits).into()),
                })
            }
            _ => Ok(()),
        }
    }
}

/// The slots without their SCH commands. One SSD feeds as many words as its block holds.
fn fetches(table: &Table) -> Result<Vec<Slot>, Error> {
    for (channel, words, _) in table.channels().filter(|&(channel, ..)| table.kind(channel) == Kind::Serial) {
        if !BLOCK_BITS.is_multiple_of(table.word_bits) || !(words as u32 * table.word_bits).is_multiple_of(BLOCK_BITS) {
            return Err(Error::Invalid(format!(
                "serial channel {channel} does not fit: its {words} words of {} bits in a major frame do not split \
                 evenly into blocks of {BLOCK_BITS} bits",
                table.word_bits
            )));
        }
    }
    let mut serial_bits = BTreeMap::new();
    let mut fetch = |channel: Channel| {
        if table.kind(channel) != Kind::Serial {
            return Some((channel.slave, Command::SendLastSample { channel: channel.number }));
        }
        let used: &mut u32 = serial_bits.entry(channel).or_default();
        let opens_block = used.is_multiple_of(BLOCK_BITS);
        *used += table.word_bits;
        opens_block.then_some((channel.slave, Command::SendSerial { channel: channel.number }))
    };
    let slot = |&word| Slot {
        word,
        fetch: if let Word::Channel(channel) = word { fetch(channel) } else { None },
        sample: None,
    };
    Ok(table.words.iter().map(slot).collect())
}

/// The least distance between two words of one channel, in a major frame that repeats.
fn closest_repeat(words: &[(usize, Channel)], length: usize) -> Option<(usize, Channel)> {
    let mut last: BTreeMap<Channel, usize> = words.iter().map(|&(index, channel)| (channel, index)).collect();
    let mut distance = |&(index, channel): &(usize, Channel)| {
        let before = last.insert(channel, index + length)?;
        Some((index + length - before, channel))
    };
    words.iter().filter_map(&mut distance).min()
}
