//! Runs a schedule against simulated slaves.

use std::collections::BTreeMap;
use std::time::Duration;

use super::table::{BLOCK_BITS, CHANNELS, Kind, Source};
use super::{Channel, Schedule, Slot, Word};
use crate::modules::{Analogue, Digital, Serial};
use crate::packet::{Address, Answer, Command, Destination};
use crate::simulation::Bus;
use crate::{ExchangeError, Module, Outcome, Request};

/// What has happened since the generator started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Minor frames made.
    pub minor_frames: u64,
    /// Words that went out without a reading.
    pub missing_words: u64,
    /// Commands, whatever became of them.
    pub exchanges: u64,
    /// Commands that got no answer.
    pub timeouts: u64,
    /// Commands that got NAC.
    pub refused: u64,
    /// Answers that were damaged, or of the wrong kind.
    pub damaged: u64,
    /// Exchanges that failed because a line was stuck high.
    pub stuck: u64,
    /// Exchanges that passed although bits were inverted: four bits of CRC miss some multiple errors.
    pub undetected: u64,
}

/// The master of a simulated bus that has the slaves of a table on it.
pub struct Generator {
    schedule: Schedule,
    bus: Bus,
    /// Slots since the start of the bus.
    slots_run: u64,
    /// What the next word of each channel may rely on: an acknowledged SCH, or the rest of a block.
    pending: BTreeMap<Channel, u128>,
    frame: Vec<Option<u16>>,
    counters: Counters,
}

impl Generator {
    /// Builds the bus and its slaves. Nothing is sent yet, so faults can still be set.
    #[must_use]
    pub fn new(schedule: Schedule) -> Self {
        let table = schedule.table();
        let mut bus = Bus::new(table.bus_rate);
        for (&address, source) in &table.slaves {
            let mut signal = Signal::new(source, table.word_bits);
            match source.kind {
                Kind::Analogue => bus.attach(
                    address,
                    Analogue::<CHANNELS, _>::new(source.conversion_time, move |channel, _| signal.next(channel)),
                ),
                Kind::Digital => {
                    bus.attach(address, Fed { module: Digital::new([0; CHANNELS]), signal, feed: set_input })
                }
                Kind::Serial => bus.attach(address, Fed { module: Serial::default(), signal, feed: receive_block }),
            }
        }
        Self { schedule, bus, slots_run: 0, pending: BTreeMap::new(), frame: Vec::new(), counters: Counters::default() }
    }

    /// The schedule that it runs.
    #[must_use]
    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// The bus, for faults, the time and the value change dump.
    pub fn bus_mut(&mut self) -> &mut Bus {
        &mut self.bus
    }

    /// Sends one command to the table's slaves, outside its frames. After SCH it waits until all have converted.
    pub fn send(&mut self, Request { to, command }: Request) -> Outcome {
        let outcome = self.bus.exchange(to, command);
        if matches!(command, Command::SampleChannel { .. }) {
            let times = self.schedule.table().slaves.values().map(|source| source.conversion_time);
            let converted_at = self.bus.now() + times.max().unwrap_or_default();
            while self.bus.now() < converted_at {
                self.bus.idle(1);
            }
        }
        outcome
    }

    /// The counts so far.
    #[must_use]
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Runs the next minor frame and returns its words. A failed exchange is not repeated, as
    /// its word cannot wait: that word is `None`, never an older sample.
    pub fn next_minor_frame(&mut self) -> &[Option<u16>] {
        if self.slots_run == 0 {
            self.start();
        }
        let width = self.schedule.table().labels().len();
        let number = (self.counters.minor_frames % self.schedule.minor_frames().len() as u64) as usize;
        self.frame.clear();
        for index in number * width..(number + 1) * width {
            let slot = self.schedule.slots[index];
            let word = match slot.word {
                Word::Sync(pattern) => Some(pattern),
                Word::Counter => Some(number as u16),
                Word::Fill => Some(0),
                Word::Channel(channel) => self.fetch(channel, slot),
            };
            self.counters.missing_words += u64::from(word.is_none());
            self.frame.push(word);
            self.finish(slot);
        }
        self.counters.minor_frames += 1;
        &self.frame
    }

    /// Resets the slaves, then takes the samples that the end of a major frame takes for the next.
    fn start(&mut self) {
        // A broadcast fails only on a stuck line, which the first command will count.
        let _ = self.bus.exchange(Destination::Broadcast, Command::Reset);
        while self.schedule.bus_bits(self.slots_run) < self.bus.bits_elapsed() {
            self.slots_run += 1;
        }
        self.bus.idle_until(self.schedule.bus_bits(self.slots_run));
        let length = self.schedule.slots.len();
        let mut tail = length - self.schedule.pipeline_words()..length;
        let first = tail.find(|&index| self.schedule.slots[index].sample.is_some()).unwrap_or(length);
        for index in first..length {
            self.finish(self.schedule.slots[index]);
        }
    }

    fn fetch(&mut self, channel: Channel, slot: Slot) -> Option<u16> {
        let (kind, word_bits) = (self.schedule.table().kind(channel), self.schedule.table().word_bits);
        let mut pending = self.pending.remove(&channel);
        match slot.fetch.map(|(slave, command)| self.exchange(slave, command)) {
            Some(Some(Answer::LastSample(result))) => {
                return (kind == Kind::Digital || pending.is_some()).then_some(result & word_mask(word_bits));
            }
            Some(Some(Answer::Serial(block))) => pending = Some(u128::from_be_bytes(block)),
            Some(_) => return None,
            None => {}
        }
        let block = pending?;
        self.pending.insert(channel, block << word_bits);
        Some((block >> (BLOCK_BITS - word_bits)) as u16)
    }

    /// Samples for a later word, and waits for the slot to end.
    fn finish(&mut self, slot: Slot) {
        if let Some(channel) = slot.sample
            && self.exchange(channel.slave, Command::SampleChannel { channel: channel.number }).is_some()
        {
            self.pending.insert(channel, 0);
        }
        self.slots_run += 1;
        self.bus.idle_until(self.schedule.bus_bits(self.slots_run));
    }

    fn exchange(&mut self, slave: Address, command: Command) -> Option<Answer> {
        let errors_before = self.bus.bit_errors();
        let outcome = self.bus.exchange(slave, command);
        let counters = &mut self.counters;
        counters.exchanges += 1;
        match outcome {
            Ok(_) => counters.undetected += u64::from(self.bus.bit_errors() != errors_before),
            Err(ExchangeError::Timeout) => counters.timeouts += 1,
            Err(ExchangeError::Refused) => counters.refused += 1,
            Err(ExchangeError::Stuck(_)) => counters.stuck += 1,
            Err(ExchangeError::Damaged(_) | ExchangeError::Unexpected(_)) => counters.damaged += 1,
        }
        outcome.ok().flatten()
    }
}

fn word_mask(word_bits: u32) -> u16 {
    u16::MAX >> (u16::BITS - word_bits)
}

/// The simulated channels of one slave. Each starts at its own number, unless the table says otherwise.
struct Signal {
    values: [u16; CHANNELS],
    step: u16,
    word_bits: u32,
}

impl Signal {
    fn new(source: &Source, word_bits: u32) -> Self {
        let values = std::array::from_fn(|channel| source.values.get(channel).copied().unwrap_or(channel as u16));
        Self { values, step: source.step, word_bits }
    }

    fn next(&mut self, channel: u8) -> u16 {
        let value = &mut self.values[usize::from(channel)];
        std::mem::replace(value, value.wrapping_add(self.step)) & word_mask(self.word_bits)
    }
}

/// A module whose outside world produces each value just as the master asks for it.
struct Fed<M> {
    module: M,
    signal: Signal,
    feed: fn(&mut M, &mut Signal, Command),
}

impl<M: Module> Module for Fed<M> {
    fn execute(&mut self, command: Command, now: Duration) -> Option<Answer> {
        (self.feed)(&mut self.module, &mut self.signal, command);
        self.module.execute(command, now)
    }

    fn reset(&mut self) {
        self.module.reset();
    }
}

fn set_input(module: &mut Digital<CHANNELS>, signal: &mut Signal, command: Command) {
    if let Command::SendLastSample { channel } = command {
        module.inputs[usize::from(channel)] = signal.next(channel);
    }
}

fn receive_block(module: &mut Serial<CHANNELS>, signal: &mut Signal, command: Command) {
    if let Command::SendSerial { channel } = command {
        let width = signal.word_bits;
        let block = (0..BLOCK_BITS / width).fold(0u128, |block, _| block << width | u128::from(signal.next(channel)));
        module.received[usize::from(channel)] = Some(block.to_be_bytes());
    }
}
