//! The channels of a file that we write: the buses, and one for time that no bus has.

use std::collections::BTreeMap;

use super::header::RECORDER_CHANNEL;
use crate::{Channels, Record};

#[derive(Debug, Default)]
pub struct Numbering {
    /// The buses by their numbers in the file.
    pub listed: Channels,
    /// The number in the file for each channel of the messages.
    numbers: BTreeMap<u16, u16>,
    /// The next sequence number of each bus, by its number in the file.
    sequences: BTreeMap<u16, u8>,
    /// Whether the user has said which channels will come.
    is_declared: bool,
    /// A declared bus on the recorder's channel, whose number has to wait for those of the others.
    unnumbered: Channels,
    /// The list that came with the last message.
    source: Channels,
    time_channel: Option<u16>,
}

impl Numbering {
    pub fn declare(&mut self, channel: u16, name: Option<&str>) {
        self.is_declared = true;
        if channel == RECORDER_CHANNEL {
            self.unnumbered.add(channel, name);
        } else {
            self.add(channel, name);
        }
    }

    /// The number in the file for the channel of `record`.
    pub fn of(&mut self, record: &Record<'_>) -> u16 {
        if self.unnumbered.iter().len() > 0 {
            let name = std::mem::take(&mut self.unnumbered);
            self.add(RECORDER_CHANNEL, name.name(RECORDER_CHANNEL));
        }
        if let Some(source) = record.channels.filter(|source| !source.is_copy_of(&self.source)) {
            self.source = source.clone();
            for (channel, name) in source.iter().filter(|&(channel, _)| channel != RECORDER_CHANNEL) {
                if !self.is_declared || self.numbers.contains_key(&channel) {
                    self.add(channel, name);
                }
            }
        }
        self.numbers.get(&record.channel).copied().unwrap_or_else(|| self.add(record.channel, record.channel_name()))
    }

    fn add(&mut self, channel: u16, name: Option<&str>) -> u16 {
        let number = match self.numbers.get(&channel) {
            Some(&number) => number,
            None if self.is_free(channel) => channel,
            None => self.free(false),
        };
        self.numbers.insert(channel, number);
        self.sequences.entry(number).or_default();
        self.listed.add(number, name);
        number
    }

    fn is_free(&self, number: u16) -> bool {
        number != RECORDER_CHANNEL && Some(number) != self.time_channel && !self.sequences.contains_key(&number)
    }

    /// The lowest free number if no further bus is expected, and else the highest, which hardly any has.
    fn free(&self, is_complete: bool) -> u16 {
        let mut free = (1..=u16::MAX).filter(|&number| self.is_free(number));
        let number = if is_complete || self.is_declared { free.next() } else { free.next_back() };
        number.unwrap_or(RECORDER_CHANNEL)
    }

    /// It is chosen at the first call, and never moves.
    pub fn time_channel(&mut self, is_complete: bool) -> u16 {
        let channel = self.time_channel.unwrap_or_else(|| self.free(is_complete));
        *self.time_channel.insert(channel)
    }

    pub fn sequence(&mut self, number: u16) -> &mut u8 {
        self.sequences.entry(number).or_default()
    }

    /// The channels that could not keep their numbers, with those that they got.
    pub fn moved(&self) -> Vec<(u16, u16)> {
        self.numbers.iter().map(|(&channel, &number)| (channel, number)).filter(|(from, to)| from != to).collect()
    }
}
