//! Reading the ring of monitor blocks while the chip fills it.
//!
//! Messages are copied and their blocks wiped, and only then is it checked that the chip had not
//! come round meanwhile. So nothing stale or half written is handed out, wherever the host stalls.

use std::collections::VecDeque;
use std::time::Duration;

use mil1553_driver::Variant;

use super::assemble::assemble;
use super::clock::Clock;
use super::count::MessageCount;
use crate::monitor::{Config, Event};
use crate::summit::memory::Region;
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::{Block, DATA_WORDS, Info, block};
use crate::summit::{TIMEOUT_NS, WORD_NS};
use crate::{Command, Data, Device, Direction, Error, Message, Status};

const MIN_BLOCKS: usize = 8;
/// The most messages copied in one go.
const BATCH: u16 = 64;
/// The data pointer and the status words, which the chip may leave unwritten.
const WIPED: [u16; 3] = [block::NO_POINTER, block::NO_STATUS, block::NO_STATUS];
/// No message lasts this long.
const MESSAGE_LIMIT: Duration = Duration::from_millis(2);

/// What unused data words hold. A block does not say how many words a faulty message had, so
/// where no later block shows it, this does. It varies so that no common value is always missed.
fn filler(address: u16) -> u16 {
    address.wrapping_mul(0x9E37) ^ 0xA55A
}

/// What reading a block brought.
enum Read {
    /// The data words that its message used.
    Used(std::ops::Range<u16>),
    /// Its length cannot be told until the message under way has ended.
    Later,
    /// The chip cannot have written it.
    Unsound,
}

/// The length of a faulty message, as the filler showed it while another was under way.
#[derive(Debug, Clone, Copy)]
struct Tentative {
    words: u16,
    position: u16,
    at: Duration,
}

#[derive(Debug)]
pub(crate) struct Ring {
    blocks: u16,
    data: u16,
    count: u16,
    /// The next block to read. The one before it is wiped until the chip comes round.
    next: u16,
    /// Blocks that are to be passed over after an overrun.
    to_skip: u16,
    messages: MessageCount,
    /// Whether the log has filled up since the host last caught up with the chip.
    log_has_gap: bool,
    is_caught_up: bool,
    /// For the block `next`.
    tentative: Option<Tentative>,
    /// On a chip whose time tags mark the ends of messages: when the last one began.
    last_start: Option<Duration>,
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
        let ring = Self {
            blocks,
            data,
            count,
            next: 0,
            to_skip: 0,
            messages: MessageCount::new(count),
            log_has_gap: false,
            is_caught_up: true,
            tentative: None,
            last_start: device.info().behaviour.variants.has(Variant::TagAtMessageEnd).then_some(Duration::ZERO),
            clock,
            events,
        };
        ring.wipe_all(0, device)?;
        Ok(ring)
    }

    pub(crate) fn take(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Call it after each service of the card, before any log entry is taken.
    pub(crate) fn note_log(&mut self, device: &Device, overrun: bool) {
        for entry in device.log.untaken().filter(|entry| entry.events.contains(Interrupts::MONITOR_COUNTER)) {
            self.messages.note_interrupt(entry.address == self.block(self.count - 1));
        }
        self.messages.note_end_of_log();
        self.log_has_gap = overrun || (self.log_has_gap && !self.is_caught_up);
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
        (self.count - 1).checked_sub(value).ok_or_else(|| device.corrupt("the monitor's block counter", value))
    }

    fn wipe(&self, index: u16, device: &mut Device) -> Result<(), Error> {
        device.write(self.block(index) + block::DATA, &WIPED)?;
        device.write(self.block(index) + block::CONTROL, &[0])
    }

    /// The block before `next` goes first, so that it shows if the chip comes round meanwhile.
    /// The data goes last, so that none is left whose pointer has been wiped.
    fn wipe_all(&self, next: u16, device: &mut Device) -> Result<(), Error> {
        self.wipe(next + self.count - 1, device)?;
        (next..next + self.count - 1).try_for_each(|index| self.wipe(index, device))?;
        device.fill(self.data, (self.data_end() - self.data).into(), filler)
    }

    /// Copies new messages from the card. Call it when `take` has given all the earlier ones.
    pub(crate) fn fetch(&mut self, device: &mut Device) -> Result<(), Error> {
        // Skipping blocks brings no events, and must not look like an empty ring.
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
        let batch = first..first + unread.min(BATCH).min(self.count - first);
        let mut end = batch.end;
        let mut data: Option<std::ops::Range<u16>> = None;
        let (to_skip, mut sound, mut is_put_off) = (self.to_skip, true, false);
        for index in batch {
            let used = match self.read_block(index, device)? {
                Read::Used(used) => used,
                Read::Later => {
                    end = index;
                    is_put_off = true;
                    break;
                }
                Read::Unsound => {
                    sound = false;
                    break;
                }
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
        let has_come_round = device.read_words(self.block(first + self.count - 1))? != [0];
        if has_come_round || !sound {
            self.to_skip = to_skip;
            return self.recover(has_come_round, device).map(|()| false);
        }
        self.messages.passed += u64::from(end - first);
        self.next = end % self.count;
        self.is_caught_up = self.next == position;
        if self.is_caught_up {
            self.clock.caught_up();
        }
        let faulty =
            self.events.iter().filter(|event| matches!(event, Event::Message(message) if !message.errors.is_empty()));
        let faulty = faulty.count() as u64;
        if faulty > 0 {
            device.count(|health| health.message_errors += faulty);
        }
        Ok(!self.is_caught_up && !is_put_off)
    }

    /// Data is packed tightly, so long messages of the next round can reach it before its block.
    fn data_is_intact(&self, first: u16, start: u16, device: &mut Device) -> Result<bool, Error> {
        let position = self.position(device)?;
        if position > first {
            return Ok(true);
        }
        // If the chip is between messages and has not moved since, its blocks tell all that it has written.
        let settled = !device.operational()?.contains(Operational::IN_MESSAGE) && self.position(device)? == position;
        let under_way = if settled { 0 } else { DATA_WORDS };
        Ok(self.end_of_data_before(position, device)?.saturating_add(under_way) <= start)
    }

    /// How far the data of this round's first `blocks` blocks can reach.
    fn end_of_data_before(&self, blocks: u16, device: &mut Device) -> Result<u16, Error> {
        for index in (0..blocks).rev() {
            let [info, command, _, pointer] = device.read_words(self.block(index))?;
            if pointer != block::NO_POINTER {
                let overlong = Info::from_bits_retain(info).contains(Info::OVERRUN);
                let words = if overlong { DATA_WORDS } else { Command::from_bits(command).data_words() as u16 };
                return Ok(pointer.saturating_add(words));
            }
        }
        Ok(self.data)
    }

    /// Queues the message in a block.
    fn read_block(&mut self, index: u16, device: &mut Device) -> Result<Read, Error> {
        // The last word is unused.
        let mut block = Block::default();
        device.read(self.block(index), &mut block.0[..block::TIMER.into()])?;
        let (info, pointer) = (Info::from_bits_retain(block.get(block::CONTROL)), block.get(block::DATA));
        let (command, mut data) = (Command::from_bits(block.get(block::COMMAND_1)), Data::default());
        let status = Some(block.get(block::STATUS_1)).filter(|&word| word != block::NO_STATUS).map(Status::from_bits);
        let answers = command.direction() == Direction::Transmit || info.contains(Info::RT_TO_RT);
        let may_lack_data = answers && status.is_none_or(|status| status.withholds_data(command));
        let is_counted = self.to_skip == 0 && !info.contains(Info::ERROR) && !may_lack_data;
        // Whatever opcode the chip uses, a block that it has written is not zero.
        if self.to_skip == 0 && info.is_empty() {
            return Ok(Read::Unsound);
        }
        if pointer == block::NO_POINTER {
            if is_counted && command.data_words() > 0 {
                return Ok(Read::Unsound);
            }
        } else if !(self.data..=self.data_end() - DATA_WORDS).contains(&pointer) {
            return Ok(Read::Unsound);
        } else if is_counted {
            device.read(pointer, data.resize(command.data_words()))?;
        } else if !self.read_uncounted(index, pointer, &mut data, device)? {
            return Ok(Read::Later);
        }
        if self.to_skip > 0 {
            self.to_skip -= 1;
        } else {
            let mut message = assemble(&block, &data, self.clock.time_of(block.get(block::TIME_TAG)));
            self.date_back(&mut message, &block);
            self.events.push_back(Event::Message(message));
        }
        Ok(Read::Used(pointer..pointer + data.len() as u16))
    }

    /// Moves a time that marks a message's end to its start, or a little before, since responses may have been quicker.
    #[inline]
    fn date_back(&mut self, message: &mut Message, block: &Block) {
        let Some(last_start) = &mut self.last_start else { return };
        let responses =
            [block::STATUS_1, block::STATUS_2].iter().filter(|&&word| block.get(word) != block::NO_STATUS).count();
        let longest = Duration::from_nanos(message.words().len() as u64 * WORD_NS + responses as u64 * TIMEOUT_NS);
        message.time = message.time.saturating_sub(longest).max(*last_start);
        *last_start = message.time;
    }

    /// Reads the data of a message whose command does not tell how much there is. False if that cannot be told yet.
    #[cold]
    fn read_uncounted(
        &mut self,
        index: u16,
        pointer: u16,
        data: &mut Data,
        device: &mut Device,
    ) -> Result<bool, Error> {
        let words = data.resize(Data::CAPACITY);
        let now = device.now();
        device.read(pointer, words)?;
        let by_filler =
            (0..DATA_WORDS).rfind(|&at| words[usize::from(at)] != filler(pointer + at)).map_or(0, |last| last + 1);
        let in_message = device.operational()?.contains(Operational::IN_MESSAGE);
        let position = self.position(device)?;
        let stored_this_round = if position > index { position } else { self.count };
        let earlier = self.tentative.take();
        let count = if let Some(following) = self.first_pointer(index + 1..stored_this_round, device)? {
            // A chip that keeps 32 words for each block leaves only the filler to go by.
            following.checked_sub(pointer).filter(|&words| words < DATA_WORDS).unwrap_or(by_filler)
        } else if by_filler == 0 || !in_message || stored_this_round == self.count {
            by_filler
        } else {
            // The last words may be those of the message under way. Once that has ended without
            // leaving a pointer, they were not.
            let first = earlier.unwrap_or(Tentative { words: by_filler, position, at: device.now() });
            if first.position == position && now.saturating_sub(first.at) < MESSAGE_LIMIT {
                self.tentative = Some(first);
                return Ok(false);
            }
            first.words
        };
        data.resize(count.into());
        Ok(true)
    }

    fn first_pointer(&self, blocks: std::ops::Range<u16>, device: &mut Device) -> Result<Option<u16>, Error> {
        for index in blocks {
            let [pointer] = device.read_words(self.block(index) + block::DATA)?;
            if pointer != block::NO_POINTER {
                return Ok(Some(pointer));
            }
        }
        Ok(None)
    }

    /// Gives up everything in the ring, and goes on from where the chip is.
    #[cold]
    fn recover(&mut self, has_come_round: bool, device: &mut Device) -> Result<(), Error> {
        let position = self.position(device)?;
        self.wipe_all(position, device)?;
        let in_message = device.operational()?.contains(Operational::IN_MESSAGE);
        let meanwhile = (self.position(device)? + self.count - position) % self.count + u16::from(in_message);
        // The last message to skip may still be under way.
        let ahead = if has_come_round { self.count } else { self.to_skip.saturating_sub(1) };
        let stored = self.messages.fewest_stored(position, ahead);
        // Those that were to be skipped have been counted already.
        let given_up = (stored - self.messages.passed + u64::from(meanwhile)).saturating_sub(self.to_skip.into());
        let lost = given_up.max(has_come_round.into());
        self.messages.passed = stored;
        self.next = position;
        self.to_skip = meanwhile;
        self.tentative = None;
        // It may be the time of a message that is being given up.
        self.last_start = self.last_start.and(Some(Duration::ZERO));
        self.clock.caught_up();
        device.count(|health| health.lost_messages += lost);
        self.events.clear();
        if lost > 0 {
            self.events.extend(std::mem::take(&mut self.log_has_gap).then_some(Event::LogOverrun));
            self.events.push_back(Event::Overrun(lost));
        }
        Ok(())
    }
}
