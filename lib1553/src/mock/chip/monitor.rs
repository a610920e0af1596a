//! The chip as bus monitor: it fills a ring of monitor blocks.

use super::core::Core;
use crate::mock::decoder::{Decoded, Decoder};
use crate::mock::medium::Medium;
use crate::mock::word::BusWord;
use crate::summit::registers::{self, Control, Interrupts};
use crate::summit::tables::{DATA_WORDS, Info, Opcode, block};
use crate::summit::{TIMEOUT_NS, nanos};
use crate::{Command, Destination};

/// Where the next message goes.
#[derive(Debug)]
struct Cursor {
    block: u16,
    data: u16,
    counter: u16,
}

#[derive(Debug)]
pub(super) struct Monitor {
    pub(super) decoder: Decoder,
    cursor: Cursor,
}

impl Monitor {
    pub(super) fn new(core: &Core) -> Self {
        // Beside a terminal, the time-out bit has another meaning.
        let timeout = if core.terminal_address().is_some() { TIMEOUT_NS } else { core.timeout_ns() };
        Self { decoder: Decoder::new(core.node, timeout), cursor: Cursor::first(core) }
    }

    pub(super) fn counter(&self) -> u16 {
        self.cursor.counter
    }

    pub(super) fn in_message(&self) -> bool {
        self.decoder.in_message()
    }

    #[inline]
    pub(super) fn on_word(&mut self, word: &BusWord, core: &mut Core, medium: &mut Medium) {
        self.decoder.on_word(word, medium, |decoded, medium| self.cursor.record(decoded, core, medium));
    }

    pub(super) fn on_timer(&mut self, core: &mut Core, medium: &mut Medium) {
        self.decoder.on_timer(medium, |decoded, medium| self.cursor.record(decoded, core, medium));
    }
}

fn is_wanted(commands: &[u16], core: &Core) -> bool {
    let mut addresses = commands.iter().map(|&bits| Command::from_bits(bits).destination());
    let filter = u32::from(core.get(registers::FILTER_HIGH)) << u16::BITS | u32::from(core.get(registers::FILTER_LOW));
    let passes =
        |address: Destination| !core.control().contains(Control::MONITOR_FILTER) || filter >> address.get() & 1 != 0;
    addresses.clone().any(passes) && addresses.all(|address| Some(address) != core.terminal_address())
}

impl Cursor {
    fn first(core: &Core) -> Self {
        Self {
            block: core.get(registers::MONITOR_BLOCKS),
            data: core.get(registers::MONITOR_DATA),
            counter: core.get(registers::MONITOR_COUNTER),
        }
    }

    /// Writes only the words that came, and the information word last.
    fn record(&mut self, decoded: &Decoded, core: &mut Core, medium: &mut Medium) {
        let message = &decoded.message;
        let commands = &message.words()[..1 + usize::from(message.rt_to_rt)];
        if !is_wanted(commands, core) {
            return;
        }
        let store = |word, value| core.ram.store(self.block.wrapping_add(word), value);
        let mut stored = 0;
        for (place, &word) in message.words().iter().enumerate().skip(commands.len()) {
            if decoded.status_at[0] == Some(place) {
                store(block::STATUS_1, word);
            } else if decoded.status_at[1] == Some(place) {
                store(block::STATUS_2, word);
            } else if stored < DATA_WORDS {
                core.ram.store(self.data.wrapping_add(stored), word);
                stored += 1;
            }
        }
        core.ram.write(self.block.wrapping_add(block::COMMAND_1), commands);
        store(block::DATA, self.data);
        store(block::TIME_TAG, core.time_tag(nanos(message.time)));
        let command = message.command();
        let mut info = decoded.complaints | Info::on(message.bus);
        info.set(Info::RT_TO_RT, message.rt_to_rt);
        info.set(Info::BROADCAST, command.is_broadcast());
        info.set(Info::MODE_WITHOUT_DATA, command.data_words() == 0);
        store(block::CONTROL, Opcode::Execute.bits() | info.bits());

        let mut events = Interrupts::empty();
        events.set(Interrupts::MESSAGE_ERROR, info.contains(Info::ERROR));
        events.set(Interrupts::MONITOR_WRAPPED, self.counter == 0);
        core.raise(events, self.block, medium);
        *self = match self.counter.checked_sub(1) {
            Some(counter) => {
                Self { block: self.block.wrapping_add(block::WORDS), data: self.data.wrapping_add(stored), counter }
            }
            None => Self::first(core),
        };
    }
}
