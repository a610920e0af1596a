//! Reading the ring of monitor blocks while the chip fills it.
//!
//! Messages are copied and their blocks wiped, and only then is it checked that the chip had not
//! come round meanwhile. So nothing stale or half written is handed out, wherever the host stalls.

use std::collections::VecDeque;
use std::time::Duration;

use super::clock::Clock;
use super::{Config, Event};
use crate::memory::Region;
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::{Block, DATA_WORDS, Info, Opcode, block};
use crate::{Command, Data, Device, Direction, Error, Message, MessageErrors, Status};

const MIN_BLOCKS: usize = 8;
/// The most messages copied in one go.
const BATCH: u16 = 64;
const WIPED_STATUSES: [u16; 2] = [block::NO_STATUS; 2];

/// What unused data words hold. A block does not say how many words a faulty message had, so
/// where no later block shows it, this does. It varies so that no common value is always missed.
fn filler(address: u16) -> u16 {
    address.wrapping_mul(0x9E37) ^ 0xA55A
}

#[derive(Debug)]
pub(crate) struct Ring {
    blocks: u16,
    data: u16,
    count: u16,
    /// The next block to read. The one before it is wiped until the chip comes round.
    next: u16,
    /// Blocks that are to be passed over after an overrun.
    doomed: u16,
    /// Laps that the log shows the chip to be ahead of the host.
    laps_ahead: i64,
    clock: Clock,
    events: VecDeque<Event>,
}

impl Ring {
    pub(crate) fn set_up(
        device: &mut Device,
        mut ram: Region,
        config: &Config,
        with_terminal: bool,
    ) -> Result<Self, Error> {
        let count = config.capacity.unwrap_or(ram.len() / usize::from(block::WORDS + DATA_WORDS)).max(MIN_BLOCKS);
        let mut room = ram.split(count.saturating_mul((block::WORDS + DATA_WORDS).into()), "the monitor's ring")?;
        let blocks = room.take(count * usize::from(block::WORDS), "the monitor's ring")?;
        let (data, count) = (room.start(), count as u16);
        device.set_register(registers::MONITOR_BLOCKS, blocks)?;
        device.set_register(registers::MONITOR_DATA, data)?;
        device.set_register(registers::MONITOR_COUNTER, count - 1)?;
        if let Some(terminals) = config.terminals {
            device.set_register(registers::FILTER_HIGH, (terminals >> u16::BITS) as u16)?;
            device.set_register(registers::FILTER_LOW, terminals as u16)?;
            device.set_control(Control::MONITOR_FILTER, true)?;
        }
        let (clock, events) = (Clock::start(device, with_terminal)?, VecDeque::with_capacity(usize::from(BATCH) + 1));
        let ring = Self { blocks, data, count, next: 0, doomed: 0, laps_ahead: 0, clock, events };
        ring.wipe_all(0, device)?;
        Ok(ring)
    }

    pub(crate) fn take(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub(crate) fn note(&mut self, logged: Interrupts) {
        self.laps_ahead += i64::from(logged.contains(Interrupts::MONITOR_WRAPPED));
    }

    fn block(&self, index: u16) -> u16 {
        self.blocks + index % self.count * block::WORDS
    }

    fn data_end(&self) -> u16 {
        self.data + self.count * DATA_WORDS
    }

    /// The block that the chip will write next.
    fn position(&self, device: &mut Device) -> Result<u16, Error> {
        let value = device.register(registers::MONITOR_COUNTER)?;
        (self.count - 1).checked_sub(value).ok_or(Error::Corrupt { what: "the monitor's block counter", value })
    }

    fn wipe(&self, index: u16, device: &mut Device) -> Result<(), Error> {
        device.write(self.block(index) + block::STATUS_1, &WIPED_STATUSES)?;
        device.write(self.block(index) + block::CONTROL, &[0])
    }

    /// The block before `next` goes first, so that it shows if the chip comes round meanwhile.
    fn wipe_all(&self, next: u16, device: &mut Device) -> Result<(), Error> {
        self.wipe(next + self.count - 1, device)?;
        device.fill(self.data, (self.data_end() - self.data).into(), filler)?;
        (next..next + self.count - 1).try_for_each(|index| self.wipe(index, device))
    }

    /// Copies new messages from the card. Call it when `take` has given all the earlier ones.
    pub(crate) fn fetch(&mut self, device: &mut Device) -> Result<(), Error> {
        // Passing over doomed blocks brings no events, and must not look like an empty ring.
        for _ in 0..=self.count / BATCH + 1 {
            if !self.fetch_batch(device).inspect_err(|_| self.events.clear())? || !self.events.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// True if it left blocks unread.
    fn fetch_batch(&mut self, device: &mut Device) -> Result<bool, Error> {
        self.clock.read(device)?;
        let (first, position) = (self.next, self.position(device)?);
        let unread = (position + self.count - first) % self.count;
        if unread > 0 && self.clock.is_ambiguous() {
            let (blocks, count) = (self.blocks, self.count);
            let tag = |back| {
                device.read_words(blocks + (first + back) % count * block::WORDS + block::TIME_TAG).map(|[tag]| tag)
            };
            if self.clock.resolve((0..unread).rev().map(tag))? {
                self.events.push_back(Event::TimeUncertain);
            }
        }
        let end = first + unread.min(BATCH).min(self.count - first);
        let mut data: Option<std::ops::Range<u16>> = None;
        let (doomed, mut sound) = (self.doomed, true);
        for index in first..end {
            let Some(used) = self.read_block(index, device)? else {
                sound = false;
                break;
            };
            if !used.is_empty() {
                data = Some(data.map_or(used.start, |data| data.start)..used.end);
            }
            self.wipe(index, device)?;
        }
        if let Some(data) = &data {
            device.fill(data.start, data.len(), filler)?;
            sound &= self.data_is_intact(first, data.start, device)?;
        }
        let lapped = device.read_words(self.block(first + self.count - 1))? != [0];
        if lapped || !sound {
            self.doomed = doomed;
            return self.recover(lapped, device).map(|()| false);
        }
        self.laps_ahead -= i64::from(end == self.count);
        self.next = end % self.count;
        if self.next == position {
            self.clock.caught_up();
        }
        let faulty =
            self.events.iter().filter(|event| matches!(event, Event::Message(message) if !message.errors.is_empty()));
        let faulty = faulty.count() as u64;
        if faulty > 0 {
            device.count(|health| health.message_errors += faulty);
        }
        Ok(self.next != position)
    }

    /// Data is packed tightly, so long messages of the next lap can reach it before its block.
    fn data_is_intact(&self, first: u16, start: u16, device: &mut Device) -> Result<bool, Error> {
        let position = self.position(device)?;
        if position > first || position == 0 {
            return Ok(true);
        }
        // If the chip is between messages and has not moved since, its newest block is all there is.
        let settled = !device.operational()?.contains(Operational::IN_MESSAGE) && self.position(device)? == position;
        let [info, command, _, pointer] = device.read_words(self.block(position - 1))?;
        let overlong = Info::from_bits_retain(info).contains(Info::OVERRUN);
        let words = if overlong { DATA_WORDS } else { Command::from_bits(command).data_words() as u16 };
        Ok(pointer.saturating_add(words + if settled { 0 } else { DATA_WORDS }) <= start)
    }

    /// Queues the message in a block, and gives the data words that it used. None if the block
    /// is not one that the chip could have written.
    fn read_block(&mut self, index: u16, device: &mut Device) -> Result<Option<std::ops::Range<u16>>, Error> {
        // The last word is unused.
        let mut block = Block::default();
        device.read(self.block(index), &mut block.0[..block::TIMER.into()])?;
        let (info, pointer) = (Info::from_bits_retain(block.get(block::CONTROL)), block.get(block::DATA));
        let doomed = self.doomed > 0;
        if !(self.data..=self.data_end() - DATA_WORDS).contains(&pointer)
            || !(doomed || Opcode::of(info.bits()) == Opcode::Execute)
        {
            return Ok(None);
        }
        let (command, mut data) = (Command::from_bits(block.get(block::COMMAND_1)), Data::default());
        let status = Some(block.get(block::STATUS_1)).filter(|&word| word != block::NO_STATUS).map(Status::from_bits);
        let answers = command.direction() == Direction::Transmit || info.contains(Info::RT_TO_RT);
        if doomed
            || info.contains(Info::ERROR)
            || (answers && status.is_none_or(|status| status.withholds_data(command)))
        {
            self.read_uncounted(index, pointer, &mut data, device)?;
        } else {
            device.read(pointer, data.resize(command.data_words()))?;
        }
        if doomed {
            self.doomed -= 1;
        } else {
            let time = self.clock.time_of(block.get(block::TIME_TAG));
            self.events.push_back(Event::Message(assemble(&block, &data, time)));
        }
        Ok(Some(pointer..pointer + data.len() as u16))
    }

    /// Reads the data of a message whose command does not tell how much there is.
    #[cold]
    fn read_uncounted(&self, index: u16, pointer: u16, data: &mut Data, device: &mut Device) -> Result<(), Error> {
        let words = data.resize(Data::CAPACITY);
        device.read(pointer, words)?;
        let mut count =
            (0..DATA_WORDS).rfind(|&at| words[usize::from(at)] != filler(pointer + at)).map_or(0, |last| last + 1);
        if index + 1 < self.count && self.position(device)? != index + 1 {
            let [following] = device.read_words(self.block(index + 1) + block::DATA)?;
            // A chip that keeps 32 words for each block would leave only the filler to go by.
            count = following.checked_sub(pointer).filter(|&words| words < DATA_WORDS).unwrap_or(count);
        }
        data.resize(count.into());
        Ok(())
    }

    /// Gives up everything in the ring, and goes on from where the chip is.
    #[cold]
    fn recover(&mut self, lapped: bool, device: &mut Device) -> Result<(), Error> {
        let position = self.position(device)?;
        self.wipe_all(position, device)?;
        let in_message = device.operational()?.contains(Operational::IN_MESSAGE);
        let meanwhile = (self.position(device)? + self.count - position) % self.count + u16::from(in_message);
        let behind = self.laps_ahead * i64::from(self.count) + i64::from(position) - i64::from(self.next);
        // If that is less than the host has seen, the chip has made a lap whose log entry is still to come.
        let unlogged = i64::from(behind < i64::from(if lapped { self.count } else { self.doomed.saturating_sub(1) }));
        let uncounted = behind + unlogged * i64::from(self.count) - i64::from(self.doomed) + i64::from(meanwhile);
        let lost = uncounted.max(lapped.into()) as u64;
        (self.next, self.doomed, self.laps_ahead) = (position, meanwhile, -unlogged);
        self.clock.caught_up();
        device.count(|health| health.lost_messages += lost);
        self.events.clear();
        self.events.extend((lost > 0).then_some(Event::Overrun(lost)));
        Ok(())
    }
}

/// Puts a block's words back into bus order.
fn assemble(block: &Block, data: &[u16], time: Duration) -> Message {
    let info = Info::from_bits_retain(block.get(block::CONTROL));
    let command = Command::from_bits(block.get(block::COMMAND_1));
    let mut message = Message::new(time, info.bus(), command);
    message.rt_to_rt = info.contains(Info::RT_TO_RT);
    let [first, second] =
        [block::STATUS_1, block::STATUS_2].map(|word| Some(block.get(word)).filter(|&word| word != block::NO_STATUS));
    let leads = message.rt_to_rt || command.direction() == Direction::Transmit;
    let (leading, closing) = if leads { (first, second) } else { (None, first) };
    let second_command = message.rt_to_rt.then_some(block.get(block::COMMAND_2));
    for words in [second_command.as_slice(), leading.as_slice(), data, closing.as_slice()] {
        message.append(words);
    }
    if info.contains(Info::ERROR) {
        let statuses_due = usize::from(message.rt_to_rt) + usize::from(!command.is_broadcast());
        let silent = first.iter().chain(&second).count() < statuses_due;
        let excused =
            leads && data.is_empty() && leading.is_none_or(|word| Status::from_bits(word).withholds_data(command));
        let timed_out = info.contains(Info::TIMEOUT);
        let errors = &mut message.errors;
        errors.set(MessageErrors::INVALID_WORD, info.intersects(Info::PARITY | Info::MANCHESTER));
        errors.set(MessageErrors::NO_RESPONSE, timed_out && silent);
        let short = timed_out && !excused && data.len() < command.data_words();
        errors.set(MessageErrors::WORD_COUNT, short || info.contains(Info::OVERRUN));
        errors.set(MessageErrors::FORMAT, errors.is_empty());
        errors.insert(MessageErrors::MESSAGE);
    }
    message
}
