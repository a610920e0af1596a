//! The chip as bus controller: it runs command blocks.

use mil1553_driver::Variant;

use super::core::Core;
use crate::mock::burst::{Burst, Payload};
use crate::mock::medium::{Medium, Timer};
use crate::mock::word::{BusWord, NEXT_WORD_NS, SyncPattern};
use crate::summit::registers::{self, Control, Interrupts};
use crate::summit::tables::{Block, BlockControl, Conditions, Opcode, block};
use crate::summit::{MESSAGE_GAP_NS, NS_PER_US, nanos};
use crate::{Bus, Command, Direction, Status, Transfer};

/// Blocks take no time of their own, but a list that loops without waiting must let time pass.
const BLOCKS_AT_ONCE: u64 = 32;
const BLOCK_NS: u64 = 500;
/// The controller waits for a babbler to end for no more words than this.
const MAX_RESPONSE_WORDS: usize = 40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    OwnWords,
    LeadingStatus,
    Data,
    ClosingStatus,
    /// The message is whole; any further word spoils it.
    Gap,
    /// The message is spoilt; wait until the bus is free.
    Silence,
}

/// One try at a block's message.
#[derive(Debug)]
struct Exchange {
    block: Block,
    bus: Bus,
    retries_left: u8,
    awaiting: Awaiting,
    data_stored: usize,
    heard: usize,
    withholds_data: bool,
    met: Conditions,
    end: u64,
}

impl Exchange {
    fn command(&self) -> Command {
        Command::from_bits(self.block.get(block::COMMAND_1))
    }

    fn transmit_command(&self) -> Option<Command> {
        let control = BlockControl::from_bits_retain(self.block.get(block::CONTROL));
        control.contains(BlockControl::RT_TO_RT).then(|| Command::from_bits(self.block.get(block::COMMAND_2)))
    }

    fn after_data(&self, core: &Core) -> Awaiting {
        let command = self.command();
        let closes = command.direction() == Direction::Receive && !core.is_broadcast(command);
        if closes { Awaiting::ClosingStatus } else { Awaiting::Gap }
    }

    #[inline]
    fn take(&mut self, word: &BusWord, core: &Core) -> Awaiting {
        match self.awaiting {
            Awaiting::Data if word.is_valid(SyncPattern::DATA) && word.follows(self.end) => {
                core.ram.store(self.block.get(block::DATA).wrapping_add(self.data_stored as u16), word.value);
                self.data_stored += 1;
                if self.data_stored < self.command().data_words() { Awaiting::Data } else { self.after_data(core) }
            }
            Awaiting::LeadingStatus | Awaiting::ClosingStatus => self.take_status(word, core),
            _ => Awaiting::Silence,
        }
    }

    fn take_status(&mut self, word: &BusWord, core: &Core) -> Awaiting {
        let leading = self.awaiting == Awaiting::LeadingStatus;
        let (command, place) = match self.transmit_command() {
            Some(transmit) if leading => (transmit, block::STATUS_1),
            Some(_) => (self.command(), block::STATUS_2),
            None => (self.command(), block::STATUS_1),
        };
        if word.is_valid(SyncPattern::COMMAND) || !core.has(Variant::DamagedStatusUnstored) {
            core.ram.store(core.get(registers::POINTER).wrapping_add(place), word.value);
        }
        let status = Status::from_bits(word.value);
        if !word.is_valid(SyncPattern::COMMAND) || status.address() != command.destination() {
            return Awaiting::Silence;
        }
        self.met |= Conditions::of(status);
        self.withholds_data = status.withholds_data(command);
        if leading && command.data_words() > 0 { Awaiting::Data } else { Awaiting::Gap }
    }

    /// Whether the message is good if the bus now stays silent.
    fn is_whole(&self, core: &Core) -> bool {
        let withheld = self.awaiting == Awaiting::Data && self.withholds_data && self.data_stored == 0;
        self.awaiting == Awaiting::Gap || (withheld && self.after_data(core) == Awaiting::Gap)
    }
}

#[derive(Debug)]
enum State {
    /// It goes on to the current block when its timer fires.
    Pausing,
    /// It carries out the current block when its timer fires.
    Fetching(Block),
    /// Waiting at the current block, after which the minor-frame timer may be loaded.
    Waiting {
        load: Option<u16>,
    },
    Exchanging(Exchange),
    /// Leaving the rest of a long gap before another try.
    BeforeRetry {
        block: Block,
        bus: Bus,
        retries_left: u8,
    },
    Ended,
}

#[derive(Debug)]
pub(super) struct Controller {
    state: State,
    after_call: u16,
    after_branch: u16,
    /// The block that has been read ahead, and its address.
    ahead: Option<(u16, Block)>,
}

impl Controller {
    pub(super) fn new() -> Self {
        Self { state: State::Pausing, after_call: 0, after_branch: 0, ahead: None }
    }

    pub(super) fn in_message(&self) -> bool {
        matches!(self.state, State::Exchanging(_) | State::BeforeRetry { .. })
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.state, State::Ended)
    }

    /// What register 8 reads as.
    pub(super) fn pointer(&self, core: &Core) -> u16 {
        if core.has(Variant::PointerOneBlockAhead) { Self::next_block(core) } else { core.get(registers::POINTER) }
    }

    fn next_block(core: &Core) -> u16 {
        core.get(registers::POINTER).wrapping_add(block::WORDS)
    }

    fn end(&mut self, why: Interrupts, core: &mut Core, medium: &mut Medium) {
        core.raise(why, core.get(registers::POINTER), medium);
        self.state = State::Ended;
    }

    fn wait_until(&mut self, time: u64, state: State, core: &Core, medium: &mut Medium) {
        self.state = state;
        medium.arm(core.node, Timer::Role, time);
    }

    fn note_branch(&mut self, core: &Core) {
        self.after_branch = Self::next_block(core);
        if core.has(Variant::OneReturnAddress) {
            self.after_call = self.after_branch;
        }
    }

    #[inline]
    fn fetch(&mut self, core: &Core) -> Block {
        let read = |address| {
            let mut block = Block::default();
            core.ram.read(address, &mut block.0);
            block
        };
        let (address, next) = (core.get(registers::POINTER), Self::next_block(core));
        if !core.has(Variant::ReadAhead) {
            return read(address);
        }
        match self.ahead.replace((next, read(next))) {
            Some((read_ahead, block)) if read_ahead == address => block,
            _ => read(address),
        }
    }

    /// Runs blocks until one takes time.
    fn run(&mut self, core: &mut Core, medium: &mut Medium) {
        self.state = State::Pausing;
        if !core.control().contains(Control::START) {
            return;
        }
        for _ in 0..BLOCKS_AT_ONCE {
            let block = self.fetch(core);
            if !core.behaviour.block_time.is_zero() {
                let fetched = medium.now + nanos(core.behaviour.block_time);
                return self.wait_until(fetched, State::Fetching(block), core, medium);
            }
            if !self.carry_out(&block, core, medium) {
                return;
            }
        }
        medium.arm(core.node, Timer::Role, medium.now + BLOCKS_AT_ONCE * BLOCK_NS);
    }

    /// True if the block is over at once, and the pointer has moved on.
    #[inline]
    fn carry_out(&mut self, block: &Block, core: &mut Core, medium: &mut Medium) -> bool {
        let (next, count) = (Self::next_block(core), block.get(block::TIMER));
        let mut target = None;
        match Opcode::of(block.get(block::CONTROL)) {
            Opcode::EndOfList => self.end(Interrupts::END_OF_LIST, core, medium),
            Opcode::Reserved => self.end(Interrupts::ILLEGAL_OPCODE, core, medium),
            Opcode::BuiltInTest if core.passes_self_test(medium) => target = Some(next),
            Opcode::BuiltInTest => self.end(Interrupts::empty(), core, medium),
            Opcode::Skip if count == 0 => target = Some(next),
            Opcode::Skip => {
                let delay = u64::from(count) * NS_PER_US / u64::from(core.behaviour.clock_mhz);
                self.wait_until(medium.now + delay, State::Waiting { load: None }, core, medium);
            }
            Opcode::LoadTimer if core.frame_timer.ends > medium.now => {
                self.wait_until(core.frame_timer.ends, State::Waiting { load: Some(count) }, core, medium);
            }
            Opcode::LoadTimer => {
                core.frame_timer.load(count, medium.now);
                target = Some(next);
            }
            Opcode::GoTo => {
                self.note_branch(core);
                target = Some(block.get(block::BRANCH));
            }
            Opcode::Call => {
                self.after_call = next;
                target = Some(block.get(block::BRANCH));
            }
            Opcode::ReturnToCall => target = Some(self.after_call),
            Opcode::ReturnToBranch => target = Some(self.after_branch),
            Opcode::Interrupt => {
                core.raise(Interrupts::BLOCK_REACHED, core.get(registers::POINTER), medium);
                target = Some(next);
            }
            Opcode::Execute | Opcode::ExecuteBranch | Opcode::ExecuteBranchIf => self.execute(*block, 0, core, medium),
            Opcode::Retry | Opcode::RetryBranch | Opcode::RetryBranchIfAllFail => {
                self.execute(*block, Opcode::retries_of(block.get(block::CONTROL)), core, medium);
            }
        }
        if let Some(target) = target {
            core.set(registers::POINTER, target);
        }
        target.is_some()
    }

    fn execute(&mut self, block: Block, retries: u8, core: &mut Core, medium: &mut Medium) {
        let bus = if block.get(block::CONTROL) & BlockControl::BUS_A.bits() == 0 { Bus::B } else { Bus::A };
        self.try_once(block, bus, retries, core, medium);
    }

    fn try_once(&mut self, block: Block, bus: Bus, retries_left: u8, core: &mut Core, medium: &mut Medium) {
        let exchange = Exchange {
            block,
            bus,
            retries_left,
            awaiting: Awaiting::OwnWords,
            data_stored: 0,
            heard: 0,
            withholds_data: false,
            met: Conditions::empty(),
            end: 0,
        };
        let (command, second) = (exchange.command(), exchange.transmit_command());
        if second.is_some_and(|second| Transfer::from_commands(command, second).is_err()) {
            return self.end(Interrupts::ILLOGICAL_COMMAND, core, medium);
        }
        let sends_data = second.is_none() && command.direction() == Direction::Receive;
        let burst = Burst::command(medium.now, bus, command, second)
            .with_data(Payload::Ram(block.get(block::DATA)), if sends_data { command.data_words() } else { 0 });
        core.set(registers::CURRENT_COMMAND, command.bits());
        core.transmit(burst, medium);
        self.state = State::Exchanging(exchange);
    }

    pub(super) fn on_sent(&mut self, core: &mut Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &mut self.state else { return };
        let command = exchange.transmit_command().unwrap_or(exchange.command());
        let asks = command.direction() == Direction::Transmit && !core.is_broadcast(command);
        exchange.awaiting = if asks { Awaiting::LeadingStatus } else { exchange.after_data(core) };
        exchange.end = medium.now;
        medium.set_attentive(core.node, true);
        Self::listen(exchange, core, medium);
    }

    #[inline]
    fn listen(exchange: &Exchange, core: &Core, medium: &mut Medium) {
        let patience = match exchange.awaiting {
            Awaiting::Data => NEXT_WORD_NS,
            Awaiting::Gap => MESSAGE_GAP_NS,
            _ => core.timeout_ns(),
        };
        medium.arm(core.node, Timer::Role, medium.now + patience);
    }

    #[inline]
    pub(super) fn on_word(&mut self, word: &BusWord, core: &mut Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &mut self.state else { return };
        if word.bus != exchange.bus || exchange.awaiting == Awaiting::OwnWords {
            return;
        }
        exchange.awaiting = exchange.take(word, core);
        exchange.end = medium.now;
        exchange.heard += 1;
        if exchange.heard < MAX_RESPONSE_WORDS {
            Self::listen(exchange, core, medium);
        } else {
            medium.arm(core.node, Timer::Role, medium.now);
        }
    }

    /// How many more data words on `bus` it would only store.
    #[inline]
    pub(super) fn plain_words_ahead(&self, bus: Bus) -> usize {
        match &self.state {
            State::Exchanging(exchange) if exchange.bus == bus && exchange.awaiting == Awaiting::Data => {
                exchange.command().data_words() - exchange.data_stored - 1
            }
            _ => 0,
        }
    }

    #[inline]
    pub(super) fn on_run(&mut self, words: &[u16], core: &Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &mut self.state else { return };
        core.ram.write(exchange.block.get(block::DATA).wrapping_add(exchange.data_stored as u16), words);
        exchange.data_stored += words.len();
        exchange.heard += words.len();
        exchange.end = medium.now;
        Self::listen(exchange, core, medium);
    }

    pub(super) fn on_timer(&mut self, core: &mut Core, medium: &mut Medium) {
        match &self.state {
            State::Ended => {}
            State::Pausing => self.run(core, medium),
            &State::Fetching(block) => {
                if self.carry_out(&block, core, medium) {
                    self.run(core, medium);
                }
            }
            &State::BeforeRetry { block, bus, retries_left } => self.try_once(block, bus, retries_left, core, medium),
            &State::Waiting { load } => {
                if let Some(ticks) = load {
                    core.frame_timer.load(ticks, medium.now);
                }
                core.set(registers::POINTER, Self::next_block(core));
                self.run(core, medium);
            }
            State::Exchanging(exchange)
                if exchange.heard < MAX_RESPONSE_WORDS && medium.carrier(exchange.bus).is_some() =>
            {
                medium.arm(core.node, Timer::Role, medium.now + NEXT_WORD_NS);
            }
            State::Exchanging(_) => self.conclude(core, medium),
        }
    }

    fn conclude(&mut self, core: &mut Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &self.state else { return };
        medium.set_attentive(core.node, false);
        let (block, address) = (exchange.block, core.get(registers::POINTER));
        let control = block.get(block::CONTROL);
        let failed = !exchange.is_whole(core);
        let met = exchange.met | if failed { Conditions::FAILED } else { Conditions::empty() };
        let met = met.intersects(Conditions::from_bits_truncate(control));
        let retries = met && exchange.retries_left > 0;
        if failed && (!retries || core.has(Variant::ErrorBitSticks)) {
            core.ram.store(address, core.ram.load(address) | BlockControl::FAILED.bits());
        }
        // It has listened through the shortest gap already.
        let gap_ends = medium.now + nanos(core.behaviour.message_gap) - MESSAGE_GAP_NS;
        if retries {
            let alternates = core.control().contains(Control::RETRY_OTHER_BUS) != core.has(Variant::RetryBitInverted);
            let bus = if alternates { exchange.bus.other() } else { exchange.bus };
            let retries_left = exchange.retries_left - 1;
            if gap_ends > medium.now {
                return self.wait_until(gap_ends, State::BeforeRetry { block, bus, retries_left }, core, medium);
            }
            return self.try_once(block, bus, retries_left, core, medium);
        }
        let mut events = Interrupts::empty();
        events.set(Interrupts::MESSAGE_ERROR, failed);
        let (branches, retried) = match Opcode::of(control) {
            Opcode::ExecuteBranch => (true, false),
            Opcode::ExecuteBranchIf => (met, false),
            Opcode::Retry => (false, true),
            Opcode::RetryBranch => (true, true),
            Opcode::RetryBranchIfAllFail => (met, true),
            _ => (false, false),
        };
        events.set(Interrupts::RETRIES_FAILED, met && retried);
        core.raise(events, address, medium);
        let next = Self::next_block(core);
        if branches {
            self.note_branch(core);
        }
        core.set(registers::POINTER, if branches { block.get(block::BRANCH) } else { next });
        if gap_ends > medium.now {
            return self.wait_until(gap_ends, State::Pausing, core, medium);
        }
        self.run(core, medium);
    }
}
