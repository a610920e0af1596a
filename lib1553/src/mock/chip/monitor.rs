//! The chip as bus monitor: it fills a ring of monitor blocks.

use mil1553_driver::Variant;

use super::core::Core;
use crate::mock::decoder::{Decoded, Decoder};
use crate::mock::medium::Medium;
use crate::mock::word::BusWord;
use crate::summit::registers::{self, Control, Interrupts};
use crate::summit::tables::{DATA_WORDS, Info, Opcode, block};
use crate::summit::{TIMEOUT_NS, nanos};
use crate::{Bus, Command, Destination};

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
        let decoder = Decoder::new(core.node, timeout, core.control().contains(Control::BROADCAST));
        Self { decoder, cursor: Cursor::first(core) }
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
        self.store_early(word.bus, core);
    }

    #[inline]
    pub(super) fn on_run(&mut self, words: &[u16], bus: Bus, core: &Core, medium: &mut Medium) {
        self.decoder.on_run(words, bus, medium);
        self.store_early(bus, core);
    }

    #[inline]
    fn store_early(&self, bus: Bus, core: &Core) {
        if core.has(Variant::MonitorStoresEarly)
            && let Some(decoded) = self.decoder.open_on(bus).filter(|decoded| is_wanted(decoded, core))
        {
            self.cursor.store_data(decoded, core);
        }
    }

    pub(super) fn on_timer(&mut self, core: &mut Core, medium: &mut Medium) {
        self.decoder.on_timer(medium, |decoded, medium| self.cursor.record(decoded, core, medium));
    }
}

fn commands(decoded: &Decoded) -> &[u16] {
    &decoded.message.words()[..1 + usize::from(decoded.message.rt_to_rt)]
}

fn is_wanted(decoded: &Decoded, core: &Core) -> bool {
    if !decoded.has_valid_command && core.has(Variant::DamagedCommandUnrecorded) {
        return false;
    }
    let mut addresses = commands(decoded).iter().map(|&bits| Command::from_bits(bits).destination());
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

    /// Gives the number of data words.
    #[inline]
    fn store_data(&self, decoded: &Decoded, core: &Core) -> u16 {
        let mut stored = 0;
        for (place, &word) in decoded.message.words().iter().enumerate().skip(commands(decoded).len()) {
            if !decoded.status_at.contains(&Some(place)) && stored < DATA_WORDS {
                core.ram.store(self.data.wrapping_add(stored), word);
                stored += 1;
            }
        }
        stored
    }

    /// Writes only the words that came, and the information word last.
    fn record(&mut self, decoded: &Decoded, core: &mut Core, medium: &mut Medium) {
        if !is_wanted(decoded, core) {
            return;
        }
        let (message, stored) = (&decoded.message, self.store_data(decoded, core));
        let store = |word, value| core.ram.store(self.block.wrapping_add(word), value);
        for (word, place) in [block::STATUS_1, block::STATUS_2].into_iter().zip(decoded.status_at) {
            if let Some(&status) = place.and_then(|place| message.words().get(place)) {
                store(word, status);
            }
        }
        core.ram.write(self.block.wrapping_add(block::COMMAND_1), commands(decoded));
        if stored > 0 || !core.has(Variant::DataPointerUnwritten) {
            store(block::DATA, self.data);
        }
        let tagged_at = if core.has(Variant::TagAtMessageEnd) { decoded.end } else { nanos(message.time) };
        store(block::TIME_TAG, core.time_tag(tagged_at));
        let mut info = decoded.complaints | Info::on(message.bus);
        info.set(Info::RT_TO_RT, message.rt_to_rt);
        info.set(Info::BROADCAST, decoded.is_broadcast);
        info.set(Info::MODE_WITHOUT_DATA, message.command().data_words() == 0);
        let opcode = if core.has(Variant::OtherMonitorOpcode) { Opcode::ExecuteBranch } else { Opcode::Execute };
        store(block::CONTROL, opcode.bits() | info.bits());

        let interrupts_at = u16::from(!core.has(Variant::CounterInterruptAtWrap));
        let mut events = Interrupts::empty();
        events.set(Interrupts::MESSAGE_ERROR, info.contains(Info::ERROR));
        events.set(Interrupts::MONITOR_COUNTER, self.counter == interrupts_at);
        core.raise(events, self.block, medium);
        let used = if core.has(Variant::MonitorKeeps32Words) { DATA_WORDS } else { stored };
        *self = match self.counter.checked_sub(1) {
            Some(counter) => {
                Self { block: self.block.wrapping_add(block::WORDS), data: self.data.wrapping_add(used), counter }
            }
            None => Self::first(core),
        };
    }
}
